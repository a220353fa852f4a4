"""Widgets for building forms: labeled rows that can show a note, and a row of choices."""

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
from claude_tui.ui.widgets.text_input import TextInput

DEFAULT = "default"


class Choices(Widget, can_focus=True):
    """A control that shows all its options at once, and lets the user pick one with the arrow keys.

    Options that are unavailable are struck through.
    """

    BINDINGS = [("left", "step(-1)"), ("right,space", "step(1)")]
    ALLOW_SELECT = False

    @dataclass
    class Changed(Event):
        """Posted when an option is chosen."""

        choices: "Choices"

    def __init__(self, options: Sequence[str], value: str, labels: Mapping[str, str] | None = None) -> None:
        """Create the control with `value` selected. `labels` maps an option to the text to show for it."""
        super().__init__()
        self._labels = labels or {}
        self.options = list(options)
        self.value = value
        self.unavailable: Collection[str] = ()

    def set_options(self, options: Sequence[str], unavailable: Collection[str] = ()) -> None:
        """Replace the options. If the selected value is not among them, select the first option.

        The options in `unavailable` are shown struck through.
        """
        self.options, self.unavailable = list(options), unavailable
        if self.value not in options:
            self.value = options[0]
        self.refresh(layout=True)

    def _label(self, option: str) -> str:
        label = one_line(self._labels.get(option, option), 34)
        return f"[{label}]" if option == self.value else f" {label} "

    def _group_into_rows(self, width: int) -> list[list[str]]:
        """Group the options into rows that fit in `width`. An option is never split across two rows."""
        rows: list[list[str]] = [[]]
        for option in self.options:
            if rows[-1] and cell_len(" ".join(map(self._label, [*rows[-1], option]))) > width:
                rows.append([])
            rows[-1].append(option)
        return rows

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(self._group_into_rows(width))

    def render(self) -> Text:
        rows = (
            Text(" ").join(map(self._render_option, row)) for row in self._group_into_rows(self.size.width)
        )
        return Text("\n", no_wrap=True).join(rows)

    def _render_option(self, option: str) -> Text:
        if option != self.value:
            roles = "muted"
        elif self.has_focus:
            roles = "badge selected"
        else:
            roles = "badge"
        if option in self.unavailable:
            roles += " s"  # The role "s" means strikethrough.
        style = palette_of(self).overlay(roles)
        return Text(self._label(option), style + Style(meta={"option": self.options.index(option)}))

    def on_click(self, event: events.Click) -> None:
        number = event.style.meta.get("option")
        if number is not None and self.options[number] not in self.unavailable:
            self.choose(self.options[number])

    def action_step(self, by: int) -> None:
        usable = [option for option in self.options if option not in self.unavailable or option == self.value]
        self.choose(usable[(usable.index(self.value) + by) % len(usable)])

    def choose(self, option: str) -> None:
        """Select an option and post a `Changed` message."""
        self.value = option
        self.refresh()
        self.post_message(self.Changed(self))


class Switch(Choices):
    """A control that is either "on" or "off". Only "on" is highlighted."""

    BINDINGS = [("enter", "step(1)")]

    def __init__(self, is_on: bool = False) -> None:
        super().__init__(["off", "on"], "on" if is_on else "off")

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return 1

    def render(self) -> Text:
        text, roles = ("[✓ on]", "success strong") if self.value == "on" else ("[ off]", "muted")
        if self.has_focus:
            roles += " selected"
        elif self.unavailable:
            roles += " s"
        return Text.assemble((text, palette_of(self).overlay(roles)))

    def on_click(self, event: events.Click) -> None:
        event.prevent_default()
        self.action_step(1)


class Note(Static):
    """A help text or an error message in a form. The widget is hidden while it has no text."""

    def show_text(self, text: str | None, *, is_error: bool = False) -> None:
        """Show `text` with secrets redacted, or hide the note if `text` is empty or None."""
        message = f"✗ {text}" if is_error else text
        self.update(Content(printable(redact(message or ""))))
        self.display = bool(text)
        self.set_class(is_error, "-error")


class Row(Vertical):
    """One row of a form: a label, its controls, and a note below them."""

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

    def set_unavailable_reason(self, reason: str | None) -> None:
        """Disable the row's controls and show `reason` below them, or enable them if `reason` is None."""
        note = f"Not available: {reason.removesuffix('.')}." if reason else None
        self.note.show_text(note)
        for control in self.controls:
            control.disabled = bool(reason)


class SettingRow(Row):
    """A form row that edits one setting. It shows the setting's choices if it has any, or else a text box."""

    BINDINGS = [("ctrl+l", "list")]

    @dataclass
    class ListWanted(Event):
        """Posted when the user asks to choose the setting's value from a list."""

        row: "SettingRow"

    def __init__(self, setting: Field[Any], value: object, *, has_list: bool = False) -> None:
        """Create the row for `setting`, showing `value`.

        Pass `has_list=True` if the user can pick the value from a list. The row then has a "Choose…" button.
        Pressing that button or Ctrl+L posts `ListWanted`.
        """
        self.setting = setting
        self.list_button = Button("Choose…", compact=True)
        self.list_button.display = has_list
        self.control: Choices | Input
        if isinstance(setting.default, bool):
            self.control = Choices(
                ["false", "true"], str(bool(value)).lower(), {"false": "off", "true": "on"}
            )
        elif setting.choices:
            options = [DEFAULT, *setting.choices] if setting.default is None else setting.choices
            self.control = Choices(options, str(value or DEFAULT))
        else:
            text = ",".join(value) if isinstance(value, tuple) else value
            self.control = text_field(text, setting.hint)
        super().__init__(setting.label, self.control, self.list_button)
        self._initial_text = self.entered_text

    def action_list(self) -> None:
        if self.list_button.display:
            self.post_message(self.ListWanted(self))

    def on_button_pressed(self, event: Button.Pressed) -> None:
        event.stop()
        self.action_list()

    @property
    def entered_text(self) -> str:
        """The row's current value as text. It is an empty string if the option `DEFAULT` is selected."""
        is_default = isinstance(self.control, Choices) and self.control.value == DEFAULT
        return "" if is_default else self.control.value.strip()

    @property
    def is_changed(self) -> bool:
        return self.entered_text != self._initial_text

    def to_validated_layer(self, display_name: str) -> Layer:
        """Validate the entered value, and return it in a `Layer`, which maps settings to their values.

        If nothing is entered, use the setting's default. Raise `UsageError` if the value is invalid. The
        error message refers to the setting as `display_name`.
        """
        if self.entered_text:
            return self.setting.parse_to_layer(self.entered_text, display_name)
        return self.setting.to_layer(self.setting.default)


def text_field(value: object = None, placeholder: str = "", *, password: bool = False) -> Input:
    """Return a one-line text field that shows `value`, or is empty if `value` is None."""
    return TextInput("" if value is None else str(value), placeholder, password=password)
