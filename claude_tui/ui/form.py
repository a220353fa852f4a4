"""Parts for forms: a labelled row with room for a reason, and a row of choices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rich.style import Style
from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.message import Message as Event
from textual.widget import Widget
from textual.widgets import Input, Static

from claude_tui.text import one_line, printable, redact
from claude_tui.ui.canvas import app_of


class Choices(Widget, can_focus=True):
    """All the options in view, moved through with the arrows. Those that cannot apply are struck out."""

    BINDINGS = [("left", "step(-1)"), ("right,space", "step(1)")]
    ALLOW_SELECT = False

    @dataclass
    class Changed(Event):
        choices: "Choices"

    def __init__(self, options: Sequence[str], value: str) -> None:
        super().__init__()
        self.options = list(options)
        self.value = value
        self.unavailable: Collection[str] = ()

    def offer(self, options: Sequence[str], unavailable: Collection[str] = ()) -> None:
        self.options, self.unavailable = list(options), unavailable
        self.value = self.value if self.value in options else options[0]
        self.refresh(layout=True)

    def render(self) -> Text:
        palette, text = app_of(self).palette, Text()
        for number, option in enumerate(self.options):
            chosen, label = option == self.value, one_line(option, 30).replace(" ", "\xa0")
            roles = ("badge selected" if self.has_focus else "badge") if chosen else "muted"
            style = palette.overlay(roles + " s" * (option in self.unavailable))
            text.append(
                f"[{label}]" if chosen else f"\xa0{label}\xa0", style + Style(meta={"option": number})
            )
            text.append(" ")
        return text

    def on_click(self, event: events.Click) -> None:
        if (number := event.style.meta.get("option")) is not None and self.options[
            number
        ] not in self.unavailable:
            self.choose(self.options[number])

    def action_step(self, by: int) -> None:
        usable = [option for option in self.options if option not in self.unavailable or option == self.value]
        self.choose(usable[(usable.index(self.value) + by) % len(usable)])

    def choose(self, option: str) -> None:
        self.value = option
        self.refresh()
        self.post_message(self.Changed(self))


class Note(Static):
    def say(self, text: str | None, *, is_error: bool = False) -> None:
        self.update(Content("✗ " * is_error + printable(redact(text or ""))))
        self.display = bool(text)
        self.set_class(is_error, "-error")


class Row(Vertical):
    def __init__(self, label: str, *controls: Widget) -> None:
        super().__init__()
        self.label = Static(Content(label), classes="label")
        self.controls = controls
        self.note = Note()
        self.note.display = False

    def compose(self) -> ComposeResult:
        yield Horizontal(self.label, *self.controls)
        yield self.note

    def on_descendant_focus(self) -> None:
        self.label.add_class("-current")

    def on_descendant_blur(self) -> None:
        self.label.remove_class("-current")

    def lacking(self, reason: str | None) -> None:
        """Disable it with the reason beside it, or enable it."""
        self.note.say(reason and f"Not available: {reason.removesuffix('.')}.")
        for control in self.controls:
            control.disabled = bool(reason)


def text_field(value: object = None, placeholder: str = "", *, password: bool = False) -> Input:
    field = Input("" if value is None else str(value), placeholder, password=password, compact=True)
    field.cursor_blink = False
    return field
