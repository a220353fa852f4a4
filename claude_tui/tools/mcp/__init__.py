"""MCP servers that run on this machine."""
