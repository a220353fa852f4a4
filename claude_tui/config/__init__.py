"""Paths, settings and profiles."""
