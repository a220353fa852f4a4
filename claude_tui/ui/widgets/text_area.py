"""Textual's text area, with a workaround for a crash after undo or redo."""

from collections.abc import Callable

from textual.widgets import TextArea
from textual.widgets.text_area import Selection


class SteadyTextArea(TextArea):
    """A text area that does not crash when an undo or a redo removes the line that the cursor is on.

    After an undo, Textual resizes the widget before it moves the cursor, and fails if the cursor's line is
    gone.
    """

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
