"""Backends, which send a chat to a model and stream back its reply."""
