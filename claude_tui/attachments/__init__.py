"""Prepare files to be attached to a message: find, open, decode and scale them."""
