"""Shows the differences between two replies, word by word."""

import re
from difflib import SequenceMatcher

from claude_tui.render.lines import Span, safe_spans

_CONTEXT_LINES = 3
# Matching words takes quadratic time, so a change with more word pairs than this is shown as a whole.
_MAX_WORD_PAIRS = 9_000_000


def word_diff(old: str, new: str) -> list[Span]:
    """Return styled text that shows the word-by-word differences between `old` and `new`.

    Removed text is written as [-…-] and added text as {+…+}, so that color is not the only indication.
    """
    spans: list[Span] = []
    before, after = old.splitlines(keepends=True), new.splitlines(keepends=True)
    for kind, old_start, old_end, new_start, new_end in SequenceMatcher(None, before, after).get_opcodes():
        if kind == "equal":
            spans += _unchanged_spans(before[old_start:old_end])
        else:
            spans += _changed_spans("".join(before[old_start:old_end]), "".join(after[new_start:new_end]))
    return spans


def _unchanged_spans(lines: list[str]) -> list[Span]:
    """Return styled text for the unchanged `lines` of a diff.

    If there are many lines, the middle ones are replaced with a count, so that the changes stay in view.
    """
    if len(lines) <= 3 * _CONTEXT_LINES:
        return [*safe_spans("".join(lines))]
    gap = Span(f"⋮ {len(lines) - 2 * _CONTEXT_LINES} unchanged lines\n", "muted")
    return [*safe_spans("".join(lines[:_CONTEXT_LINES])), gap, *safe_spans("".join(lines[-_CONTEXT_LINES:]))]


def _changed_spans(old: str, new: str) -> list[Span]:
    before, after = re.findall(r"\s*\S+|\s+", old), re.findall(r"\s*\S+|\s+", new)
    if len(before) * len(after) > _MAX_WORD_PAIRS:
        return _mark_change(old, "[-", "-]", "removed") + _mark_change(new, "{+", "+}", "added")
    spans: list[Span] = []
    words = [[word.strip() for word in side] for side in (before, after)]
    for kind, old_start, old_end, new_start, new_end in SequenceMatcher(
        None, words[0], words[1], len(after) > 1000
    ).get_opcodes():
        if kind == "equal":
            spans += safe_spans("".join(after[new_start:new_end]))
        else:
            spans += _mark_change("".join(before[old_start:old_end]), "[-", "-]", "removed")
            spans += _mark_change("".join(after[new_start:new_end]), "{+", "+}", "added")
    return spans


def _mark_change(text: str, opening: str, closing: str, style: str) -> list[Span]:
    """Return spans that show changed text between the marks `opening` and `closing`.

    Leading and trailing whitespace is left outside the marks. For example, " new " becomes " {+new+} ".
    """
    words = text.strip()
    if not words:
        return list(safe_spans(text)) if style == "added" else []
    leading, _, trailing = text.partition(words)
    return [*safe_spans(leading), *safe_spans(opening + words + closing, style), *safe_spans(trailing)]
