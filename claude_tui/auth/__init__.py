"""Credentials: loading them, renewing them and adding them to requests."""
