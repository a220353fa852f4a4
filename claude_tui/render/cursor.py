"""The keyboard cursor of the transcript, which points at a message or at a block inside a message."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING

from claude_tui.render.lines import CursorStop
from claude_tui.render.viewport import Position, Viewport

if TYPE_CHECKING:
    from claude_tui.render.message_view import MessageView


class Cursor:
    """Tracks what is selected with the keyboard: a whole message, or one block of it, such as a code block.

    `position` is the first line of the selected block. For a whole message, `position.section` is 0.
    """

    def __init__(self, viewport: Viewport) -> None:
        self._viewport = viewport
        self.position: Position | None = None

    @property
    def view(self) -> MessageView | None:
        """The `MessageView` that draws the selected message, or None if nothing is selected."""
        return self._viewport.views[self.position.view] if self.position else None

    @property
    def selected_block(self) -> CursorStop | None:
        """The block under the cursor, or None if the cursor is not set or selects a whole message."""
        if self.position is None or not self.position.section:
            return None
        lines = self._viewport.lines(self.position)
        return lines[self.position.line].cursor_stop if self.position.line < len(lines) else None

    def clamp(self) -> None:
        """Make the cursor valid after the list of messages has changed.

        If the cursor was on a part of a message, select that whole message. If the cursor is now past the end
        of the list, select the last message.
        """
        if self.position:
            last = len(self._viewport.views) - 1
            self.position = Position(min(self.position.view, last)) if last >= 0 else None

    def select_whole_message(self) -> None:
        """Move the cursor from a block to the whole message that contains the block."""
        if self.position:
            self.position = Position(self.position.view)

    def move_into_view(self, visible: Sequence[Position]) -> None:
        """Move the cursor to the last visible message, unless it is already in a visible message."""
        if not visible:
            return
        if self.position is None or not visible[0].view <= self.position.view <= visible[-1].view:
            self.position = Position(visible[-1].view)

    def move_to(self, position: Position) -> None:
        """Move the cursor to `position`, and scroll so that it is on screen."""
        self.position = position
        self._viewport.reveal(position)

    def move_by_message(self, by: int) -> None:
        """Move the cursor down by the given number of messages. A negative number moves it up.

        If nothing is selected yet, select the last message.
        """
        if count := len(self._viewport.views):
            index = self.position.view + by if self.position else count - 1
            self.move_to(Position(max(0, min(index, count - 1))))

    def move_by_block(self, by: int) -> None:
        """Move the cursor to the next selectable block, such as a code block. A negative `by` goes up."""
        if self.position is None:
            return
        start = self.position
        # Going up from a whole message, visit its own blocks before those of earlier messages.
        if by < 0 and not start.section:
            start = Position(start.view, len(self._viewport.sections(start.view)))
        for position, line in islice(self._viewport.walk(start, backwards=by < 0), 20_000):
            if line.cursor_stop and position != start:
                self.move_to(position)
                return

    def toggle_fold(self) -> None:
        """Expand or collapse the block under the cursor.

        If no block is selected, this toggles every collapsible block of the selected message.
        """
        if self.position is None or self.view is None:
            return
        stops = (
            [self.selected_block]
            if self.selected_block
            else [line.cursor_stop for line in self.view.lines(self._viewport.width)]
        )
        self._viewport.stop_following_end()
        for fold in {stop.fold for stop in stops if stop and stop.fold is not None}:
            self.view.toggle_block(fold)
