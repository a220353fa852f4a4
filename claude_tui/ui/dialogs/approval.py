"""Asking whether a local tool may run."""

from textual import events
from textual.widgets import Input, TextArea

from claude_tui.render.highlight import code_lines
from claude_tui.render.lines import BLANK, Line, plain
from claude_tui.tools.local_tool import ApprovalWarning
from claude_tui.ui.dialogs.basic import Reader

_ASKED_EACH_TIME = "What it holds would go to the model, so you are asked each time."


class ApprovalDialog(Reader):
    """The page has the focus, so that keys meant for the prompt cannot approve anything."""

    BINDINGS = [
        ("ctrl+y", "choose('once')"),
        ("f2", "choose('chat')"),
        ("ctrl+n", "choose('deny')"),
        ("f3", "choose('later')"),
    ]

    def __init__(
        self, title: str, arguments: str, caution: ApprovalWarning | None = None, *, can_wait: bool = False
    ) -> None:
        """A call with a caution can be allowed only once."""
        labels = {"once": "Once (Ctrl+Y)", "chat": "For this chat (F2)", "deny": "Deny (Ctrl+N)"}
        if caution:
            del labels["chat"]
        if can_wait:
            labels["later"] = "Later (F3)"

        def lines(width: int) -> list[Line]:
            warning = (
                [*plain(f"! {caution.reason} {_ASKED_EACH_TIME}", width, "warning"), BLANK] if caution else []
            )
            return [*warning, *code_lines(arguments, "json", width)]

        super().__init__(title, lines, wide=False, **labels)
        self._keys = "Esc interrupts the agent" if can_wait else "Esc stops the reply"

    def action_choose(self, answer: str) -> None:
        if answer in self._labels:
            self.answer(answer)

    def on_key(self, event: events.Key) -> None:
        """What the user was typing when the question came goes on where it was going."""
        field = self._field_beneath()
        if field and event.key == "backspace":
            field.action_delete_left()
        elif field and event.is_printable:
            _insert(field, event.character or "")

    def on_paste(self, event: events.Paste) -> None:
        if field := self._field_beneath():
            field.post_message(events.Paste(event.text))

    def _field_beneath(self) -> Input | TextArea | None:
        focused = self.app.screen_stack[-2].focused if self.is_active and self.page.has_focus else None
        return focused if isinstance(focused, Input | TextArea) else None


def _insert(field: Input | TextArea, text: str) -> None:
    if isinstance(field, Input):
        field.insert_text_at_cursor(text)
    else:
        field.insert(text)
