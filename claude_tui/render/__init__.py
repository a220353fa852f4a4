"""Converts Markdown and message content to styled lines, incrementally and without using widgets."""
