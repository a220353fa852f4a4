"""The form that creates or edits a connection profile."""

from functools import partial
from typing import Any

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widget import Widget
from textual.widgets import Button, Input

from claude_tui.config.fields import CHAT_FIELDS, ChatOptions, Profile
from claude_tui.config.layers import EMPTY_LAYER, Field, Layer
from claude_tui.connections import profiles
from claude_tui.connections.profiles import ProfileEdit
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, KeyringAccessError, UsageError
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.foundry import extract_resource_name
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs import connection_labels
from claude_tui.ui.dialogs.basic import make_button_row
from claude_tui.ui.dialogs.doctor import DoctorDialog
from claude_tui.ui.dialogs.form_dialog import FormDialog
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.widgets.form import Choices, Note, Row, SettingRow, text_field
from claude_tui.ui.workers import run_exclusively, show_dialog

_FEDERATION_FIELDS = (Profile.federation_rule, Profile.organization, Profile.service_account)
_FIELDS_BY_SIGN_IN = {
    "wif-sts": (*_FEDERATION_FIELDS, Profile.aws_profile, Profile.region),
    "wif-file": (*_FEDERATION_FIELDS, Profile.token_file),
}
_THIS_RUN = "this run only"
_KEY_SOURCE_FIELDS: dict[str, Field[Any]] = {
    "keyring": Profile.keyring,
    "variable": Profile.key_env,
    "command": Profile.key_command,
}
_KEY_SOURCE_LABELS = {
    "keyring": "OS keyring",
    "variable": "A variable",
    "command": "A command",
    _THIS_RUN: "This run only",
}


def _list_form_fields() -> list[Field[Any]]:
    """Return every setting that some platform or sign-in method needs, in the order of the form's rows."""
    needed: set[Field[Any]] = set()
    for platform in PLATFORMS.values():
        needed.update(platform.form_fields)
    for sign_in_fields in _FIELDS_BY_SIGN_IN.values():
        needed.update(sign_in_fields)
    ordered = [Profile.key_env, Profile.key_command]
    ordered += [setting for setting in Profile.fields() if setting in needed]
    # The geography goes next to the other settings that say where requests are sent.
    ordered.insert(ordered.index(Profile.resource) + 1, ChatOptions.geo)
    return [*ordered, Profile.base_url]


FORM_FIELDS = _list_form_fields()


class ConnectionDialog(FormDialog[str]):
    """A form that edits and saves a connection profile. Its result is the name of the saved profile.

    The form shows only the fields that the chosen platform and sign-in method need.
    """

    AUTO_FOCUS = ""
    BINDINGS = [("ctrl+s", "save")]

    def __init__(
        self, connections: Connections, name: str, values: Layer, focus: Field[Any] | None = None
    ) -> None:
        super().__init__("Connection", "↑↓ move · ←→ change · Ctrl+L list · Ctrl+S save · Esc cancel")
        self._first_setting = focus
        self._connections = connections
        self._original_name = name
        profile = Profile(values)
        platform = PLATFORMS[profile.platform]
        key_source = next((source for source, setting in _KEY_SOURCE_FIELDS.items() if values[setting]), None)
        default_auth = "key" if key_source else platform.auth_methods[0]
        default_key_source = _THIS_RUN if profile.auth == "key" else "keyring"
        self.profile_name = text_field(name)
        self.platform = Choices(list(PLATFORMS), platform.name, connection_labels.PLATFORM_LABELS)
        self.auth = Choices(
            platform.auth_methods, profile.auth or default_auth, connection_labels.SIGN_IN_LABELS
        )
        self.key_source = Choices(
            [*_KEY_SOURCE_FIELDS, _THIS_RUN], key_source or default_key_source, _KEY_SOURCE_LABELS
        )
        key_placeholder = "unchanged" if profile.keyring else "paste it here"
        self.key = text_field(None, key_placeholder, password=True)
        self._auth_row = Row(Profile.auth.label, self.auth)
        self._platform_row = Row(Profile.platform.label, self.platform)
        self._key_source_row = Row("Store key in", self.key_source)
        self._key_row = Row("Key", self.key)
        self.rows = {
            setting: SettingRow(
                setting, values[setting], has_list=setting in connection_labels.LOCATION_FIELDS
            )
            for setting in FORM_FIELDS
        }
        self._status_note = Note(id="verdict")
        self._initial_fields = self._list_applicable_fields()

    def compose(self) -> ComposeResult:
        top_rows = [Row("Name", self.profile_name), self._platform_row, self._auth_row]
        with self.make_frame("-form"):
            yield VerticalScroll(
                *top_rows, self._key_source_row, self._key_row, *self.rows.values(), can_focus=False
            )
            yield self._status_note
            yield make_button_row(save="Save and use", test="Test")

    async def on_mount(self) -> None:
        self._update_rows()
        # Validate first, because the height of the status note decides how far the form must scroll.
        await self._validate_form()
        controls: dict[Field[Any] | None, Widget] = {Profile.platform: self.platform, Profile.auth: self.auth}
        if self._key_source_row.display:
            controls |= dict.fromkeys(_KEY_SOURCE_FIELDS.values(), self.key_source)
        controls |= {setting: row.control for setting, row in self.rows.items() if row.display}
        (controls.get(self._first_setting) or self._find_first_empty_field()).focus()
        if self._first_setting and self._first_setting not in controls:
            self.notify(
                f"“{self._first_setting.label}” applies only to a different platform or sign-in method."
            )

    def _find_first_empty_field(self) -> Widget:
        """Return the first required field that is still empty.

        If all required fields are filled in, return the field for the profile's name.
        """
        saved = self._connections.settings.profiles.get(self._original_name, EMPTY_LAYER)
        if self._has_key_field and not saved[Profile.keyring]:
            return self.key
        needed = {
            *PLATFORMS[self.platform.value].required_fields,
            *_FIELDS_BY_SIGN_IN.get(self.auth.value, ()),
            *_KEY_SOURCE_FIELDS.values(),
        }
        needed -= {Profile.service_account, Profile.aws_profile}
        for setting, row in self.rows.items():
            if setting in needed and row.display and not row.entered_text:
                return row.control
        return self.profile_name

    def on_input_changed(self) -> None:
        run_exclusively(self, "review", self._validate_form)

    def on_choices_changed(self) -> None:
        self._update_rows()
        run_exclusively(self, "review", self._validate_form)

    def on_input_submitted(self) -> None:
        self.action_save()

    def action_save(self) -> None:
        # Cancel any running validation, because its message would replace the message from saving.
        self.workers.cancel_group(self, "review")
        run_exclusively(self, "button", self._save)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id == "save":
            self.action_save()
        else:
            run_exclusively(self, "button", self._test_connection)

    def on_setting_row_list_wanted(self, event: SettingRow.ListWanted) -> None:
        if event.row.setting is Profile.workspace:
            run_exclusively(self, "button", self._pick_workspace)
        else:
            run_exclusively(self, "button", partial(self._pick_location, event.row))

    # Reading the form

    def _list_applicable_fields(self) -> set[Field[Any]]:
        """Return the settings that apply to the chosen platform, sign-in method and source of the API key."""
        auth = self.auth.value
        applicable = {
            *PLATFORMS[self.platform.value].form_fields,
            *_FIELDS_BY_SIGN_IN.get(auth, ()),
            ChatOptions.geo,
            Profile.base_url,
        }
        if auth == "key":
            applicable.discard(Profile.aws_profile)
            if key_setting := _KEY_SOURCE_FIELDS.get(self.key_source.value):
                applicable.add(key_setting)
        return applicable

    @property
    def _has_key_field(self) -> bool:
        """True if the user types the API key itself into this form.

        False if, for example, the key comes from an environment variable or a command.
        """
        return self.auth.value == "key" and self.key_source.value in ("keyring", _THIS_RUN)

    def _get_preserved_values(self, name: str) -> Layer:
        """Return the saved settings of the connection `name` that have no field in this form.

        They must be saved again with the form's values, or they would be lost. Settings that do not suit the
        chosen platform or sign-in method are left out.
        """
        saved = (
            self._connections.settings.profiles.get(name, EMPTY_LAYER)
            if name == self._original_name
            else EMPTY_LAYER
        )
        if saved[Profile.platform] != self.platform.value:
            # The user has changed the platform, so keep only the settings that apply to any platform.
            return saved.only(*CHAT_FIELDS, Profile.ca_file, Profile.proxy).without(ChatOptions.geo)
        auth = self.auth.value
        saved_auth = saved[Profile.auth] or auth
        keeps_sign_in = auth != "key" and auth == saved_auth
        # A sign-in method other than an API key may use the keyring too, for AWS access keys.
        replaced = () if keeps_sign_in else profiles.KEY_SOURCES
        return saved.without(*self._initial_fields, *self._list_applicable_fields(), *replaced)

    def _read_form(self) -> ProfileEdit:
        """Return the profile as the form describes it. Raise `UsageError` if a value is invalid."""
        name = self.profile_name.value.strip()
        applicable = self._list_applicable_fields()
        values = (
            self._get_preserved_values(name)
            | Profile.platform.to_layer(self.platform.value)
            | Profile.auth.to_layer(self.auth.value)
        )
        for setting, row in self.rows.items():
            if setting in applicable and row.entered_text:
                typed = (
                    extract_resource_name(row.entered_text)
                    if setting is Profile.resource
                    else row.entered_text
                )
                values |= setting.parse_to_layer(typed, setting.label)
        if Profile.keyring in applicable:
            values |= Profile.keyring.to_layer(True)
        key = None
        if self._has_key_field:
            key = self.key.value.strip() or None
        return ProfileEdit(name, values, key)

    # Updating, testing and saving

    def _update_rows(self) -> None:
        """Show only the form's rows that apply to the chosen platform and sign-in method.

        Also update the notes and the placeholder text that depend on those two choices.
        """
        platform = PLATFORMS[self.platform.value]
        self.auth.set_options(platform.auth_methods)
        applicable = self._list_applicable_fields()
        for setting, row in self.rows.items():
            row.display = setting in applicable
        self._key_source_row.display = self.auth.value == "key"
        self._key_row.display = self._has_key_field
        self._platform_row.note.show_text(f"{Profile.platform.flag} {platform.name}")
        self._auth_row.note.show_text(f"{Profile.auth.flag} {self.auth.value}")
        self.rows[Profile.workspace].list_button.display = platform.can_list_workspaces
        workspace_field = self.rows[Profile.workspace].control
        if isinstance(workspace_field, Input):
            workspace_field.placeholder = "wrkspc_..." if platform.cloud else "optional"

    async def _validate_form(self) -> None:
        """Show the URL that requests would go to, or the error if the form is invalid."""

        def find_request_url(edit: ProfileEdit) -> str:
            resolved = profiles.resolve_unsaved(self._connections, edit)
            profile = resolved.profile
            platform = PLATFORMS[profile.platform]
            platform.validate_profile(profile)
            route = self._connections.route(profile, resolved.options.model, resolved.options.geo)
            return platform.build_message_request(profile, route, {}, ()).url

        try:
            edit = self._read_form()
            url = await in_thread(lambda: find_request_url(edit))
            self._status_note.show_text(f"Requests go to {url}")
        except AppError as error:
            self._status_note.show_text(error.message, is_error=True)

    async def _test_connection(self) -> None:
        """Open the connection test for the form's values, without saving them."""
        connections = self._connections
        edit = self._read_form()

        def connect() -> tuple[Connections, Target]:
            return connections, connections.build_target(profiles.resolve_unsaved(connections, edit))

        await self.app.push_screen(DoctorDialog(connect))

    async def _pick_location(self, row: SettingRow) -> None:
        region = self.rows[Profile.region].entered_text or None
        deployment_geo = self.rows[Profile.deployment_geo].entered_text or None
        profile = Profile(Profile.region.to_layer(region) | Profile.deployment_geo.to_layer(deployment_geo))
        await connection_labels.choose_location(self, row, PLATFORMS[self.platform.value], profile)

    async def _pick_workspace(self) -> None:
        """Fetch the workspaces with the form's credentials, and let the user choose one."""
        connections = self._connections
        workspace_field = self.rows[Profile.workspace].control
        try:
            edit = self._read_form()
            client = await in_thread(
                lambda: connections.client(profiles.resolve_unsaved(connections, edit).profile)
            )
            await client.prepare()
            workspaces = await client.platform.list_workspaces(client.profile, client.fetch)
        except AppError as error:
            self._status_note.show_text(
                f"Could not list the workspaces. Type the workspace ID instead. {error.message}",
                is_error=True,
            )
            workspace_field.focus()
            return
        entries = [
            Entry(workspace["id"], str(workspace.get("name") or workspace["id"]), workspace["id"])
            for workspace in workspaces
        ]
        if chosen := await show_dialog(self, Picker("Workspace", entries, allow_custom_value=True)):
            workspace_field.value = chosen

    async def _save(self) -> None:
        """Save the profile and close the dialog, or show the error and keep the dialog open."""
        try:
            edit = self._read_form()
            self._check_name_and_key(edit)
            if edit.key and edit.values[Profile.keyring]:
                self._status_note.show_text("Storing the key in the keyring …")
            for notice in await in_thread(lambda: profiles.save(self._connections, edit)):
                self.notify(notice)
        except KeyringAccessError as error:
            self.key_source.value = _THIS_RUN
            self._update_rows()
            self.key_source.refresh()
            advice = (
                "Nothing was stored. Save again to use the key for this run only, or choose a variable or"
                " a command."
            )
            self._status_note.show_text(f"{error.message} {advice}", is_error=True)
        except AppError as error:
            self._status_note.show_text(error.message, is_error=True)
        else:
            self.close_with(edit.name)

    def _check_name_and_key(self, edit: ProfileEdit) -> None:
        """Raise `UsageError` if the name in `edit` is already taken, or if a required API key is missing."""
        saved = self._connections.settings.profiles.get(edit.name, EMPTY_LAYER)
        profile = Profile(edit.values)
        if saved and edit.name != self._original_name:
            raise UsageError(f"A profile named {edit.name} already exists.")
        is_stored = profile.keyring and saved[Profile.keyring] and saved[Profile.platform] == profile.platform
        if profile.auth == "key" and not (edit.key or is_stored or profile.key_env or profile.key_command):
            missing = {"variable": "the variable's name", "command": "the command that prints the key"}
            raise UsageError(f"Enter {missing.get(self.key_source.value, 'an API key')}.")
