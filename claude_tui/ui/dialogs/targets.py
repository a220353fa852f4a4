"""Choosing what to compare."""

from collections.abc import Sequence
from functools import partial

from textual.app import ComposeResult
from textual.content import Content
from textual.suggester import SuggestFromList
from textual.widgets import Static

from claude_tui import catalog
from claude_tui.chat import comparing
from claude_tui.connections.resolving import Selection
from claude_tui.connections.targets import Connections
from claude_tui.errors import Problem
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.basic import Dialog, buttons
from claude_tui.ui.tasks import replace_work
from claude_tui.ui.widgets.form import Note, Row, text_field

_INTRO = (
    "A target is a model, perhaps on another profile or with its own settings:\n"
    "opus    work/sonnet    opus,effort=max    haiku,thinking=off"
)


class TargetsDialog(Dialog[list[str]]):
    AUTO_FOCUS = "Input"

    def __init__(self, connections: Connections, selection: Selection, suggested: Sequence[str]) -> None:
        super().__init__("Compare", "→ completes · Tab next · Enter starts · Esc cancels")
        self._connections, self._selection = connections, selection
        padded = [*suggested, *[""] * comparing.MAX_PANES][: comparing.MAX_PANES]
        self.fields = [text_field(value, "optional") for value in padded]
        self._rows = [Row(f"Target {number}", field) for number, field in enumerate(self.fields, 1)]
        self._verdict = Note(id="verdict")
        models = [*catalog.FAMILIES, *catalog.models()]
        profiles = ["", *(f"{name}/" for name in connections.settings.profiles)]
        for field in self.fields:
            field.suggester = SuggestFromList([profile + model for profile in profiles for model in models])

    def compose(self) -> ComposeResult:
        with self.frame():
            yield Static(Content(_INTRO), classes="intro")
            yield from self._rows
            yield self._verdict
            yield buttons(start="Compare")

    def on_mount(self) -> None:
        self._verdict.say(None)

    def on_input_changed(self) -> None:
        replace_work(self, "review", self._review)

    async def _review(self) -> None:
        for row, field in zip(self._rows, self.fields, strict=True):
            if not (typed := field.value.strip()):
                row.note.say(None)
                continue
            try:
                target = await in_thread(
                    partial(comparing.preview, self._connections, self._selection, typed)
                )
                row.note.say(f"{target.route.model.title} on {target.place}")
            except Problem as problem:
                row.note.say(problem.message, is_error=True)

    def on_input_submitted(self) -> None:
        self.on_button_pressed()

    def on_button_pressed(self) -> None:
        typed = [field.value.strip() for field in self.fields if field.value.strip()]
        try:
            comparing.parse_targets(typed, self._connections)
            self.answer(typed)
        except Problem as problem:
            self._verdict.say(problem.message, is_error=True)
