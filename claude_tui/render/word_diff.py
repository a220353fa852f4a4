"""The difference between two replies, word by word."""

import re
from difflib import SequenceMatcher

from claude_tui.render.lines import Span, safe_spans

_CONTEXT_LINES = 3
_MOST_PAIRS = 9_000_000  # matching words takes quadratic time, so larger changes are shown whole


def word_diff(old: str, new: str) -> list[Span]:
    """Removed text is in [-…-] and added text in {+…+}, so that colour is not the only sign."""
    spans: list[Span] = []
    before, after = old.splitlines(keepends=True), new.splitlines(keepends=True)
    for kind, a, b, c, d in SequenceMatcher(None, before, after).get_opcodes():
        if kind == "equal":
            spans += _unchanged(before[a:b])
        else:
            spans += _changed("".join(before[a:b]), "".join(after[c:d]))
    return spans


def _unchanged(lines: list[str]) -> list[Span]:
    """A long stretch is left out, so that the changes are in view."""
    if len(lines) <= 3 * _CONTEXT_LINES:
        return [*safe_spans("".join(lines))]
    gap = Span(f"⋮ {len(lines) - 2 * _CONTEXT_LINES} unchanged lines\n", "muted")
    return [*safe_spans("".join(lines[:_CONTEXT_LINES])), gap, *safe_spans("".join(lines[-_CONTEXT_LINES:]))]


def _changed(old: str, new: str) -> list[Span]:
    before, after = re.findall(r"\s*\S+|\s+", old), re.findall(r"\s*\S+|\s+", new)
    if len(before) * len(after) > _MOST_PAIRS:
        return _marked(old, "[-", "-]", "removed") + _marked(new, "{+", "+}", "added")
    spans: list[Span] = []
    words = [[word.strip() for word in side] for side in (before, after)]
    for kind, a, b, c, d in SequenceMatcher(None, words[0], words[1], len(after) > 1000).get_opcodes():
        if kind == "equal":
            spans += safe_spans("".join(after[c:d]))
        else:
            spans += _marked("".join(before[a:b]), "[-", "-]", "removed")
            spans += _marked("".join(after[c:d]), "{+", "+}", "added")
    return spans


def _marked(text: str, opening: str, closing: str, style: str) -> list[Span]:
    words = text.strip()
    if not words:
        return list(safe_spans(text)) if style == "added" else []
    leading, _, trailing = text.partition(words)
    return [*safe_spans(leading), *safe_spans(opening + words + closing, style), *safe_spans(trailing)]
