"""Evals, which compare models on a file of prompts: read the file, get replies, grade them and report."""
