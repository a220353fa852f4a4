"""The base class for dialogs, and simple dialogs that show text, ask for confirmation or ask for input."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.dom import DOMNode
from textual.geometry import Size
from textual.screen import ModalScreen
from textual.scroll_view import ScrollView
from textual.strip import Strip
from textual.widgets import Button, Input, Static

from claude_tui.render.lines import BLANK, Line, plain_lines
from claude_tui.text import one_line
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.text_input import TextInput
from claude_tui.ui.workers import show_dialog

T = TypeVar("T")
LineRenderer = Callable[[int], Sequence[Line]]  # A function that renders content for a given width.


class Dialog(ModalScreen[T]):
    """The base class for modal dialogs. Esc or Ctrl+C closes a dialog with None as its result."""

    BINDINGS = [
        ("escape,ctrl+c", "cancel", "Close"),
        ("left", "move_to_button(-1)"),
        ("right", "move_to_button(1)"),
    ]
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (96, "-medium"), (128, "-roomy")]

    def __init__(self, title: str, key_hints: str = "Esc closes") -> None:
        super().__init__()
        self._title = title
        self._key_hints = key_hints

    def make_frame(self, classes: str = "") -> Vertical:
        """Create the bordered container for the dialog's contents.

        The border shows the dialog's title and its keyboard shortcuts. `classes` holds extra CSS classes.
        """
        frame = Vertical(classes=f"dialog {classes}")
        frame.border_title = Content(one_line(self._title))
        frame.border_subtitle = Content(self._key_hints)
        return frame

    def close_with(self, result: T | None) -> None:
        """Close the dialog with `result`, unless the dialog is no longer the active screen."""
        if self.is_active:  # A second key press may arrive before the dialog has been removed.
            self.dismiss(result)

    def action_cancel(self) -> None:
        self.close_with(None)

    def action_move_to_button(self, step: int) -> None:
        """If a button has the focus, move the focus to the button on its left or right."""
        if isinstance(self.focused, Button) and self.focused.parent:
            buttons = list(self.focused.parent.query(Button))
            buttons[(buttons.index(self.focused) + step) % len(buttons)].focus()


def make_button_row(**labels: str) -> Horizontal:
    """Create a row of buttons. Each keyword is a button's ID, and its value is the button's label."""
    return Horizontal(
        *(Button(Content(label), id=id_, compact=True) for id_, label in labels.items()), classes="buttons"
    )


class Page(ScrollView, can_focus=True):
    """A scrollable area of read-only text, which is laid out again whenever its width changes."""

    def __init__(self, lines: LineRenderer) -> None:
        super().__init__()
        self._make_lines = lines
        self.lines: Sequence[Line] = ()
        self._layout_width = 0

    def on_resize(self) -> None:
        if self.size.width != self._layout_width:
            self.reload()

    def reload(self) -> None:
        """Render the content again at the current width."""
        self._layout_width = self.size.width
        self.lines = self._make_lines(max(10, self._layout_width - 2))
        self.virtual_size = Size(0, len(self.lines))
        self.refresh(layout=True)

    def render_line(self, y: int) -> Strip:
        y += self.scroll_offset.y
        line = self.lines[y] if y < len(self.lines) else BLANK
        return Strip(palette_of(self).segments(line, self.size.width))


class Reader(Dialog[str]):
    """A dialog with scrollable text and optional buttons. Its result is the ID of the pressed button."""

    def __init__(self, title: str, lines: LineRenderer, *, wide: bool = False, **labels: str) -> None:
        super().__init__(title)
        self.page = Page(lines)
        self._labels = labels
        self._wide = wide

    def compose(self) -> ComposeResult:
        with self.make_frame("-wide" if self._wide else ""):
            yield self.page
            if self._labels:
                yield make_button_row(**self._labels)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        self.close_with(event.button.id)


class Confirmation(Reader):
    """A dialog that asks a yes-or-no question. The focus starts on the "no" button."""

    AUTO_FOCUS = "#no"

    def __init__(self, title: str, text: str, yes: str, no: str = "Cancel") -> None:
        super().__init__(title, lambda width: plain_lines(text, width), yes=yes, no=no)


async def confirm(node: DOMNode, title: str, text: str, yes: str, no: str = "Cancel") -> bool:
    """Ask a yes-or-no question, and return True if the user agrees. `yes` and `no` label the buttons."""
    return await show_dialog(node, Confirmation(title, text, yes, no)) == "yes"


class TextQuestion(Dialog[str]):
    """A dialog that asks for one line of text. Its result is None if the user cancels or enters nothing."""

    def __init__(self, title: str, value: str = "", intro: str = "") -> None:
        super().__init__(title, "Enter accepts · Esc cancels")
        self._value = one_line(value, 4000)
        self._intro = intro

    def compose(self) -> ComposeResult:
        with self.make_frame():
            if self._intro:
                yield Static(Content(self._intro), classes="intro")
            yield TextInput(self._value)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.close_with(event.value.strip() or None)
