"""Comparing models on a file of prompts: reading it, asking, grading, and what came of it."""
