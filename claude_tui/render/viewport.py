"""Which lines of a chat are on screen.

The position is a message and a line in it, not a distance from the top. So nothing above or below the
screen is ever laid out, and opening, resizing or jumping costs what is on screen.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import NamedTuple

from claude_tui.render.lines import Line
from claude_tui.render.message import MessageView


class Position(NamedTuple):
    view: int
    line: int


class Viewport:
    def __init__(self) -> None:
        self.views: list[MessageView] = []
        self.width = 80
        self.height = 24
        self._top: Position | None = None  # None while following the end
        self._offsets: list[int] = [0]  # where each view starts, by rough size

    @property
    def following(self) -> bool:
        return self._top is None

    def show(self, views: list[MessageView]) -> None:
        self.views = views
        self._offsets = [0, *accumulate(view.size for view in views[:-1])]
        if self._top and self._top.view >= len(views):
            self._top = None

    def append(self, view: MessageView) -> None:
        if self.views:
            self._offsets.append(self._offsets[-1] + self.views[-1].size)
        self.views.append(view)

    def resize(self, width: int, height: int) -> None:
        """The text at the top stays there, though it wraps anew."""
        if self._top and width != self.width:
            view, line = self._top
            above = sum(map(_ink, self.lines(view)[:line]))
            self.width = width
            if above:
                line = bisect_right(list(accumulate(map(_ink, self.lines(view)))), above)
            self._top = Position(view, line)
        self.width, self.height = width, height

    def lines(self, view: int) -> list[Line]:
        return self.views[view].lines(self.width)

    def walk(self, start: Position, backwards: bool = False) -> Iterator[tuple[Position, Line]]:
        """From `start` on, including it."""
        for view in range(start.view, -1, -1) if backwards else range(start.view, len(self.views)):
            lines = self.lines(view)
            if backwards:
                numbers = range(
                    min(start.line, len(lines) - 1) if view == start.view else len(lines) - 1, -1, -1
                )
            else:
                numbers = range(start.line if view == start.view else 0, len(lines))
            for number in numbers:
                yield Position(view, number), lines[number]

    def rows(self) -> list[tuple[Position, Line]]:
        if not self.views:
            return []
        if self._top is not None:
            rows = list(islice(self.walk(self._top), self.height))
            if len(rows) == self.height:
                return rows
            self._top = None
        last = len(self.views) - 1
        end = Position(last, len(self.lines(last)) - 1)
        return list(islice(self.walk(end, backwards=True), self.height))[::-1]

    def scroll(self, lines: int) -> None:
        if rows := self.rows():
            *_, (position, _) = islice(self.walk(rows[0][0], backwards=lines < 0), abs(lines) + 1)
            self.go_to(position)

    def go_to(self, top: Position | None) -> None:
        """Reaching the end resumes following it."""
        beyond = top is not None and self.views and any(islice(self.walk(top), self.height, self.height + 1))
        self._top = top if beyond else None

    def hold(self) -> None:
        """Stop following, so that what unfolds next pushes text down rather than up."""
        if rows := self.rows():
            self._top = rows[0][0]

    def reveal(self, position: Position, rows_after: int = 3) -> None:
        visible = [at for at, _ in self.rows()]
        if position not in visible[: len(visible) if self.following else max(1, len(visible) - rows_after)]:
            *_, (top, _) = islice(self.walk(position, backwards=True), min(3, self.height // 4) + 1)
            self.go_to(top)

    def fraction(self, position: Position) -> float:
        """Roughly how far into the chat a line starts, for the scroll bar."""
        within = self.views[position.view].size * position.line / len(self.lines(position.view))
        return (self._offsets[position.view] + within) / (self._offsets[-1] + self.views[-1].size)

    def go_to_fraction(self, fraction: float) -> None:
        if self.views:
            wanted = max(0, fraction) * (self._offsets[-1] + self.views[-1].size)
            view = bisect_right(self._offsets, wanted) - 1
            share = (wanted - self._offsets[view]) / self.views[view].size
            self.go_to(Position(view, int(share * len(self.lines(view)))))


def _ink(line: Line) -> int:
    return sum(character.isalnum() for character in line.source())
