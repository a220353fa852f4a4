"""The settings form. Each field is validated against the chosen model and platform as the user edits it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widget import Widget
from textual.widgets import Button, Input, TabbedContent, TabPane, Tabs

from claude_tui.chat.chat_options import propose_change
from claude_tui.chat.core import Core
from claude_tui.config.fields import CHAT_FIELDS, PLATFORM_NAMES, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import Field, Layer
from claude_tui.connections.option_changes import OptionChange, apply_option_change
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.connections.unsupported_settings import THINKING_MODES, UnsupportedSettings, find_unsupported
from claude_tui.errors import AppError, UsageError
from claude_tui.model.restrictions import GLOBAL, RestrictionLift, is_restrictive_geo
from claude_tui.text import printable
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs import connection_labels
from claude_tui.ui.dialogs.basic import make_button_row
from claude_tui.ui.dialogs.form_dialog import FormDialog
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.dialogs.tools_panel import ToolsPanel
from claude_tui.ui.widgets.form import DEFAULT, Choices, Note, Row, SettingRow, text_field
from claude_tui.ui.widgets.text_area import SteadyTextArea
from claude_tui.ui.workers import run_exclusively, run_in_background

# What the settings are for: only this chat, also the default for new chats, or also a preset.
SettingsScope = Literal["chat", "default", "preset"]

_NO_PROFILE = "environment"
_SETTINGS_WITH_CUSTOM_CONTROLS = (ChatOptions.thinking, ChatOptions.system, ChatOptions.tools)
# The rows of the Account tab, as button ID: (label, description).
_ACCOUNT_ROWS = {
    "workspaces": ("Workspaces", "  list, create, rename, archive"),
    "files": ("Uploaded files", "  list, save, delete"),
    "skills": ("Skills", "  list, or add one from a folder"),
}
_TAB_BY_SETTING: dict[Field[Any] | None, str] = {
    ChatOptions.system: "System prompt",
    ChatOptions.tools: "Tools",
    ProfileChoice.profile: "Connection",
}
_ADDRESS_FIELDS = (Profile.region, Profile.workspace, Profile.project, Profile.resource)


@dataclass(frozen=True)
class Decision:
    """The result of the settings form: what the user changed, and where the changes should apply."""

    scope: SettingsScope
    # Only the settings that the user changed, so that the others keep following the profile or the defaults.
    options: Layer
    geo: str | None  # The geography, if the user entered one.


class SettingsDialog(FormDialog[Decision]):
    """A form with tabs for a chat's model, system prompt, tools, connection and account."""

    AUTO_FOCUS = ""
    BINDINGS = [("ctrl+s,f2,enter", "decide('chat')")]

    def __init__(
        self,
        core: Core,
        chat_settings: ChatSettings,
        initial: ResolvedSettings,
        focus: Field[Any] | None,
        focused_tool: str | None,
    ) -> None:
        """Create the form. It opens at the setting `focus`, or at the switch of `focused_tool` if given."""
        super().__init__("Settings", "↑↓ move · ←→ change · Ctrl+L list · Ctrl+S apply · Esc cancel")
        self._first_setting, self._first_tool = focus, focused_tool
        self._core = core
        self._chat_settings = chat_settings
        self._initial_settings = initial
        options = initial.options
        budget = options.thinking if isinstance(options.thinking, int) else None
        self.rows = {
            setting: SettingRow(
                setting,
                options.layer[setting],
                has_list=setting in (ChatOptions.model, *connection_labels.LOCATION_FIELDS),
            )
            for setting in (*CHAT_FIELDS, *_ADDRESS_FIELDS)
            if setting not in _SETTINGS_WITH_CUSTOM_CONTROLS
        }
        thinking_mode = "budget" if budget else str(options.thinking or DEFAULT)
        self.thinking = Choices([DEFAULT, *THINKING_MODES], thinking_mode)
        self.budget = text_field(budget, "tokens, at least 1024")
        self._profile_names = list(
            dict.fromkeys(filter(None, [*core.settings.profiles, initial.profile.name]))
        )
        self.profile = Choices([*self._profile_names, _NO_PROFILE], initial.profile.name or _NO_PROFILE)
        platform = initial.profile.platform
        if platform not in PLATFORM_NAMES:
            platform = PLATFORM_NAMES[0]
        self.platform = Choices(PLATFORM_NAMES, platform, connection_labels.PLATFORM_LABELS)
        self.system = SteadyTextArea(printable(options.system), compact=True, placeholder="No system prompt")
        self.tools = ToolsPanel(core.connections.tools, core.connections.settings_file, options.tools)
        self._thinking_row = Row(ChatOptions.thinking.label, self.thinking)
        self._budget_row = Row("Budget", self.budget)
        self._platform_row = Row(Profile.platform.label, self.platform)
        self._account_rows = {
            name: Row(label, Button("Open…", id=name, compact=True), Note(description, classes="beside"))
            for name, (label, description) in _ACCOUNT_ROWS.items()
        }
        self._credential_note = Note(classes="beside")
        self._status_note = Note(id="verdict")
        self._selected_profile = initial.profile
        self._has_warned_about_discarding = False
        self._initial_custom_values = self._read_custom_controls()

    def compose(self) -> ComposeResult:
        model_rows: list[Widget] = []
        for setting in CHAT_FIELDS:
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
                *connection_rows,
                *(self.rows[setting] for setting in _ADDRESS_FIELDS),
                Row("Signed in with", self._credential_note),
                can_focus=False,
            ),
            "Account": VerticalScroll(*self._account_rows.values(), can_focus=False),
        }
        with self.make_frame("-form"):
            first_tab = _TAB_BY_SETTING.get(self._first_setting, "Model")
            with TabbedContent(initial=f"tab-{[*panels].index(first_tab)}"):
                for index, (title, panel) in enumerate(panels.items()):
                    yield TabPane(title, panel, id=f"tab-{index}")
            yield self._status_note
            yield make_button_row(chat="Apply to this chat", default="Make default", preset="Save as preset…")

    async def on_mount(self) -> None:
        await self._validate_form()
        control = self._find_first_control()
        self.set_focus(control if control.focusable else self.query_one(Tabs))
        self.system.move_cursor(self.system.document.end)

    def _find_first_control(self) -> Widget:
        """Return the control that should have the focus when the form opens."""
        switches = self.tools.switches
        first_switch = next((switch for switch in switches.values() if switch.focusable), self.tools)
        controls: dict[Field[Any], Widget] = {
            ChatOptions.thinking: self.thinking,
            ChatOptions.system: self.system,
            ChatOptions.tools: switches.get(self._first_tool or "", first_switch),
            ProfileChoice.profile: self.profile,
        }
        controls |= {setting: row.control for setting, row in self.rows.items()}
        return controls[self._first_setting] if self._first_setting else self.query_one(Tabs)

    def on_input_changed(self) -> None:
        run_exclusively(self, "review", self._validate_form)

    def on_choices_changed(self) -> None:
        run_exclusively(self, "review", self._validate_form)

    async def on_input_submitted(self) -> None:
        await self.action_decide("chat")

    async def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id in _ACCOUNT_ROWS:
            run_in_background(self, self._open_account_dialog(event.button.id))
        else:
            await self.action_decide(next(use for use in get_args(SettingsScope) if use == event.button.id))

    async def _open_account_dialog(self, name: str) -> None:
        """Open the dialog that manages the account's "workspaces", "files" or "skills", as chosen by `name`.

        The dialog uses the connection that is currently selected in this form."""
        from claude_tui.ui.dialogs import account

        chat_settings = await in_thread(partial(self._preview_settings, *self._read_changes()))
        if name == "skills":
            await account.manage_skills(self, self._core, chat_settings)
            await self.tools.add_new_tools()
            await self._validate_form()
        elif name == "files":
            await account.manage_files(self, self._core, chat_settings)
        else:
            await account.manage_workspaces(self, self._core, chat_settings)

    def on_setting_row_list_wanted(self, event: SettingRow.ListWanted) -> None:
        if event.row.setting is ChatOptions.model:
            run_in_background(self, self._pick_model())
        else:
            run_in_background(self, self._pick_location(event.row))

    def action_cancel(self) -> None:
        """Close the form without applying its changes.

        If the user has edited the system prompt, the first call only shows a warning. The next call closes
        the form.
        """
        if (
            self.system.text != self._initial_custom_values[ChatOptions.system]
            and not self._has_warned_about_discarding
        ):
            self._has_warned_about_discarding = True
            self._status_note.show_text(
                "You changed the system prompt. Press Esc again to discard the change.", is_error=True
            )
        else:
            super().action_cancel()

    async def action_decide(self, use: SettingsScope) -> None:
        """Close the form, and hand the user's changes to the code that opened it.

        If the changes are invalid, keep the form open instead. `use` says what to do with the changes: apply
        them to this chat, make them the default, or save them as a preset."""
        if await self._validate_form():
            self.close_with(Decision(use, *self._read_changes()))

    async def _pick_model(self) -> None:
        chat_settings = await in_thread(partial(self._preview_settings, *self._read_changes()))
        if name := await pick_model(self, self._core, chat_settings):
            self.rows[ChatOptions.model].control.value = name

    async def _pick_location(self, row: SettingRow) -> None:
        await connection_labels.choose_location(
            self, row, self._core.connections.platform(self._selected_profile), self._selected_profile
        )

    # Reading the form

    def _read_custom_controls(self) -> Layer:
        """Read five settings from the form: thinking, system prompt, tools, profile and platform.

        Unlike the other settings, each of these has its own kind of widget. The values are not validated.
        """
        thinking: str | None = self.thinking.value
        if thinking == "budget":
            thinking = self.budget.value
        elif thinking == DEFAULT:
            thinking = None
        profile = self.profile.value if self.profile.value in self._profile_names else None
        return (
            ChatOptions.thinking.to_layer(thinking)
            | ChatOptions.system.to_layer(self.system.text)
            | ChatOptions.tools.to_layer(self.tools.enabled_tools)
            | ProfileChoice.profile.to_layer(profile)
            | Profile.platform.to_layer(self.platform.value)
        )

    def _read_changes(self) -> tuple[Layer, str | None]:
        """Return `(settings that the user changed in the form, new geography)`.

        The geography is where requests must run, such as "eu". It is None if the user did not change it. If a
        value is invalid, show the error in the form and raise `UsageError`.
        """
        current = self._read_custom_controls()
        changes = current.only(
            *(setting for setting in current if current[setting] != self._initial_custom_values[setting])
        )
        checks: list[tuple[Row, Field[Any], Callable[[str], Layer]]] = [
            (row, row.setting, row.to_validated_layer) for row in self.rows.values() if row.is_changed
        ]
        thinking = changes[ChatOptions.thinking]
        if thinking is not None:
            checks.append(
                (
                    self._budget_row,
                    ChatOptions.thinking,
                    partial(ChatOptions.thinking.validate_to_layer, thinking),
                )
            )
        for row, setting, validate in checks:
            try:
                changes |= validate("This")
            except UsageError as error:
                row.note.show_text(error.message, is_error=True)
                raise UsageError(f"The {setting.label.lower()} is not valid.") from None
        if current[ProfileChoice.profile]:
            changes = changes.without(Profile.platform)
        elif ProfileChoice.profile in changes or Profile.platform in changes:
            changes |= current.only(ProfileChoice.profile, Profile.platform)
        replaces_restriction = ChatOptions.geo in changes and is_restrictive_geo(
            self._initial_settings.options.geo
        )
        geo = changes[ChatOptions.geo] or None
        if geo is None and replaces_restriction:
            geo = GLOBAL  # The user has emptied the field, which means that requests may run anywhere.
        if geo:
            changes |= ChatOptions.geo.to_layer(geo, "the form")
        return changes, geo

    def _preview_settings(self, changes: Layer, geo: str | None) -> ChatSettings:
        """Return the chat's settings as they would be with the given changes.

        `geo` is the area where the user now wants requests to run, such as "eu". Pass None to keep the
        current area.

        This method does blocking I/O, so call it off the event loop.
        """
        return apply_option_change(
            self._core.connections,
            self._chat_settings,
            OptionChange(changes, RestrictionLift(bool(geo), geo)),
        )

    # Validating the form

    async def _validate_form(self) -> bool:
        """Validate the form, and show either the error or a summary in the form's status line.

        Return True if a request could be sent with the form's settings."""
        connections = self._core.connections
        self._budget_row.display = self.thinking.value == "budget"
        for row in (self._budget_row, *self.rows.values()):
            if row.note.has_class("-error"):
                row.note.show_text(None)
        try:
            changes, geo = self._read_changes()
            resolved = await in_thread(lambda: connections.resolve(self._preview_settings(changes, geo)))
            self._show_connection(resolved.profile)
            with suppress(UsageError):  # `propose`, below, either reports the error or works around it.
                unsupported = await in_thread(
                    lambda: find_unsupported(connections, resolved, self.tools.switches)
                )
                self._show_unsupported(unsupported)
            proposal = await in_thread(lambda: propose_change(connections, self._chat_settings, changes, geo))
        except AppError as error:
            self._credential_note.show_text(None)
            self._status_note.show_text(error.message, is_error=True)
            return False
        target = proposal.target
        remarks = proposal.notices
        if proposal.question:
            remarks.insert(0, "This removes a restriction from the chat, so you will be asked to confirm.")
        self._credential_note.show_text(target.credential_source)
        self._status_note.show_text(
            " ".join(remarks) or f"{target.route.model_id} · {target.connection_label}"
        )
        return True

    def _show_connection(self, profile: Profile) -> None:
        """Update the form's Connection and Account tabs to match `profile`."""
        self._selected_profile = profile
        if profile.name:
            self.platform.value = profile.platform
            self.platform.refresh()
            self._platform_row.set_unavailable_reason("set by the profile; add another with /connect")
        else:
            self._platform_row.set_unavailable_reason(None)
            self._platform_row.note.show_text(f"{Profile.platform.flag} {profile.platform}")
        platform = self._core.connections.platform(profile)
        for name, row in self._account_rows.items():
            features = platform.features(profile)
            is_supported = features.services if name == "workspaces" else features.code_execution
            if is_supported:
                row.set_unavailable_reason(None)
            else:
                row.set_unavailable_reason(f"{platform.title} has no {_ACCOUNT_ROWS[name][0].lower()}")
        for setting in _ADDRESS_FIELDS:
            row = self.rows[setting]
            row.display = setting in platform.form_fields
            if isinstance(row.control, Input):
                row.control.placeholder = profile.layer[setting] or ""

    def _show_unsupported(self, unsupported: UnsupportedSettings) -> None:
        """Mark the options and tools that the chosen model or platform does not support."""
        _mark_unsupported_options(self._thinking_row, unsupported.thinking)
        _mark_unsupported_options(self.rows[ChatOptions.effort], unsupported.efforts)
        self.rows[ChatOptions.geo].set_unavailable_reason(unsupported.geo)
        for setting, reason in unsupported.switches.items():
            row = self.rows[setting]
            row.set_unavailable_reason(reason)
            row.control.disabled &= row.control.value == "false"  # It can always be turned off.
            if not reason and row.control.value == "true":
                row.note.show_text(f"{setting.help}.")
        self.tools.show_unsupported(unsupported.tools, unsupported.tool_support)


def _mark_unsupported_options(row: Row, reasons: Mapping[str, str | None]) -> None:
    """In one row of the settings form, strike out the unsupported options and show the reasons.

    If no option is supported, disable the whole row. `reasons` maps each option to the reason why it is
    unsupported, or to None if it is supported."""
    unsupported = {option: reason for option, reason in reasons.items() if reason}
    control = row.controls[0]
    if isinstance(control, Choices):
        control.set_options(control.options, unsupported)
    explanation = "; ".join(dict.fromkeys(unsupported.values()))
    if len(unsupported) == len(reasons):
        row.set_unavailable_reason(explanation)
    else:
        row.set_unavailable_reason(None)
        if unsupported:
            row.note.show_text(f"{explanation}.")
