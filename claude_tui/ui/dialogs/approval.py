"""The dialog that asks the user whether a tool call may run."""

from textual import events
from textual.widgets import Input, TextArea

from claude_tui.render.highlight import code_lines
from claude_tui.render.lines import BLANK, Line, plain_lines
from claude_tui.tools.local_tool import ApprovalWarning
from claude_tui.ui.dialogs.basic import Reader


class ApprovalDialog(Reader):
    """Shows a tool call, and asks the user to allow or deny it.

    The dialog may open while the user is typing a prompt. The focus therefore starts on the dialog's text and
    not on a button, so that a stray key cannot approve the call.
    """

    BINDINGS = [
        ("ctrl+y", "choose('once')"),
        ("ctrl+s,f2", "choose('chat')"),
        ("ctrl+n", "choose('deny')"),
        ("ctrl+l,f3", "choose('later')"),
    ]

    def __init__(
        self, title: str, arguments: str, caution: ApprovalWarning | None = None, *, can_wait: bool = False
    ) -> None:
        """Create the dialog for a tool call whose `arguments` are given as JSON text.

        If `caution` is given, show it as a warning and leave out the "This chat" button. If `can_wait` is
        true, add a "Later" button that postpones the decision.
        """
        labels = {"once": "Once (Ctrl+Y)", "chat": "This chat (Ctrl+S)", "deny": "Deny (Ctrl+N)"}
        if caution:
            del labels["chat"]
        if can_wait:
            labels["later"] = "Later (Ctrl+L)"

        def render_lines(width: int) -> list[Line]:
            warning: list[Line] = []
            if caution:
                warning = [
                    *plain_lines(f"! {caution.reason}\n{caution.explanation}", width, "warning"),
                    BLANK,
                ]
            return [*warning, *code_lines(arguments, "json", width)]

        super().__init__(title, render_lines, wide=False, **labels)
        self._key_hints = "Esc interrupts the agent" if can_wait else "Esc stops the reply"

    def action_choose(self, answer: str) -> None:
        if answer in self._labels:
            self.close_with(answer)

    def on_key(self, event: events.Key) -> None:
        """Send typed characters and Backspace to the previously focused text field behind this dialog."""
        field = self._find_field_underneath()
        if field and event.key == "backspace":
            field.action_delete_left()
        elif field and event.is_printable:
            _insert_text(field, event.character or "")

    def on_paste(self, event: events.Paste) -> None:
        if field := self._find_field_underneath():
            field.post_message(events.Paste(event.text))

    def _find_field_underneath(self) -> Input | TextArea | None:
        """Return the text field that had the focus when this dialog opened, or None if there was none.

        Also return None if the user has moved the focus within the dialog, for example to a button.
        """
        if not (self.is_active and self.page.has_focus):
            return None
        focused = self.app.screen_stack[-2].focused
        return focused if isinstance(focused, Input | TextArea) else None


def _insert_text(field: Input | TextArea, text: str) -> None:
    if isinstance(field, Input):
        field.insert_text_at_cursor(text)
    else:
        field.insert(text)
