"""Demo mode, which plays scripted replies and needs no account or network."""
