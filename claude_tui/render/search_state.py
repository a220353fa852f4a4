"""The search under way in one transcript: its words, its current match and their count."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

from claude_tui.render import text_search
from claude_tui.render.text_search import TextRange
from claude_tui.render.viewport import Position, Viewport

_COUNTING_SECONDS = 0.004
_SECTIONS_OFF_SCREEN = 2  # a match may begin or end there


class SearchState:
    def __init__(self, viewport: Viewport) -> None:
        self._viewport = viewport
        self.query = ""
        self.match: TextRange | None = None
        self._counts: dict[tuple[object, ...], int] = {}  # in each message as it is shown

    def forget(self) -> None:
        self.match, self._counts = None, {}

    def find(self, query: str, *, backwards: bool, step: bool) -> None:
        after = self.match.start if self.match and step else None
        self._go_to(query, text_search.next_match(self._viewport, query, after, backwards))

    def find_in(self, view: int, query: str) -> None:
        self._go_to(query, text_search.first_match(self._viewport, view, query))

    def _go_to(self, query: str, match: TextRange | None) -> None:
        if query != self.query:
            self.forget()
        self.query, self.match = query, match
        if match:
            self._viewport.reveal(match.start.position)

    def between(self, first: Position, last: Position) -> list[TextRange]:
        found: list[TextRange] = []
        for view in range(first.view, last.view + 1) if self.query else ():
            start = max(0, first.section - _SECTIONS_OFF_SCREEN) if view == first.view else 0
            end = last.section + 1 + _SECTIONS_OFF_SCREEN if view == last.view else None
            found += text_search.matches(self._viewport, view, self.query, slice(start, end))
        return [match for match in found if match.end.position >= first and match.start.position <= last]

    async def tally(self) -> tuple[int, int]:
        """The current match's number, from the top, and how many there are. Keys get their turn meanwhile."""
        match, query, width = self.match, self.query, self._viewport.width
        if not query.strip():
            return 0, 0
        at = match.start.position.view if match else None
        here = [] if at is None else text_search.matches(self._viewport, at, query)
        counts, pause_at = [], time.monotonic() + _COUNTING_SECONDS
        for number, view in enumerate(list(self._viewport.views)):
            key = (view.message.id, view.size, width, view.as_source, *view.unfolded)
            if number != at and key not in self._counts:
                self._counts[key] = text_search.count(view, query, width)
            counts.append(len(here) if number == at else self._counts[key])
            if time.monotonic() > pause_at:
                await asyncio.sleep(_COUNTING_SECONDS / 4)
                pause_at = time.monotonic() + _COUNTING_SECONDS
        number = sum(counts[:at]) + sum(each.start <= match.start for each in here) if match else 0
        return number, sum(counts)

    @contextmanager
    def keeping_the_match(self) -> Iterator[None]:
        """While its message is laid out anew."""
        if (match := self.match) is None:
            yield
            return
        view = match.start.position.view
        later = sum(
            each.start > match.start for each in text_search.matches(self._viewport, view, self.query)
        )
        yield
        now = text_search.matches(self._viewport, view, self.query)
        self.match = now[max(0, len(now) - 1 - later)] if now else None
