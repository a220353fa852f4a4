"""Which `@word` of the prompt the user is making. One that was pasted, recalled or restored is only text."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from claude_tui.attachments.mentions import MENTION_START

_WORD = re.compile(MENTION_START + r"""(?:"[^"]*(?:"\S*)?|(?:\\ |\S)*)""")

Place = tuple[int, int]


class Word(NamedTuple):
    start: Place
    text: str

    @property
    def end(self) -> Place:
        return self.start[0], self.start[1] + len(self.text)


def word_at(line: str, cursor: Place) -> Word | None:
    row, column = cursor
    found = next((each for each in _WORD.finditer(line) if each.start() < column <= each.end()), None)
    return Word((row, found.start()), found[0]) if found else None


def is_still_in(prompt: str, mention: str) -> bool:
    """And not as the start of a longer name."""
    return bool(re.search(re.escape(mention) + r"(?![\w/*]|[.:-][\w*])", prompt, re.ASCII))


class MentionTracker:
    def __init__(self) -> None:
        self.word: Word | None = None  # under way
        self._start: Place | None = None  # of the latest, which the user may come back to
        self._is_under_way = False

    def begin(self, start: Place) -> None:
        self._start, self._is_under_way = start, True

    def come_back_to(self, word: Word | None, made: Iterable[str]) -> None:
        if word and (word.start == self._start or any(word.text.startswith(each) for each in made)):
            self.begin(word.start)

    def end(self) -> None:
        self.word, self._is_under_way = None, False

    def forget(self) -> None:
        self.end()
        self._start = None

    def follow(self, lines: list[str], cursor: Place) -> str | None:
        """Returns the mention, if the cursor has just left it."""
        if not self._is_under_way or not self._start:
            return None
        row, column = self._start
        found = _WORD.match(lines[row], column) if row < len(lines) else None
        if found is None:
            self.forget()
            return None
        self.word = Word(self._start, found[0])
        if self._start < cursor <= self.word.end:
            return None
        self.end()
        return found[0]
