"""A Managed Agent as what answers: its session's log is the truth, and a chat mirrors it."""
