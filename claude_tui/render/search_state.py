"""The state of a text search in one transcript: the query, the current match and the number of matches."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

from claude_tui.render import text_search
from claude_tui.render.text_search import TextRange
from claude_tui.render.viewport import Position, Viewport

_COUNTING_SECONDS = 0.004
_SECTIONS_OFF_SCREEN = 2  # A visible match may begin or end this many sections off screen.


class SearchState:
    """Holds the query and the current match of a text search in a chat. It also scrolls to matches."""

    def __init__(self, viewport: Viewport) -> None:
        self._viewport = viewport
        self.query = ""
        self.match: TextRange | None = None
        # The cached number of matches in each message, keyed by the message and how it is displayed.
        self._counts: dict[tuple[object, ...], int] = {}

    def clear_matches(self) -> None:
        """Forget the current match and the cached number of matches in each message, but keep the query."""
        self.match = None
        self._counts = {}

    def find(self, query: str, *, backwards: bool, step: bool) -> None:
        """Search the chat for `query`, and scroll to the match. If `backwards` is true, search upward.

        If `step` is true, continue from the current match. Otherwise start a new search from the top of the
        chat (from the bottom if `backwards` is true).
        """
        after = self.match.start if self.match and step else None
        self._go_to(query, text_search.next_match(self._viewport, query, after, backwards))

    def find_in_message(self, view: int, query: str) -> None:
        """Search one message for `query`, and scroll to the first match.

        `view` is the index of that message among the displayed messages.
        """
        self._go_to(query, text_search.first_match(self._viewport, view, query))

    def _go_to(self, query: str, match: TextRange | None) -> None:
        if query != self.query:
            self.clear_matches()
        self.query, self.match = query, match
        if match:
            self._viewport.reveal(match.start.position)

    def matches_between(self, first: Position, last: Position) -> list[TextRange]:
        """Return the search matches that lie at least partly within the lines from `first` to `last`."""
        if not self.query:
            return []
        candidates: list[TextRange] = []
        for view in range(first.view, last.view + 1):
            start = max(0, first.section - _SECTIONS_OFF_SCREEN) if view == first.view else 0
            end = last.section + 1 + _SECTIONS_OFF_SCREEN if view == last.view else None
            candidates += text_search.find_matches(self._viewport, view, self.query, slice(start, end))
        return [match for match in candidates if match.end.position >= first and match.start.position <= last]

    async def count_matches(self) -> tuple[int, int]:
        """Return a pair: (the number of the current search match, the total number of matches).

        Matches are numbered from 1 at the top of the chat, and 0 means that there is no current match.
        Counting pauses regularly, so that the event loop can handle key presses.
        """
        match, query, width = self.match, self.query, self._viewport.width
        if not query.strip():
            return 0, 0
        current_index = match.start.position.view if match else None
        current_matches = (
            [] if current_index is None else text_search.find_matches(self._viewport, current_index, query)
        )
        counts = []
        pause_at = time.monotonic() + _COUNTING_SECONDS
        for index, view in enumerate(list(self._viewport.views)):
            key = (view.message.id, view.size, width, view.shows_source, *view.expanded_blocks)
            if index != current_index and key not in self._counts:
                self._counts[key] = text_search.count_matches(view, query, width)
            counts.append(len(current_matches) if index == current_index else self._counts[key])
            if time.monotonic() > pause_at:
                await asyncio.sleep(_COUNTING_SECONDS / 4)
                pause_at = time.monotonic() + _COUNTING_SECONDS
        if not match:
            return 0, sum(counts)
        number_in_message = sum(other.start <= match.start for other in current_matches)
        return sum(counts[:current_index]) + number_in_message, sum(counts)

    @contextmanager
    def preserve_match(self) -> Iterator[None]:
        """Keep the current search match selected while the `with` block changes how messages are displayed.

        Such a change can move the matched text, so the match is located again after the block.
        """
        if (match := self.match) is None:
            yield
            return
        view = match.start.position.view
        old_matches = text_search.find_matches(self._viewport, view, self.query)
        later_count = sum(other.start > match.start for other in old_matches)
        yield
        new_matches = text_search.find_matches(self._viewport, view, self.query)
        if new_matches:
            self.match = new_matches[max(0, len(new_matches) - 1 - later_count)]
        else:
            self.match = None
