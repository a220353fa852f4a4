"""Export and import, one module a format."""
