"""Which lines of a chat are on screen.

The position is a message, a section of it and a line of that, not a distance from the top. So nothing above
or below the screen is ever laid out, and opening, resizing or jumping costs what is on screen.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.render.lines import Line
from claude_tui.render.sections import Section

if TYPE_CHECKING:
    from claude_tui.render.message_view import MessageView


class Position(NamedTuple):
    view: int
    section: int = 0
    line: int = 0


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
            above = sum(map(_ink, self.lines(self._top)[: self._top.line]))
            self.width = width
            line = bisect_right(list(accumulate(map(_ink, self.lines(self._top)))), above) if above else 0
            self._top = self._top._replace(line=line)
        self.width, self.height = width, height

    def sections(self, view: int) -> list[Section]:
        return self.views[view].sections(self.width)

    def lines(self, at: Position) -> list[Line]:
        """Those of that position's section, if its message still has it."""
        sections = self.sections(at.view)
        return sections[at.section].lines(self.width) if at.section < len(sections) else []

    def end_of(self, view: int) -> Position:
        last = Position(view, len(self.sections(view)) - 1)
        return last._replace(line=len(self.lines(last)) - 1)

    def walk(self, start: Position, backwards: bool = False) -> Iterator[tuple[Position, Line]]:
        """From `start` on, including it."""

        def numbers(count: int, first: int | None) -> range:
            if backwards:
                return range(count - 1 if first is None else min(first, count - 1), -1, -1)
            return range(first or 0, count)

        for view in numbers(len(self.views), start.view):
            sections = self.sections(view)
            for section in numbers(len(sections), start.section if view == start.view else None):
                lines = sections[section].lines(self.width)
                for line in numbers(len(lines), start.line if (view, section) == start[:2] else None):
                    yield Position(view, section, line), lines[line]

    def rows(self) -> list[tuple[Position, Line]]:
        if not self.views:
            return []
        if self._top is not None:
            rows = list(islice(self.walk(self._top), self.height))
            if len(rows) == self.height:
                return rows
            self._top = None
        end = self.end_of(len(self.views) - 1)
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
        sizes = [section.size for section in self.sections(position.view)]
        before = sum(sizes[: position.section]) + sizes[position.section] * position.line / len(
            self.lines(position)
        )
        within = self.views[position.view].size * before / sum(sizes)
        return (self._offsets[position.view] + within) / (self._offsets[-1] + self.views[-1].size)

    def go_to_fraction(self, fraction: float) -> None:
        if self.views:
            wanted = max(0, fraction) * (self._offsets[-1] + self.views[-1].size)
            view = bisect_right(self._offsets, wanted) - 1
            share = (wanted - self._offsets[view]) / self.views[view].size
            starts = [0, *accumulate(section.size for section in self.sections(view))]
            at = min(share * starts[-1], starts[-1] - 1)
            number = bisect_right(starts, at) - 1
            within = (at - starts[number]) / (starts[number + 1] - starts[number])
            self.go_to(Position(view, number, int(within * len(self.lines(Position(view, number))))))


def _ink(line: Line) -> int:
    return sum(character.isalnum() for character in line.source())
