"""Stores the chat history in one SQLite file, which every window and command shares."""

from claude_tui.store.sessions import Store

__all__ = ["Store"]
