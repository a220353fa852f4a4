"""Import chats from claude-tui's JSON export, claude.ai, Claude Code, ChatGPT and API request bodies."""
