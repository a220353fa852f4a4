"""The shell's editing keys, as changes to a text and a place in it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.cells import split_graphemes

_LONGEST_GRAPHEME = 32
_CONTROL = re.compile(r"[\t\n]")  # each stands alone, though it has no width


class TextEdit(NamedTuple):
    """The text between two offsets becomes another, and the cursor goes after it."""

    start: int
    end: int
    text: str = ""


class Readline:
    def __init__(self) -> None:
        self._cut = ""
        self._after_the_cut: tuple[str, int] | None = None  # cuts in a row are put back as one

    def change(self, action: str, text: str, at: int, wholes: Sequence[tuple[int, int]]) -> TextEdit | None:
        """None if that is no action of ours. `wholes` are stretches that a cut takes all or nothing of."""
        if (target := _target(action.removeprefix("cut_"), text, at)) is None:
            return self._other(action, text, at, wholes)
        if not action.startswith("cut_"):
            return TextEdit(target, target)
        start, end = sorted((at, target))
        for first, last in wholes:
            if first < end and start < last:
                start, end = min(start, first), max(end, last)
        if start < end:
            earlier = self._cut if self._after_the_cut == (text, at) else ""
            self._cut = text[start:end] + earlier if target < at else earlier + text[start:end]
            self._after_the_cut = (text[:start] + text[end:], start)
        return TextEdit(start, end)

    def remember(self, text: str) -> None:
        self._cut, self._after_the_cut = text, None

    def _other(self, action: str, text: str, at: int, wholes: Sequence[tuple[int, int]]) -> TextEdit | None:
        match action:
            case "yank":
                return TextEdit(at, at, self._cut)
            case "delete_left":
                whole = next((span for span in wholes if span[0] < at <= span[1]), None)
                return TextEdit(*(whole or (_character_before(text, at), at)))
            case "transpose":
                middle = _character_before(text, at) if text[at : at + 1] in ("", "\n") else at
                start, end = _character_before(text, middle), _character_after(text, middle)
                return (
                    TextEdit(start, end, text[middle:end] + text[start:middle])
                    if middle
                    else TextEdit(at, at)
                )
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
            return at - _past_a_word(text[:at][::-1], _is_in_a_word)
        case "word_right":
            return at + _past_a_word(text[at:], _is_in_a_word)
        case "to_space":
            return at - _past_a_word(text[:at][::-1], lambda character: not character.isspace())
    return None


def _is_in_a_word(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def _past_a_word(text: str, belongs: Callable[[str], bool]) -> int:
    start = next((at for at, character in enumerate(text) if belongs(character)), len(text))
    return next((at for at in range(start, len(text)) if not belongs(text[at])), len(text))


def _character_before(text: str, at: int) -> int:
    last = _CONTROL.split(text[max(0, at - _LONGEST_GRAPHEME) : at])[-1]
    return at - len(last) + split_graphemes(last)[0][-1][0] if last else max(0, at - 1)


def _character_after(text: str, at: int) -> int:
    first = _CONTROL.split(text[at : at + _LONGEST_GRAPHEME])[0]
    return at + split_graphemes(first)[0][0][1] if first else min(len(text), at + 1)
