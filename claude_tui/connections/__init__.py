"""Turns settings into a target: a model on a connection, validated and ready to be asked."""
