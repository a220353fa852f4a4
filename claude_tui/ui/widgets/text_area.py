"""Textual's text area, with one crash mended."""

from collections.abc import Callable

from textual.widgets import TextArea
from textual.widgets.text_area import Selection


class SteadyTextArea(TextArea):
    """Textual resizes after an undo before it moves the cursor, and fails if the cursor's line is gone."""

    def undo(self) -> None:
        self._from_the_start(super().undo)

    def redo(self) -> None:
        self._from_the_start(super().redo)

    def _from_the_start(self, change: Callable[[], None]) -> None:
        text, selection = self.text, self.selection
        self.selection = Selection.cursor((0, 0))
        change()
        if self.text == text:
            self.selection = selection
