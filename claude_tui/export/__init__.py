"""Export chats as Markdown, HTML, JSON or plain text."""
