"""The search box for finding text in the current chat."""

from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.message import Message as Event
from textual.widgets import Input

from claude_tui.text import plural
from claude_tui.ui.widgets.text_input import TextInput


class FindBar(TextInput):
    """A one-line input for searching the current chat, which also shows the number of matches."""

    @dataclass
    class Searched(Event):
        """Posted when the search text changes, or when the user asks for another match."""

        bar: "FindBar"
        text: str
        step: bool = False  # True to move on from the current match.
        backwards: bool = True

    class Closed(Event):
        """Posted when the user presses Esc to close the search box."""

    def __init__(self, text: str) -> None:
        super().__init__(text, placeholder="Find in this chat", compact=False)
        self.border_title = Content("Find")

    def on_mount(self) -> None:
        self.post_message(self.Searched(self, self.value))
        self.focus()

    def on_input_changed(self, event: Input.Changed) -> None:
        event.stop()
        self.post_message(self.Searched(self, self.value))

    async def on_key(self, event: events.Key) -> None:
        if event.key in ("enter", "up", "down"):
            self.post_message(self.Searched(self, self.value, step=True, backwards=event.key != "down"))
        elif event.key == "escape":
            self.post_message(self.Closed())
        else:
            return
        event.stop()
        event.prevent_default()

    def show_counting(self) -> None:
        self._show_status("Counting…")

    def show_result(self, number: int, total: int) -> None:
        """Show which match is current and how many there are. `number` is 0 if no match is current."""
        if number:
            self._show_status(f"{number:,} of {total:,}")
        elif total:
            self._show_status(plural(total, "match", "matches"))
        else:
            self._show_status("No match")

    def _show_status(self, result: str) -> None:
        prefix = f"{result} · " if self.value.strip() else ""
        self.border_subtitle = Content(f"{prefix}↑ earlier · ↓ later · Esc closes")
