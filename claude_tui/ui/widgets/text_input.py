"""Textual's one-line input, with fixes for fast typing and for deleting emoji."""

from textual import events
from textual.widgets import Input

from claude_tui.ui.readline import length_to_delete_after, length_to_delete_before
from claude_tui.ui.textual_private import bound_action


class TextInput(Input):
    """A one-line text field that applies keys in the order in which they were pressed."""

    # Textual's own bindings for these keys delete the next word instead of the previous one.
    BINDINGS = [("alt+backspace,ctrl+backspace", "delete_left_word")]

    def __init__(
        self, value: str = "", placeholder: str = "", *, password: bool = False, compact: bool = True
    ) -> None:
        super().__init__(value, placeholder, password=password, compact=compact)
        self.cursor_blink = False  # An idle app should not wake the processor.

    async def on_key(self, event: events.Key) -> None:
        # Textual would run the action only after inserting later characters, so Ctrl+U would delete those.
        action = bound_action(self, event.key)
        if action and action.startswith(("delete", "cursor", "home", "end", "select")):
            event.stop()
            event.prevent_default()
            await self.run_action(action)

    def action_delete_left(self) -> None:
        if not self.selection.is_empty:
            super().action_delete_left()
            return
        end = self.cursor_position
        self.delete(max(0, end - length_to_delete_before(self.value[:end])), end)

    def action_delete_right(self) -> None:
        if not self.selection.is_empty:
            super().action_delete_right()
            return
        start = self.cursor_position
        self.delete(start, start + length_to_delete_after(self.value[start:]))
