"""From settings to a target: a model on a connection, checked and ready to ask."""
