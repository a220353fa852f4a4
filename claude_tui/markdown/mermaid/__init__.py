"""Validate Mermaid diagrams, and draw them with box-drawing characters."""
