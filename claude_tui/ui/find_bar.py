"""Find in the chat on screen."""

from textual import events
from textual.content import Content
from textual.widgets import Input

from claude_tui.ui.canvas import app_of


class FindBar(Input):
    def __init__(self, text: str) -> None:
        super().__init__(text, placeholder="Find in this chat")
        self.border_title = Content("Find")
        self.cursor_blink = False

    def on_mount(self) -> None:
        self._search(step=False)
        self.focus()

    def on_input_changed(self, event: Input.Changed) -> None:
        event.stop()
        self._search(step=False)

    def on_key(self, event: events.Key) -> None:
        if event.key in ("enter", "up", "down"):
            self._search(step=True, backwards=event.key != "down")
        elif event.key == "escape":
            app_of(self).main.transcript.find("")
            self.screen.query_one("#prompt").focus()
            self.remove()
        else:
            return
        event.stop()
        event.prevent_default()

    def _search(self, step: bool, backwards: bool = True) -> None:
        found = app_of(self).main.transcript.find(self.value, backwards=backwards, step=step)
        missing = "No match · " if self.value.strip() and not found else ""
        self.border_subtitle = Content(f"{missing}↑ earlier · ↓ later · Esc closes")
