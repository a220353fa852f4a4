"""Submit an eval to the Message Batches API, and collect the results."""
