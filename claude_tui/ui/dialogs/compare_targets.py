"""The dialog that asks which models to compare."""

from collections.abc import Sequence
from functools import partial

from textual.app import ComposeResult
from textual.content import Content
from textual.suggester import SuggestFromList
from textual.widgets import Button, Input, Static

from claude_tui import catalog
from claude_tui.chat import compare
from claude_tui.chat.core import Core
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.connections.option_changes import NO_CHANGE, OptionChange, apply_option_change
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.errors import AppError
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.basic import make_button_row
from claude_tui.ui.dialogs.form_dialog import FormDialog
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.widgets.form import Note, Row, text_field
from claude_tui.ui.workers import run_exclusively, run_in_background

_INTRO = (
    "Name two to four models. Each can have its own connection or settings:\n"
    "opus    work/sonnet    opus,effort=max    haiku,thinking=off"
)


class TargetsDialog(FormDialog[list[str]]):
    """A form that asks the user which models to compare, with one text field per model.

    The dialog returns the text of each field that is not empty.
    """

    AUTO_FOCUS = "Input"
    BINDINGS = [("ctrl+l", "list")]

    def __init__(self, core: Core, chat_settings: ChatSettings, suggested: Sequence[str]) -> None:
        super().__init__("Compare", "↑↓ move · Ctrl+L list models · Enter start · Esc cancel")
        self._core = core
        self._connections = core.connections
        self._chat_settings = chat_settings
        padded = [*suggested, *[""] * compare.MAX_PANES][: compare.MAX_PANES]
        self.fields = [text_field(value, "optional") for value in padded]
        self._rows = [
            Row(f"Model {number}", field, Button("Choose…", compact=True))
            for number, field in enumerate(self.fields, 1)
        ]
        for row in self._rows:
            # Tab skips the button and goes to the next field. Ctrl+L does what the button does.
            row.controls[1].can_focus = False
        self._status_note = Note(id="verdict")
        models = [*catalog.FAMILIES, *catalog.all_models()]
        profiles = ["", *(f"{name}/" for name in core.settings.profiles)]
        for field in self.fields:
            field.suggester = SuggestFromList([profile + model for profile in profiles for model in models])

    def compose(self) -> ComposeResult:
        with self.make_frame():
            yield Static(Content(_INTRO), classes="intro")
            yield from self._rows
            yield self._status_note
            yield make_button_row(start="Compare")

    def on_mount(self) -> None:
        self._status_note.show_text(None)

    def on_input_changed(self) -> None:
        run_exclusively(self, "review", self._validate_fields)

    async def _validate_fields(self) -> None:
        """Check the model that is typed in each text field, and show the result under that field.

        The result is either the names of the model and its connection, or an error message.
        """
        for row, field in zip(self._rows, self.fields, strict=True):
            typed = field.value.strip()
            if not typed:
                row.note.show_text(None)
                continue
            try:
                target = await in_thread(
                    partial(compare.preview_target, self._connections, self._chat_settings, typed)
                )
                row.note.show_text(f"{target.route.model.title} on {target.connection_label}")
            except AppError as error:
                row.note.show_text(error.message, is_error=True)

    def action_list(self) -> None:
        if isinstance(self.focused, Input):
            run_in_background(self, self._pick_model_for(self.focused))

    def on_button_pressed(self, event: Button.Pressed) -> None:
        for row, field in zip(self._rows, self.fields, strict=True):
            if event.button in row.controls:
                run_in_background(self, self._pick_model_for(field))
                return
        self.on_input_submitted()

    async def _pick_model_for(self, field: Input) -> None:
        """Let the user choose a model from a list, and write the choice into `field`.

        The field's text has the form "profile/model,settings", where the profile and the settings are
        optional. Only the model is replaced. If the text names a profile, the list shows that profile's
        models.
        """
        spec, comma, extra_settings = field.value.strip().partition(",")
        profile, slash, _ = spec.partition("/")
        if slash and profile in self._core.settings.profiles:
            prefix = f"{profile}/"
            change = OptionChange(ProfileChoice.profile.to_layer(profile))
        else:
            prefix = ""
            change = NO_CHANGE
        chat_settings = await in_thread(
            partial(apply_option_change, self._connections, self._chat_settings, change)
        )
        if typed_model := spec.removeprefix(prefix):  # The list opens with this model highlighted.
            chat_settings = chat_settings._replace(
                options=chat_settings.options | ChatOptions.model.to_layer(typed_model)
            )
        if name := await pick_model(self, self._core, chat_settings):
            field.value = prefix + name + comma + extra_settings
        field.focus()

    def on_input_submitted(self) -> None:
        typed = [field.value.strip() for field in self.fields if field.value.strip()]
        try:
            compare.parse_targets(typed, self._connections)
            self.close_with(typed)
        except AppError as error:
            self._status_note.show_text(error.message, is_error=True)
