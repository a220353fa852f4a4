"""Markdown and content blocks to styled lines, incrementally and without widgets."""
