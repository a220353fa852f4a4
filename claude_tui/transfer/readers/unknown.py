"""Telling whether a record of an unknown kind holds words, so that the report can own up to it."""

from collections import Counter
from typing import Any

from claude_tui.text import one_line

_WORDS_KEYS = {"text", "content", "prompt", "message", "body", "parts", "summary", "note", "result"}
_ENVELOPE_KEYS = {"type", "subtype", "content_type", "cwd", "gitBranch", "timestamp"}


def note_unknown(kinds: Counter[str], program: str, kind: str, record: Any) -> None:
    if _holds_text(record):
        kinds[f"{program} {one_line(kind, 60) or 'without a type'}"] += 1


def _holds_text(value: Any, key: str = "") -> bool:
    """Under other keys than the usual ones, a single ASCII word is taken for an ID or a setting."""
    if isinstance(value, dict):
        return any(_holds_text(item, name) for name, item in value.items() if name not in _ENVELOPE_KEYS)
    if isinstance(value, list):
        return any(_holds_text(item, key) for item in value)
    if not isinstance(value, str) or not value.strip():
        return False
    return key in _WORDS_KEYS or not value.isascii() or len(value.split(maxsplit=1)) > 1
