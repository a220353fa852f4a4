"""Import Claude Code sessions, which are JSON Lines files in which each line points to an earlier line."""
