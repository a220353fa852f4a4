"""The history: one SQLite file, shared by every window and command."""

from claude_tui.store.history import Store

__all__ = ["Store"]
