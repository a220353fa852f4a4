"""Handing an eval to the Message Batches API, and getting it back."""
