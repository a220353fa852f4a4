"""Tracks which lines of a chat are on screen.

The scroll position is a message, a section of that message and a line of that section, not a distance from
the top. Nothing above or below the screen needs layout, so the cost of opening, resizing or jumping depends
only on what is on screen.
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
    """The address of one line in the displayed chat, as three indexes.

    `view` selects a message. `section` selects a part of that message, such as a paragraph. `line` selects a
    line of that part.
    """

    view: int
    section: int = 0
    line: int = 0


class Viewport:
    """The scrollable window onto a chat. It tracks which of the chat's lines are on screen.

    Text is wrapped into lines only when those lines are needed.
    """

    def __init__(self) -> None:
        self.views: list[MessageView] = []
        self.width = 80
        self.height = 24
        self._top: Position | None = None  # The first line on screen, or None while following the end.
        # If True, stop following the end when the start of the last reply reaches the top of the screen.
        self.stops_at_reply_start = False
        # The estimated start of each message, as the sum of the earlier sizes.
        self._offsets: list[int] = [0]

    @property
    def is_following_end(self) -> bool:
        """True if the viewport stays at the end of the chat as new text arrives."""
        return self._top is None

    def show(self, views: list[MessageView]) -> None:
        """Display `views` in place of the current messages.

        If the scroll position is now past the last message, scroll to the end of the chat.
        """
        self.views = views
        self._offsets = [0, *accumulate(view.size for view in views[:-1])]
        if self._top and self._top.view >= len(views):
            self._top = None

    def append(self, view: MessageView) -> None:
        if self.views:
            self._offsets.append(self._offsets[-1] + self.views[-1].size)
        self.views.append(view)

    def resize(self, width: int, height: int) -> None:
        """Change the size, and keep the same text at the top of the screen even if it wraps differently."""
        if self._top and width != self.width:
            characters_above = sum(map(_count_alphanumerics, self.lines(self._top)[: self._top.line]))
            self.width = width
            line = 0
            if characters_above:
                running_totals = list(accumulate(map(_count_alphanumerics, self.lines(self._top))))
                line = bisect_right(running_totals, characters_above)
            self._top = self._top._replace(line=line)
        self.width, self.height = width, height

    def sections(self, view: int) -> list[Section]:
        return self.views[view].sections(self.width)

    def lines(self, position: Position) -> list[Line]:
        """Return all lines of the message part, such as a paragraph, that contains `position`.

        Return an empty list if the message has no such part.
        """
        sections = self.sections(position.view)
        return sections[position.section].lines(self.width) if position.section < len(sections) else []

    def end_of(self, view: int) -> Position:
        """Return the position of the last line of the message at index `view`."""
        last = Position(view, len(self.sections(view)) - 1)
        return last._replace(line=len(self.lines(last)) - 1)

    def walk(self, start: Position, backwards: bool = False) -> Iterator[tuple[Position, Line]]:
        """Yield `(position, line)` for each line from `start` to the end of the chat, including `start`.

        If `backwards` is true, go from `start` to the beginning of the chat instead.
        """

        def indexes(count: int, first: int | None) -> range:
            if backwards:
                highest = count - 1 if first is None else min(first, count - 1)
                return range(highest, -1, -1)
            return range(first or 0, count)

        for view in indexes(len(self.views), start.view):
            sections = self.sections(view)
            first_section = start.section if view == start.view else None
            for section in indexes(len(sections), first_section):
                lines = sections[section].lines(self.width)
                first_line = start.line if (view, section) == start[:2] else None
                for line in indexes(len(lines), first_line):
                    yield Position(view, section, line), lines[line]

    def visible_rows(self) -> list[tuple[Position, Line]]:
        """Return the lines that are on screen, from top to bottom, each with its position."""
        if not self.views:
            return []
        if self._top is not None:
            rows = list(islice(self.walk(self._top), self.height))
            if len(rows) == self.height:
                return rows
            self._top = None
        end = self.end_of(len(self.views) - 1)
        rows = list(islice(self.walk(end, backwards=True), self.height))[::-1]
        reply_start = self.start_of_last_reply() if self.stops_at_reply_start else None
        if reply_start and rows and rows[0][0] > reply_start:
            self.go_to(reply_start)
            return self.visible_rows()
        return rows

    def start_of_last_reply(self) -> Position | None:
        """Return where the answer to the last prompt starts, or None if that prompt has no answer yet.

        An answer that used tools consists of several messages, and this is the start of the first.
        """
        index = len(self.views)
        while index and self.views[index - 1].message.role == "assistant":
            index -= 1
        return Position(index) if index < len(self.views) else None

    def scroll(self, lines: int) -> None:
        """Scroll down by a number of lines, or up if the number is negative."""
        if rows := self.visible_rows():
            *_, (position, _) = islice(self.walk(rows[0][0], backwards=lines < 0), abs(lines) + 1)
            self.go_to(position)

    def go_to(self, top: Position | None) -> None:
        """Scroll so that `top` is the first line on screen.

        If `top` is None, or if the end of the chat would be on screen, scroll to the end instead. The
        viewport then keeps showing the end as new text arrives.
        """
        self.stops_at_reply_start = False
        if top is None or not self.views:
            self._top = None
            return
        has_lines_below_screen = any(islice(self.walk(top), self.height, self.height + 1))
        self._top = top if has_lines_below_screen else None

    def stop_following_end(self) -> None:
        """Stop scrolling automatically to the end of the chat. The current top line stays in place.

        Call this before expanding a collapsed part of a message. Otherwise the new lines would push the
        earlier text upwards.
        """
        if rows := self.visible_rows():
            self._top = rows[0][0]

    def reveal(self, position: Position, rows_after: int = 3) -> None:
        """Scroll, if necessary, so that the line at `position` is on screen.

        A line in the bottom `rows_after` rows of the screen is also moved up, unless the chat is already
        scrolled to its end.
        """
        visible = [row_position for row_position, _ in self.visible_rows()]
        if not self.is_following_end:
            visible = visible[: max(1, len(visible) - rows_after)]
        if position not in visible:
            *_, (top, _) = islice(self.walk(position, backwards=True), min(3, self.height // 4) + 1)
            self.go_to(top)

    def scroll_fraction(self, position: Position) -> float:
        """Estimate how far into the chat a line starts, from 0 to 1, for drawing the scroll bar."""
        sizes = [section.size for section in self.sections(position.view)]
        within_section = sizes[position.section] * position.line / len(self.lines(position))
        before = sum(sizes[: position.section]) + within_section
        within_message = self.views[position.view].size * before / sum(sizes)
        return (self._offsets[position.view] + within_message) / (self._offsets[-1] + self.views[-1].size)

    def go_to_fraction(self, fraction: float) -> None:
        """Scroll to roughly this fraction of the chat, where 0 is the start and 1 is the end."""
        if self.views:
            chat_offset = max(0, fraction) * (self._offsets[-1] + self.views[-1].size)
            view = bisect_right(self._offsets, chat_offset) - 1
            message_fraction = (chat_offset - self._offsets[view]) / self.views[view].size
            starts = [0, *accumulate(section.size for section in self.sections(view))]
            message_offset = min(message_fraction * starts[-1], starts[-1] - 1)
            section_index = bisect_right(starts, message_offset) - 1
            section_fraction = (message_offset - starts[section_index]) / (
                starts[section_index + 1] - starts[section_index]
            )
            self.go_to(
                Position(
                    view,
                    section_index,
                    int(section_fraction * len(self.lines(Position(view, section_index)))),
                )
            )


def _count_alphanumerics(line: Line) -> int:
    """Count the letters and digits in a line.

    Spaces and margins are not counted, because their number changes when the text wraps differently.
    """
    return sum(character.isalnum() for character in line.copyable_text())
