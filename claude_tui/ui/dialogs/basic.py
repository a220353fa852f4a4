"""Small modal screens: a question, a line of text, and a page to read."""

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
from textual.widgets import Button, Input

from claude_tui.render.lines import BLANK, Line, plain
from claude_tui.text import one_line
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.workers import show_dialog

T = TypeVar("T")
Lines = Callable[[int], Sequence[Line]]


class Dialog(ModalScreen[T]):
    """Esc and Ctrl+C answer None."""

    BINDINGS = [("escape,ctrl+c", "cancel", "Close")]

    def __init__(self, title: str, keys: str = "Esc closes") -> None:
        super().__init__()
        self._title, self._keys = title, keys

    def frame(self, classes: str = "") -> Vertical:
        frame = Vertical(classes=f"dialog {classes}")
        frame.border_title, frame.border_subtitle = Content(one_line(self._title)), Content(self._keys)
        return frame

    def answer(self, result: T | None) -> None:
        if self.is_active:  # a second key may arrive before the screen has gone
            self.dismiss(result)

    def action_cancel(self) -> None:
        self.answer(None)


def buttons(**labels: str) -> Horizontal:
    return Horizontal(
        *(Button(Content(label), id=id_, compact=True) for id_, label in labels.items()), classes="buttons"
    )


class Page(ScrollView, can_focus=True):
    """Lines that are laid out again for each width."""

    def __init__(self, lines: Lines) -> None:
        super().__init__()
        self._source = lines
        self.lines: Sequence[Line] = ()
        self._laid_for = 0

    def on_resize(self) -> None:
        if self.size.width != self._laid_for:
            self.reload()

    def reload(self) -> None:
        self._laid_for = self.size.width
        self.lines = self._source(max(10, self._laid_for - 2))
        self.virtual_size = Size(0, len(self.lines))
        self.refresh(layout=True)

    def render_line(self, y: int) -> Strip:
        y += self.scroll_offset.y
        line = self.lines[y] if y < len(self.lines) else BLANK
        return Strip(palette_of(self).segments(line, self.size.width))


class Reader(Dialog[str]):
    """A page, with buttons if any are given. The answer is the button's name."""

    def __init__(self, title: str, lines: Lines, *, wide: bool = False, **labels: str) -> None:
        super().__init__(title)
        self.page = Page(lines)
        self._labels, self._wide = labels, wide

    def compose(self) -> ComposeResult:
        with self.frame("-wide" if self._wide else ""):
            yield self.page
            if self._labels:
                yield buttons(**self._labels)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        self.answer(event.button.id)


class Confirmation(Reader):
    AUTO_FOCUS = "#no"

    def __init__(self, title: str, text: str, yes: str, no: str = "Cancel") -> None:
        super().__init__(title, lambda width: plain(text, width), yes=yes, no=no)


async def confirm(node: DOMNode, title: str, text: str, yes: str, no: str = "Cancel") -> bool:
    return await show_dialog(node, Confirmation(title, text, yes, no)) == "yes"


class TextQuestion(Dialog[str]):
    def __init__(self, title: str, value: str = "") -> None:
        super().__init__(title, "Enter accepts · Esc cancels")
        self._value = one_line(value, 4000)

    def compose(self) -> ComposeResult:
        with self.frame():
            yield Input(self._value, compact=True)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.answer(event.value.strip() or None)
