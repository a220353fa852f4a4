"""Support for Model Context Protocol (MCP) servers, which offer tools, prompts and resources."""
