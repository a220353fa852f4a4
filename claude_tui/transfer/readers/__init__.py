"""Files to chats: one module a format, and what they share."""
