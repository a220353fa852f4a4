"""Textual's text area, with fixes for a crash after undo or redo and for deleting emoji."""

from collections.abc import Callable

from textual.widgets import TextArea
from textual.widgets.text_area import Selection

from claude_tui.ui.readline import length_to_delete_after, length_to_delete_before


class SteadyTextArea(TextArea):
    """A text area that does not crash when an undo or a redo removes the line that the cursor is on.

    After an undo, Textual resizes the widget before it moves the cursor, and fails if the cursor's line is
    gone.
    """

    def action_delete_left(self) -> None:
        row, column = self.cursor_location
        if column and self.selection.is_empty:
            start = column - length_to_delete_before(self.document[row][:column])
            self.delete((row, start), (row, column), maintain_selection_offset=False)
        else:
            super().action_delete_left()

    def action_delete_right(self) -> None:
        row, column = self.cursor_location
        rest = self.document[row][column:]
        if rest and self.selection.is_empty:
            end = column + length_to_delete_after(rest)
            self.delete((row, column), (row, end), maintain_selection_offset=False)
        else:
            super().action_delete_right()

    def undo(self) -> None:
        self._run_with_cursor_at_start(super().undo)

    def redo(self) -> None:
        self._run_with_cursor_at_start(super().redo)

    def _run_with_cursor_at_start(self, change: Callable[[], None]) -> None:
        """Run `change`, an undo or a redo, after moving the cursor to the start of the text.

        This prevents a crash when `change` removes the line that the cursor was on. If the text does not
        change, the cursor and the selection are restored.
        """
        text, selection = self.text, self.selection
        self.selection = Selection.cursor((0, 0))
        change()
        if self.text == text:
            self.selection = selection
