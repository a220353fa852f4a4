"""The widget that shows an eval's results as a table."""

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
    """A table with a row for each prompt and a column for each model. Only the visible rows are drawn."""

    DEFAULT_CSS = "Grid { height: 1fr; }"

    class Opened(Event):
        """Posted when the user double-clicks a row."""

    def __init__(self, board: Scoreboard, prompts: Sequence[str]) -> None:
        super().__init__()
        self._board = board
        self._prompts = prompts
        self.row_filter: RowFilter = "all"
        self.row_numbers = board.filter_rows("all")  # The numbers of the rows that pass the filter.
        self.cursor_index = 0  # The cursor's index in `row_numbers`.
        self.target = 0  # The cursor's column, as an index into the eval's targets.
        self._top_index = 0

    @property
    def row(self) -> int | None:
        """The number of the row under the cursor, or None if the table is empty."""
        return self.row_numbers[self.cursor_index] if self.row_numbers else None

    def show(self, board: Scoreboard, row_filter: RowFilter, row_numbers: list[int]) -> None:
        """Show the eval results in `board`, but only the rows listed in `row_numbers`.

        `row_filter` says how those rows were chosen, and is used to label the table. The cursor stays on the
        same row. If that row is now hidden, the cursor moves to the next visible row.
        """
        row = self.row or 1
        self._board = board
        self.row_filter = row_filter
        self.row_numbers = row_numbers
        self.go_to(row)

    def go_to(self, row: int) -> None:
        """Move the cursor to the row numbered `row`. If that row is hidden, move to the next visible row."""
        self.cursor_index = max(0, min(bisect_left(self.row_numbers, row), len(self.row_numbers) - 1))
        self.paint()

    def action_move(self, step: int) -> None:
        self.cursor_index = max(0, min(self.cursor_index + step, len(self.row_numbers) - 1))
        self.paint()

    def action_page(self, step: int) -> None:
        self.action_move(step * max(1, self.outer_size.height - 2))

    def action_across(self, step: int) -> None:
        self.target = (self.target + step) % len(self._board.eval.contenders)
        self.paint()

    def on_mouse_scroll_down(self) -> None:
        self.action_move(_WHEEL_ROWS)

    def on_mouse_scroll_up(self) -> None:
        self.action_move(-_WHEEL_ROWS)

    def on_click(self, event: events.Click) -> None:
        index = self._top_index + event.y - 1
        if event.y > 0 and index < len(self.row_numbers):
            target = Columns(self._board, self.outer_size.width).target_at(event.x)
            self.cursor_index = index
            if target is not None:
                self.target = target
            self.paint()
            if event.chain > 1:
                self.post_message(self.Opened())

    def draw(self, width: int, height: int) -> list[Line]:
        columns = Columns(self._board, width)
        visible_count = max(1, height - 1)
        # Scroll just far enough to keep the cursor visible, and never past the last row.
        top = min(self._top_index, self.cursor_index, len(self.row_numbers) - visible_count)
        self._top_index = max(0, top, self.cursor_index - visible_count + 1)
        title = (
            "Prompt" if self.row_filter == "all" else f"{self.row_filter.title()}: {len(self.row_numbers):,}"
        )
        lines = []
        for index, row in enumerate(
            self.row_numbers[self._top_index : self._top_index + visible_count], self._top_index
        ):
            selected_target = self.target if index == self.cursor_index else None
            lines.append(columns.render_row(row, self._prompts[row - 1], selected_target))
        if not lines:
            lines = [BLANK, Line((Span(f"  No {self.row_filter}.", "muted"),))]
        return [columns.render_heading(title), *lines]
