"""Summarize and export an eval's results."""
