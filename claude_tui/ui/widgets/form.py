"""Parts for forms: a labelled row with room for a reason, and a row of choices."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len
from rich.style import Style
from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.geometry import Size
from textual.message import Message as Event
from textual.widget import Widget
from textual.widgets import Button, Input, Static

from claude_tui.config.layers import Field, Layer
from claude_tui.text import one_line, printable, redact
from claude_tui.ui.textual_theme import palette_of

DEFAULT = "default"


class Choices(Widget, can_focus=True):
    """All the options in view, moved through with the arrows. Those that cannot apply are struck out."""

    BINDINGS = [("left", "step(-1)"), ("right,space", "step(1)")]
    ALLOW_SELECT = False

    @dataclass
    class Changed(Event):
        choices: "Choices"

    def __init__(self, options: Sequence[str], value: str, words: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self._words = words or {}
        self.options = list(options)
        self.value = value
        self.unavailable: Collection[str] = ()

    def offer(self, options: Sequence[str], unavailable: Collection[str] = ()) -> None:
        self.options, self.unavailable = list(options), unavailable
        self.value = self.value if self.value in options else options[0]
        self.refresh(layout=True)

    def _label(self, option: str) -> str:
        label = one_line(self._words.get(option, option), 34)
        return f"[{label}]" if option == self.value else f" {label} "

    def _rows(self, width: int) -> list[list[str]]:
        """An option is never broken over two rows."""
        rows: list[list[str]] = [[]]
        for option in self.options:
            if rows[-1] and cell_len(" ".join(map(self._label, [*rows[-1], option]))) > width:
                rows.append([])
            rows[-1].append(option)
        return rows

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(self._rows(width))

    def render(self) -> Text:
        rows = (Text(" ").join(map(self._drawn, row)) for row in self._rows(self.size.width))
        return Text("\n", no_wrap=True).join(rows)

    def _drawn(self, option: str) -> Text:
        roles = ("badge selected" if self.has_focus else "badge") if option == self.value else "muted"
        style = palette_of(self).overlay(f"{roles} s" if option in self.unavailable else roles)
        return Text(self._label(option), style + Style(meta={"option": self.options.index(option)}))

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
        self.update(Content(printable(redact(f"✗ {text}" if is_error else text or ""))))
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


class SettingRow(Row):
    """The row for one entry of the table of settings: its choices if it has any, else a box to type in."""

    BINDINGS = [("down", "list")]

    @dataclass
    class ListWanted(Event):
        row: "SettingRow"

    def __init__(self, setting: Field[Any], value: object, *, has_list: bool = False) -> None:
        """With a list, a button and the Down key ask for it."""
        self.setting = setting
        self.list_button = Button("Choose…", compact=True)
        self.list_button.display = has_list
        self.control: Choices | Input
        if isinstance(setting.default, bool):
            self.control = Choices(["false", "true"], "true" if value else "false")
        elif setting.choices:
            options = [DEFAULT, *setting.choices] if setting.default is None else setting.choices
            self.control = Choices(options, str(value or DEFAULT))
        else:
            self.control = text_field(",".join(value) if isinstance(value, tuple) else value, setting.hint)
        super().__init__(setting.label, self.control, self.list_button)
        self._at_first = self.typed

    def action_list(self) -> None:
        if self.list_button.display:
            self.post_message(self.ListWanted(self))

    def on_button_pressed(self, event: Button.Pressed) -> None:
        event.stop()
        self.action_list()

    @property
    def typed(self) -> str:
        is_default = isinstance(self.control, Choices) and self.control.value == DEFAULT
        return "" if is_default else self.control.value.strip()

    @property
    def is_changed(self) -> bool:
        return self.typed != self._at_first

    def checked(self, called: str) -> Layer:
        """Raises UsageProblem, with `called` as its subject."""
        return self.setting.typed(self.typed, called) if self.typed else self.setting.to(self.setting.default)


def text_field(value: object = None, placeholder: str = "", *, password: bool = False) -> Input:
    field = Input("" if value is None else str(value), placeholder, password=password, compact=True)
    field.cursor_blink = False
    return field
