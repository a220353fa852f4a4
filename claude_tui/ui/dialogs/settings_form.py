"""The settings panels. Each field is checked against the chosen model and platform as it changes."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widget import Widget
from textual.widgets import Button, Input, TabbedContent, TabPane

from claude_tui.chat.chat_options import propose
from claude_tui.chat.core import Core
from claude_tui.config.fields import CHAT, PLATFORM_NAMES, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import Field, Layer
from claude_tui.connections.option_changes import OptionChange, changed
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.connections.unsupported_settings import THINKING_MODES, UnsupportedSettings, lacking
from claude_tui.errors import AppError, UsageError
from claude_tui.model.restrictions import GLOBAL, RestrictionLift, restricts
from claude_tui.text import printable
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs import connection_labels
from claude_tui.ui.dialogs.basic import Dialog, buttons
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.dialogs.tools_panel import ToolsPanel
from claude_tui.ui.widgets.form import DEFAULT, Choices, Note, Row, SettingRow, text_field
from claude_tui.ui.widgets.text_area import SteadyTextArea
from claude_tui.ui.workers import run_exclusively, run_in_background

Use = Literal["chat", "default", "preset"]

_NO_PROFILE = "environment"
_WITH_A_LOOK_OF_THEIR_OWN = (ChatOptions.thinking, ChatOptions.system, ChatOptions.tools)
_ACCOUNT = {
    "workspaces": ("Workspaces", "  list, create, rename, archive"),
    "files": ("Uploaded files", "  list, save, delete"),
    "skills": ("Skills", "  list, or add one from a folder"),
}
_ADDRESS = (Profile.region, Profile.workspace, Profile.project, Profile.resource)


@dataclass(frozen=True)
class Decision:
    use: Use
    options: Layer  # only what the user changed, so that all else goes on following its profile or default
    geo: str | None  # if the user typed one


class SettingsDialog(Dialog[Decision]):
    BINDINGS = [("ctrl+s,f2", "decide('chat')")]

    def __init__(self, core: Core, selection: ChatSettings, start: ResolvedSettings) -> None:
        super().__init__("Settings", "←→ ↓ choose · Tab next · Ctrl+S applies · Esc cancels")
        self._core, self._selection, self._start = core, selection, start
        options, budget = (
            start.options,
            start.options.thinking if isinstance(start.options.thinking, int) else None,
        )
        self.rows = {
            setting: SettingRow(
                setting,
                options.layer[setting],
                has_list=setting in (ChatOptions.model, *connection_labels.WITH_A_LIST),
            )
            for setting in (*CHAT, *_ADDRESS)
            if setting not in _WITH_A_LOOK_OF_THEIR_OWN
        }
        self.thinking = Choices(
            [DEFAULT, *THINKING_MODES], "budget" if budget else str(options.thinking or DEFAULT)
        )
        self.budget = text_field(budget, "tokens, at least 1024")
        self._profiles = list(dict.fromkeys(filter(None, [*core.settings.profiles, start.profile.name])))
        self.profile = Choices([*self._profiles, _NO_PROFILE], start.profile.name or _NO_PROFILE)
        platform = start.profile.platform
        self.platform = Choices(
            PLATFORM_NAMES,
            platform if platform in PLATFORM_NAMES else PLATFORM_NAMES[0],
            connection_labels.PLATFORM_WORDS,
        )
        self.system = SteadyTextArea(printable(options.system), compact=True, placeholder="No system prompt")
        self.tools = ToolsPanel(core.connections.tools, options.tools)
        self._thinking_row = Row(ChatOptions.thinking.label, self.thinking)
        self._budget_row = Row("Budget", self.budget)
        self._platform_row = Row(Profile.platform.label, self.platform)
        self._account_rows = {
            name: Row(label, Button("Open…", id=name, compact=True), Note(about, classes="beside"))
            for name, (label, about) in _ACCOUNT.items()
        }
        self._verdict = Note(id="verdict")
        self._shown = start.profile
        self._warned_of_loss = False
        self._at_first = self._other_values()

    def compose(self) -> ComposeResult:
        model_rows: list[Widget] = []
        for setting in CHAT:
            if setting is ChatOptions.thinking:
                model_rows += [self._thinking_row, self._budget_row]
            elif setting in self.rows:
                model_rows.append(self.rows[setting])
        connection_rows = [Row(ProfileChoice.profile.label, self.profile), self._platform_row]
        panels = {
            "Model": VerticalScroll(*model_rows, can_focus=False),
            "System prompt": VerticalScroll(self.system, can_focus=False),
            "Tools": self.tools,
            "Connection": VerticalScroll(
                *connection_rows, *(self.rows[each] for each in _ADDRESS), can_focus=False
            ),
            "Account": VerticalScroll(*self._account_rows.values(), can_focus=False),
        }
        with self.frame("-form"):
            with TabbedContent():
                for title, panel in panels.items():
                    yield TabPane(title, panel)
            yield self._verdict
            yield buttons(chat="Apply to this chat", default="Make default", preset="Save as preset…")

    async def on_mount(self) -> None:
        await self._review()

    def on_input_changed(self) -> None:
        run_exclusively(self, "review", self._review)

    def on_choices_changed(self) -> None:
        run_exclusively(self, "review", self._review)

    async def on_input_submitted(self) -> None:
        await self.action_decide("chat")

    async def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id in _ACCOUNT:
            run_in_background(self, self._manage(event.button.id))
        else:
            await self.action_decide(next(use for use in get_args(Use) if use == event.button.id))

    async def _manage(self, name: str) -> None:
        """On the connection that the form shows."""
        from claude_tui.ui.dialogs import account

        selection = await in_thread(partial(self._selection_with, *self._changes()))
        if name == "skills":
            await account.manage_skills(self, self._core, selection)
            await self.tools.add_new_ones()
            await self._review()
        else:
            await (account.manage_files if name == "files" else account.manage_workspaces)(
                self, self._core, selection
            )

    def on_setting_row_list_wanted(self, event: SettingRow.ListWanted) -> None:
        run_in_background(
            self,
            self._pick_model() if event.row.setting is ChatOptions.model else self._pick_place(event.row),
        )

    def action_cancel(self) -> None:
        if self.system.text != self._at_first[ChatOptions.system] and not self._warned_of_loss:
            self._warned_of_loss = True
            self._verdict.say("The system prompt has changed. Esc again discards it.", is_error=True)
        else:
            super().action_cancel()

    async def action_decide(self, use: Use) -> None:
        if await self._review():
            self.answer(Decision(use, *self._changes()))

    async def _pick_model(self) -> None:
        selection = await in_thread(partial(self._selection_with, *self._changes()))
        if name := await pick_model(self, self._core, selection):
            self.rows[ChatOptions.model].control.value = name

    async def _pick_place(self, row: SettingRow) -> None:
        await connection_labels.choose_place(
            self, row, self._core.connections.platform(self._shown), self._shown
        )

    # What the user has changed

    def _other_values(self) -> Layer:
        """Unchecked, of the controls that are not made from the table."""
        mode, profile = self.thinking.value, self.profile.value
        return (
            ChatOptions.thinking.to(
                self.budget.value if mode == "budget" else None if mode == DEFAULT else mode
            )
            | ChatOptions.system.to(self.system.text)
            | ChatOptions.tools.to(self.tools.switched_on)
            | ProfileChoice.profile.to(profile if profile in self._profiles else None)
            | Profile.platform.to(self.platform.value)
        )

    def _changes(self) -> tuple[Layer, str | None]:
        now = self._other_values()
        changes = now.only(*(setting for setting in now if now[setting] != self._at_first[setting]))
        checks: list[tuple[Row, Field[Any], Callable[[str], Layer]]] = [
            (row, row.setting, row.checked) for row in self.rows.values() if row.is_changed
        ]
        if (thinking := changes[ChatOptions.thinking]) is not None:
            checks.append(
                (self._budget_row, ChatOptions.thinking, partial(ChatOptions.thinking.given, thinking))
            )
        for row, setting, checked in checks:
            try:
                changes |= checked("This")
            except UsageError as error:
                row.note.say(error.message, is_error=True)
                raise UsageError(f"The {setting.label.lower()} is not valid.") from None
        if now[ProfileChoice.profile]:
            changes = changes.without(Profile.platform)
        elif ProfileChoice.profile in changes or Profile.platform in changes:
            changes |= now.only(ProfileChoice.profile, Profile.platform)
        emptied = ChatOptions.geo in changes and restricts(self._start.options.geo)
        geo = changes[ChatOptions.geo] or (GLOBAL if emptied else None)
        return (changes | ChatOptions.geo.to(geo, "the form") if geo else changes), geo

    def _selection_with(self, changes: Layer, geo: str | None) -> ChatSettings:
        """Blocks."""
        return changed(
            self._core.connections, self._selection, OptionChange(changes, RestrictionLift(bool(geo), geo))
        )

    # What would come of it

    async def _review(self) -> bool:
        """Whether it could be sent so."""
        connections = self._core.connections
        self._budget_row.display = self.thinking.value == "budget"
        for row in (self._budget_row, *self.rows.values()):
            if row.note.has_class("-error"):
                row.note.say(None)
        try:
            changes, geo = self._changes()
            resolved = await in_thread(lambda: connections.resolve(self._selection_with(changes, geo)))
            self._show_connection(resolved.profile)
            with suppress(UsageError):  # the proposal says why, or finds a way
                self._show_lacking(
                    await in_thread(lambda: lacking(connections, resolved, self.tools.switches))
                )
            proposal = await in_thread(lambda: propose(connections, self._selection, changes, geo))
        except AppError as error:
            self._verdict.say(error.message, is_error=True)
            return False
        target, remarks = proposal.target, proposal.notices
        if proposal.question:
            remarks.insert(0, "This lifts a restriction of the chat, so you will be asked to confirm.")
        self._verdict.say(
            " ".join(remarks) or f"{target.route.model_id} · {target.place} · {target.credential}"
        )
        return True

    def _show_connection(self, profile: Profile) -> None:
        self._shown = profile
        if profile.name:
            self.platform.value = profile.platform
            self.platform.refresh()
        self._platform_row.lacking("the profile sets it; /connect adds another" if profile.name else None)
        if not profile.name:
            self._platform_row.note.say(f"{Profile.platform.flag} {profile.platform}")
        platform = self._core.connections.platform(profile)
        for name, row in self._account_rows.items():
            has = platform.features(profile)
            is_there = has.services if name == "workspaces" else has.code_execution
            row.lacking(None if is_there else f"{platform.title} has no {_ACCOUNT[name][0].lower()}")
        for setting in _ADDRESS:
            row = self.rows[setting]
            row.display = setting in platform.form_fields
            if isinstance(row.control, Input):
                row.control.placeholder = profile.layer[setting] or ""

    def _show_lacking(self, lacks: UnsupportedSettings) -> None:
        _strike_out(self._thinking_row, lacks.thinking)
        _strike_out(self.rows[ChatOptions.effort], lacks.efforts)
        self.rows[ChatOptions.geo].lacking(lacks.geo)
        self.tools.show_lacking(lacks.tools, lacks.offered)


def _strike_out(row: Row, reasons: Mapping[str, str | None]) -> None:
    missing = {option: reason for option, reason in reasons.items() if reason}
    if isinstance(choices := row.controls[0], Choices):
        choices.offer(choices.options, missing)
    why = "; ".join(dict.fromkeys(missing.values()))
    row.lacking(why if len(missing) == len(reasons) else None)
    if 0 < len(missing) < len(reasons):
        row.note.say(f"{why}.")
