"""Import chats from our own JSON, claude.ai, Claude Code, ChatGPT and API request bodies."""
