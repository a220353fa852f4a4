"""The plain mode: a line-by-line chat in the terminal's own scrollback, without a full-screen interface."""
