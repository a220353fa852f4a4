"""The history: one SQLite file of sessions, shared by every window and command."""

from claude_tui.store.sessions import Store

__all__ = ["Store"]
