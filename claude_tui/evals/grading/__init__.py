"""Grade a reply, by a check or by a model as judge."""
