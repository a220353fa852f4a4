"""Shows an MCP server's question as a form, or as a link to open."""

from typing import Any
from urllib.parse import urlsplit

from rich.cells import cell_len
from textual.app import App, ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widgets import Button, Input, Static

from claude_tui.render.lines import plain_lines
from claude_tui.text import one_line
from claude_tui.tools.mcp.questions import Answer, FormField, Question
from claude_tui.ui.dialogs.basic import Reader, make_button_row
from claude_tui.ui.dialogs.form_dialog import FormDialog
from claude_tui.ui.links import open_link
from claude_tui.ui.widgets.form import Choices, Note, Row, Switch, text_field
from claude_tui.ui.workers import show_dialog

_LABEL_WIDTH = 17
_OPTION_WIDTH = 30
_LONG_MESSAGE_LINES = 8


async def ask(app: App[Any], question: Question) -> Answer:
    if question.url is None:
        answer = await show_dialog(app, _Form(question))
        return "cancel" if answer is None else answer
    # A host in another script is shown with escapes, because its letters may imitate Latin ones.
    host = (urlsplit(question.url).hostname or "").encode("ascii", "backslashreplace").decode()
    text = f"Open this link to {host}?\n{question.url}\n\n{question.message}"
    dialog = _LinkDialog(
        question.title, lambda width: plain_lines(text, width), yes="Open the link", no="Decline"
    )
    choice = await show_dialog(app, dialog)
    if choice == "yes":
        await open_link(app, question.url)
        waiting = "Finish in the browser, and then continue here."
        choice = await show_dialog(
            app,
            Reader(question.title, lambda width: plain_lines(waiting, width), yes="Continue", no="Decline"),
        )
    return {} if choice == "yes" else "decline" if choice else "cancel"


class _LinkDialog(Reader):
    """Asks whether to open a link. The user may be typing, so Enter must not open it."""

    AUTO_FOCUS = "#no"


class _FieldRows:
    """The rows of a form that ask for one value."""

    def __init__(self, field: FormField) -> None:
        self.field = field
        label = one_line(field.title, _LABEL_WIDTH)
        default = next(iter(field.default), "")
        self._control: Choices | Input | None = None
        self._switches = {
            value: Switch(value in field.default) for value in field.choices if field.is_multiple
        }
        if self._switches:
            self.rows = [
                Row("" if index else label, switch, Note(Content(field.choices[value]), classes="beside"))
                for index, (value, switch) in enumerate(self._switches.items())
            ]
        else:
            if field.choices:
                value = default if default in field.choices else ""
                self._control = Choices(["", *field.choices], value, {"": "–", **field.choices})
            else:
                self._control = text_field(
                    one_line(default, 4000), field.example or ("" if field.is_required else "optional")
                )
            self.rows = [Row(label, self._control)]
        self.rows[-1].add_class("-last")
        self._help = " ".join(filter(None, [field.title if label != field.title else "", field.description]))
        self.show_help()

    def read(self) -> Any:
        """Return the value. If it is not valid, show why and raise `ValueError`."""
        if self._control is None:
            entered = [value for value, switch in self._switches.items() if switch.value == "on"]
        else:
            entered = [self._control.value.strip()]
        note = self.rows[-1].note
        try:
            value = self.field.parse(entered)
        except ValueError as error:
            note.show_text(str(error), is_error=True)
            self.rows[0].controls[0].focus()
            note.call_after_refresh(note.scroll_visible, animate=False)
            raise
        self.show_help()
        return value

    def show_help(self) -> None:
        """Show the field's description, and the chosen option if it is too long for its row."""
        chosen = self.field.choices.get(self._control.value, "") if self._control else ""
        lines = [self._help, f"Chosen: {chosen}" if cell_len(chosen) > _OPTION_WIDTH else ""]
        self.rows[-1].note.show_text("\n".join(filter(None, lines)))


class _Form(FormDialog[Answer]):
    """The form of an MCP server."""

    AUTO_FOCUS = "VerticalScroll, Input, Choices, #decline"
    BINDINGS = [("ctrl+s", "send")]

    def __init__(self, question: Question) -> None:
        hints = "↑↓ move · ←→ change · Ctrl+S send · Esc cancel" if question.fields else "Esc cancels"
        super().__init__(question.title, hints)
        self._question = question
        self._fields = [_FieldRows(field) for field in question.fields]

    def compose(self) -> ComposeResult:
        with self.make_frame("-question"):
            # A long message takes the focus, so that it is shown from its start.
            is_long = len(plain_lines(self._question.message, 70)) > _LONG_MESSAGE_LINES
            with VerticalScroll(can_focus=is_long):
                yield Static(Content(self._question.message), classes="message")
                for field in self._fields:
                    yield from field.rows
            yield make_button_row(send="Send" if self._fields else "Agree", decline="Decline")

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        """Turn off Ctrl+S for a yes-or-no question, because the same key approves the call before it."""
        return bool(self._fields) if action == "send" else super().check_action(action, parameters)

    def on_input_submitted(self) -> None:
        """Go to the next field, but not to Send, because the user may have been typing a prompt."""
        if not self._fields[-1].rows[0].has_focus_within:
            self.action_move_to_row(1)

    def on_choices_changed(self) -> None:
        for rows in self._fields:
            rows.show_help()

    def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id == "send":
            self.action_send()
        else:
            self.close_with("decline")

    def action_send(self) -> None:
        try:
            values = {rows.field.name: rows.read() for rows in self._fields}
        except ValueError:
            return
        self.close_with({name: value for name, value in values.items() if value is not None})
