"""Find in the chat on screen."""

from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.message import Message as Event
from textual.widgets import Input

from claude_tui.text import plural


class FindBar(Input):
    @dataclass
    class Searched(Event):
        bar: "FindBar"
        text: str
        step: bool = False  # on to the next match
        backwards: bool = True

    class Closed(Event):
        pass

    def __init__(self, text: str) -> None:
        super().__init__(text, placeholder="Find in this chat")
        self.border_title = Content("Find")
        self.cursor_blink = False

    def on_mount(self) -> None:
        self.post_message(self.Searched(self, self.value))
        self.focus()

    def on_input_changed(self, event: Input.Changed) -> None:
        event.stop()
        self.post_message(self.Searched(self, self.value))

    def on_key(self, event: events.Key) -> None:
        if event.key in ("enter", "up", "down"):
            self.post_message(self.Searched(self, self.value, step=True, backwards=event.key != "down"))
        elif event.key == "escape":
            self.post_message(self.Closed())
        else:
            return
        event.stop()
        event.prevent_default()

    def show_counting(self) -> None:
        self._say("Counting…")

    def show_result(self, number: int, total: int) -> None:
        self._say(
            f"{number:,} of {total:,}"
            if number
            else plural(total, "match", "matches")
            if total
            else "No match"
        )

    def _say(self, result: str) -> None:
        said = f"{result} · " if self.value.strip() else ""
        self.border_subtitle = Content(f"{said}↑ earlier · ↓ later · Esc closes")
