"""One turn, from history to request to stream to store."""
