"""Modal screens. Each is given what it needs, and gives an answer."""
