"""The demo: scripted replies, with no account and no network."""
