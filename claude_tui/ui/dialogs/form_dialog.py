"""The base class of forms, in which the arrow keys move between rows and between buttons."""

from typing import TypeVar

from textual.binding import Binding
from textual.widget import Widget
from textual.widgets import Button, TextArea

from claude_tui.ui.dialogs.basic import Dialog
from claude_tui.ui.widgets.form import Row

T = TypeVar("T")


class FormDialog(Dialog[T]):
    """A dialog whose controls are arranged in rows. Up and Down move the focus from row to row."""

    BINDINGS = [
        Binding("up", "move_to_row(-1)", priority=True),
        Binding("down", "move_to_row(1)", priority=True),
    ]

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        """Leave Up and Down to a text area of several lines, unless its cursor is at the top or bottom."""
        area = self.focused
        if action != "move_to_row" or not isinstance(area, TextArea):
            return True
        if parameters == (-1,):
            return area.navigator.is_first_wrapped_line(area.cursor_location)
        return area.navigator.is_last_wrapped_line(area.cursor_location)

    def action_move_to_row(self, step: int) -> None:
        first_control_by_row: dict[object, Widget] = {}
        for control in self.focus_chain:
            first_control_by_row.setdefault(_row_of(control), control)
        rows = list(first_control_by_row)
        current = _row_of(self.focused) if self.focused else None
        index = rows.index(current) + step if current in rows else 0
        self.set_focus(first_control_by_row[rows[index % len(rows)]])


def _row_of(control: Widget) -> object:
    """Return the row that holds the control. The buttons at the bottom of a form count as one row."""
    row = next((ancestor for ancestor in control.ancestors if isinstance(ancestor, Row)), None)
    if row is None and isinstance(control, Button):
        return control.parent
    return row or control
