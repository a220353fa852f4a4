"""Grade a reply, either by comparing it with the expected answer or by asking a model to judge it."""
