"""The shell's editing keys, as changes to a text and a place in it."""

import re
from typing import NamedTuple

from rich.cells import split_graphemes

_LONGEST_GRAPHEME = 32
_WORD = re.compile(r"[\W_]*[^\W_]*")
_UP_TO_A_SPACE = re.compile(r"\s*\S*")


class Change(NamedTuple):
    """The text between two offsets becomes another, and the cursor goes after it."""

    start: int
    end: int
    text: str = ""


class Readline:
    def __init__(self) -> None:
        self._cut = ""
        self._after_the_cut: tuple[str, int] | None = None  # cuts in a row are put back as one

    def change(self, action: str, text: str, at: int) -> Change | None:
        """None if that is no action of ours."""
        if (target := _target(action.removeprefix("cut_"), text, at)) is None:
            return self._other(action, text, at)
        if not action.startswith("cut_"):
            return Change(target, target)
        start, end = sorted((at, target))
        if start < end:
            earlier = self._cut if self._after_the_cut == (text, at) else ""
            self._cut = text[start:end] + earlier if target < at else earlier + text[start:end]
            self._after_the_cut = (text[:start] + text[end:], start)
        return Change(start, end)

    def _other(self, action: str, text: str, at: int) -> Change | None:
        match action:
            case "yank":
                return Change(at, at, self._cut)
            case "delete_left":
                return Change(_character_before(text, at), at)
            case "transpose":
                middle = _character_before(text, at) if text[at : at + 1] in ("", "\n") else at
                start, end = _character_before(text, middle), _character_after(text, middle)
                return Change(start, end, text[middle:end] + text[start:middle]) if middle else Change(at, at)
        return None


def _target(movement: str, text: str, at: int) -> int | None:
    line_start, line_end = text.rfind("\n", 0, at) + 1, (text + "\n").find("\n", at)
    match movement:
        case "line_start":
            return line_start
        case "line_end":
            return line_end
        case "to_start":
            return line_start if line_start < at else max(0, at - 1)
        case "to_end":
            return line_end if line_end > at else min(len(text), at + 1)
        case "character_left":
            return _character_before(text, at)
        case "character_right":
            return _character_after(text, at)
        case "word_left":
            return at - _length(_WORD, text[:at][::-1])
        case "word_right":
            return at + _length(_WORD, text[at:])
        case "to_space":
            return at - _length(_UP_TO_A_SPACE, text[:at][::-1])
    return None


def _length(pattern: re.Pattern[str], text: str) -> int:
    found = pattern.match(text)
    return found.end() if found else 0


def _character_before(text: str, at: int) -> int:
    start = max(0, at - _LONGEST_GRAPHEME)
    if text[:at].endswith("\n") or not at:
        return max(0, at - 1)
    return start + split_graphemes(text[start:at])[0][-1][0]


def _character_after(text: str, at: int) -> int:
    first = text[at : at + _LONGEST_GRAPHEME].partition("\n")[0]
    return at + split_graphemes(first)[0][0][1] if first else min(len(text), at + 1)
