"""A Claude Code session: JSON Lines, each with a link to the line before."""
