"""What a user can do with a chat, each thing once. `ui/` and `cli/` call it and show its events."""
