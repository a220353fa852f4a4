"""Implements the shell's (readline) editing keys as edits to a string with a cursor offset."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.cells import split_graphemes

from claude_tui.terminal.cells import EMOJI

_MAX_GRAPHEME_LENGTH = 32
_CONTROL = re.compile(r"[\t\n]")  # Each of these counts as a character, although it has no width.


class TextEdit(NamedTuple):
    """An edit that replaces the text from `start` to `end` with `text`, and puts the cursor after it."""

    start: int
    end: int
    text: str = ""


class Readline:
    """Implements shell-style text editing, such as cutting a word and pasting it back."""

    def __init__(self) -> None:
        self._cut_text = ""
        # The text and cursor after the last cut. Consecutive cuts are joined, and are pasted back as one.
        self._state_after_cut: tuple[str, int] | None = None

    def edit_for_action(
        self, action: str, text: str, cursor: int, atomic_ranges: Sequence[tuple[int, int]]
    ) -> TextEdit | None:
        """Return the edit for an action such as "cut_word_left", or None if the action is unknown.

        `atomic_ranges` are (start, end) offsets of text that must be cut either completely or not at all.
        """
        if (target := _movement_target(action.removeprefix("cut_"), text, cursor)) is None:
            return self._other_edit(action, text, cursor, atomic_ranges)
        if not action.startswith("cut_"):
            return TextEdit(target, target)
        start, end = sorted((cursor, target))
        for first, last in atomic_ranges:
            if first < end and start < last:
                start, end = min(start, first), max(end, last)
        if start < end:
            earlier = self._cut_text if self._state_after_cut == (text, cursor) else ""
            self._cut_text = text[start:end] + earlier if target < cursor else earlier + text[start:end]
            self._state_after_cut = (text[:start] + text[end:], start)
        return TextEdit(start, end)

    def remember_cut(self, text: str) -> None:
        """Remember `text` as the most recently cut text, which the "yank" (paste) action inserts."""
        self._cut_text = text
        self._state_after_cut = None

    def _other_edit(
        self, action: str, text: str, cursor: int, atomic_ranges: Sequence[tuple[int, int]]
    ) -> TextEdit | None:
        """Return the edit for "yank", "delete_left" or "transpose". Return None for any other action."""
        match action:
            case "yank":
                return TextEdit(cursor, cursor, self._cut_text)
            case "delete_left":
                for start, end in atomic_ranges:
                    if start < cursor <= end:
                        return TextEdit(start, end)
                return TextEdit(_character_before(text, cursor), cursor)
            case "transpose":
                is_at_line_end = text[cursor : cursor + 1] in ("", "\n")
                middle = _character_before(text, cursor) if is_at_line_end else cursor
                start, end = _character_before(text, middle), _character_after(text, middle)
                if middle == 0:
                    return TextEdit(cursor, cursor)
                return TextEdit(start, end, text[middle:end] + text[start:middle])
        return None


def _movement_target(movement: str, text: str, cursor: int) -> int | None:
    """Return the cursor's offset after a movement such as "word_left", or None for an unknown movement."""
    line_start = text.rfind("\n", 0, cursor) + 1
    line_end = (text + "\n").find("\n", cursor)
    match movement:
        case "line_start":
            return line_start
        case "line_end":
            return line_end
        case "to_start":
            return line_start if line_start < cursor else max(0, cursor - 1)
        case "to_end":
            return line_end if line_end > cursor else min(len(text), cursor + 1)
        case "character_left":
            return _character_before(text, cursor)
        case "character_right":
            return _character_after(text, cursor)
        case "word_left":
            return cursor - _end_of_first_word(text[:cursor][::-1], _is_word_character)
        case "word_right":
            return cursor + _end_of_first_word(text[cursor:], _is_word_character)
        case "to_space":
            return cursor - _end_of_first_word(text[:cursor][::-1], lambda character: not character.isspace())
    return None


def _is_word_character(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def _end_of_first_word(text: str, is_word_character: Callable[[str], bool]) -> int:
    """Return the offset of the end of the first word in `text`."""
    start = next((index for index, character in enumerate(text) if is_word_character(character)), len(text))
    return next((index for index in range(start, len(text)) if not is_word_character(text[index])), len(text))


def length_to_delete_before(text: str) -> int:
    """Return how many code points Backspace deletes at the end of `text`.

    An emoji or a flag is deleted whole. An accent or a vowel sign is deleted alone, so that it can be
    retyped.
    """
    tail = text[-_MAX_GRAPHEME_LENGTH:]
    return next((len(emoji[0]) for emoji in re.finditer(EMOJI, tail) if emoji.end() == len(tail)), 1)


def length_to_delete_after(text: str) -> int:
    """Return how many code points the Delete key deletes at the start of `text`."""
    emoji = re.match(EMOJI, text[:_MAX_GRAPHEME_LENGTH])
    return len(emoji[0]) if emoji else 1


def _character_before(text: str, cursor: int) -> int:
    """Return the offset at which the visible character (grapheme) before the cursor starts."""
    preceding = _CONTROL.split(text[max(0, cursor - _MAX_GRAPHEME_LENGTH) : cursor])[-1]
    if not preceding:
        return max(0, cursor - 1)
    graphemes, _ = split_graphemes(preceding)
    grapheme_start = graphemes[-1][0]
    return cursor - max(len(preceding) - grapheme_start, length_to_delete_before(preceding))


def _character_after(text: str, cursor: int) -> int:
    """Return the offset at which the visible character (grapheme) after the cursor ends."""
    following = _CONTROL.split(text[cursor : cursor + _MAX_GRAPHEME_LENGTH])[0]
    if not following:
        return min(len(text), cursor + 1)
    graphemes, _ = split_graphemes(following)
    grapheme_end = graphemes[0][1]
    return cursor + max(grapheme_end, length_to_delete_after(following))
