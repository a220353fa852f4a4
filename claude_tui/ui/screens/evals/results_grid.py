"""Rows against targets. Only those in view are drawn."""

from bisect import bisect_left
from collections.abc import Sequence

from textual import events
from textual.message import Message as Event

from claude_tui.evals.report.scoreboard import RowFilter, Scoreboard
from claude_tui.render.lines import BLANK, Line, Span
from claude_tui.ui.screens.evals.result_lines import Columns
from claude_tui.ui.widgets.line_canvas import Canvas

_WHEEL_ROWS = 3


class Grid(Canvas, can_focus=True):
    DEFAULT_CSS = "Grid { height: 1fr; }"

    class Opened(Event):
        pass

    def __init__(self, board: Scoreboard, prompts: Sequence[str]) -> None:
        super().__init__()
        self._board, self._prompts = board, prompts
        self.only: RowFilter = "all"
        self.numbers = board.rows("all")  # of the rows that the filter leaves
        self.at = self.target = self._top = 0

    @property
    def row(self) -> int | None:
        return self.numbers[self.at] if self.numbers else None

    def show(self, board: Scoreboard, only: RowFilter, numbers: list[int]) -> None:
        """The cursor stays on its row, or goes to the next that is left."""
        row = self.row or 1
        self._board, self.only, self.numbers = board, only, numbers
        self.go_to(row)

    def go_to(self, row: int) -> None:
        self.at = max(0, min(bisect_left(self.numbers, row), len(self.numbers) - 1))
        self.paint()

    def action_move(self, by: int) -> None:
        self.at = max(0, min(self.at + by, len(self.numbers) - 1))
        self.paint()

    def action_page(self, by: int) -> None:
        self.action_move(by * max(1, self.outer_size.height - 2))

    def action_across(self, by: int) -> None:
        self.target = (self.target + by) % len(self._board.eval.contenders)
        self.paint()

    def on_mouse_scroll_down(self) -> None:
        self.action_move(_WHEEL_ROWS)

    def on_mouse_scroll_up(self) -> None:
        self.action_move(-_WHEEL_ROWS)

    def on_click(self, event: events.Click) -> None:
        if event.y > 0 and (at := self._top + event.y - 1) < len(self.numbers):
            target = Columns(self._board, self.outer_size.width).target_at(event.x)
            self.at, self.target = at, self.target if target is None else target
            self.paint()
            if event.chain > 1:
                self.post_message(self.Opened())

    def draw(self, width: int, height: int) -> list[Line]:
        columns, room = Columns(self._board, width), max(1, height - 1)
        self._top = max(0, min(self._top, self.at, len(self.numbers) - room), self.at - room + 1)
        words = "Prompt" if self.only == "all" else f"{self.only.title()}: {len(self.numbers):,}"
        in_view = enumerate(self.numbers[self._top : self._top + room], self._top)
        rows = [
            columns.row(row, self._prompts[row - 1], self.target if at == self.at else None)
            for at, row in in_view
        ]
        return [columns.heading(words), *(rows or [BLANK, Line((Span(f"  No {self.only}.", "muted"),))])]
