"""Tracks the `@` mention that the user is typing in the prompt.

An `@word` that was pasted, recalled from history or restored from a draft is treated as ordinary text.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from claude_tui.attachments.mentions import MENTION_START

_MENTION = re.compile(MENTION_START + r"""(?:"[^"]*(?:"\S*)?|(?:\\ |\S)*)""")

Place = tuple[int, int]


class Word(NamedTuple):
    """A word in the prompt, with the row and column at which it starts."""

    start: Place
    text: str

    @property
    def end(self) -> Place:
        return self.start[0], self.start[1] + len(self.text)


def mention_at(line: str, cursor: Place) -> Word | None:
    """Return the `@` mention that the cursor is in or just after, or None if there is none."""
    row, column = cursor
    for match in _MENTION.finditer(line):
        if match.start() < column <= match.end():
            return Word((row, match.start()), match[0])
    return None


def has_mention(prompt: str, mention: str) -> bool:
    """Return True if the prompt contains the whole mention. For example, "@a.py" does not contain "@a"."""
    return bool(re.search(re.escape(mention) + r"(?![\w/*]|[.:-][\w*])", prompt, re.ASCII))


class MentionTracker:
    """Tracks the `@` mention (such as `@main.py`) that the user is typing.

    It also detects when the cursor leaves the mention.
    """

    def __init__(self) -> None:
        self.word: Word | None = None  # The mention that is being typed.
        self._start: Place | None = None  # The start of the latest mention, which the user may return to.
        self._is_tracking = False

    def begin(self, start: Place) -> None:
        """Start tracking the mention whose `@` is at `start`."""
        self._start = start
        self._is_tracking = True

    def resume_if_known(self, word: Word | None, existing_mentions: Iterable[str]) -> None:
        """Start tracking `word` as an `@` mention if the user seems to have typed it earlier.

        Tracking starts in either of these cases:
        - `word` starts at the same position as the last tracked mention.
        - The text of `word` begins with one of `existing_mentions`.
        """
        if word and (
            word.start == self._start or any(word.text.startswith(mention) for mention in existing_mentions)
        ):
            self.begin(word.start)

    def end(self) -> None:
        """Stop tracking the current `@` mention, but remember its position so that tracking can resume."""
        self.word = None
        self._is_tracking = False

    def forget(self) -> None:
        """Stop tracking the current `@` mention. Unlike `end`, also forget where the mention started."""
        self.end()
        self._start = None

    def follow_cursor(self, lines: list[str], cursor: Place) -> str | None:
        """Update the `@` mention that is being tracked. Call this after an edit or a cursor move.

        `lines` is the text of the input box. If the cursor has just left the mention, return the mention's
        text. Otherwise return None.
        """
        if not self._is_tracking or not self._start:
            return None
        row, column = self._start
        match = _MENTION.match(lines[row], column) if row < len(lines) else None
        if match is None:
            self.forget()
            return None
        self.word = Word(self._start, match[0])
        if self._start < cursor <= self.word.end:
            return None
        self.end()
        return match[0]
