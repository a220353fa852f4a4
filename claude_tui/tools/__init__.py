"""Server tool definitions, local tools and MCP."""
