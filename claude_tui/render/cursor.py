"""The message or block that the keyboard points at."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING

from claude_tui.render.lines import CursorStop
from claude_tui.render.viewport import Position, Viewport

if TYPE_CHECKING:
    from claude_tui.render.message_view import MessageView


class Cursor:
    """A message's first section stands for all of it; any other line is the head of a block."""

    def __init__(self, viewport: Viewport) -> None:
        self._viewport = viewport
        self.position: Position | None = None

    @property
    def view(self) -> MessageView | None:
        return self._viewport.views[self.position.view] if self.position else None

    @property
    def mark(self) -> CursorStop | None:
        if self.position is None or not self.position.section:
            return None
        lines = self._viewport.lines(self.position)
        return lines[self.position.line].mark if self.position.line < len(lines) else None

    def clamp(self) -> None:
        if self.position:
            last = len(self._viewport.views) - 1
            self.position = Position(min(self.position.view, last)) if last >= 0 else None

    def forget_line(self) -> None:
        if self.position:
            self.position = Position(self.position.view)

    def start_among(self, visible: Sequence[Position]) -> None:
        if visible and (
            self.position is None or not visible[0].view <= self.position.view <= visible[-1].view
        ):
            self.position = Position(visible[-1].view)

    def move_to(self, position: Position) -> None:
        self.position = position
        self._viewport.reveal(position)

    def step_message(self, by: int) -> None:
        if count := len(self._viewport.views):
            at = self.position.view + by if self.position else count - 1
            self.move_to(Position(max(0, min(at, count - 1))))

    def step_block(self, by: int) -> None:
        if self.position is None:
            return
        start = self.position
        if by < 0 and not start.section:  # a whole message's blocks come before the earlier messages'
            start = Position(start.view, len(self._viewport.sections(start.view)))
        for position, line in islice(self._viewport.walk(start, backwards=by < 0), 20_000):
            if line.mark and position != start:
                self.move_to(position)
                return

    def toggle_fold(self) -> None:
        """The fold under the cursor, or all the folds of its message."""
        if self.position is None or self.view is None:
            return
        marks = [self.mark] if self.mark else [line.mark for line in self.view.lines(self._viewport.width)]
        self._viewport.hold()
        for fold in {mark.fold for mark in marks if mark and mark.fold is not None}:
            self.view.toggle(fold)
