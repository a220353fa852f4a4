"""A session as plain values, and what can be read from it: parts, figures and cost."""
