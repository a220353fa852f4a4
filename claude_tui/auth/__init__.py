"""Credentials: where they come from and how they sign a request."""
