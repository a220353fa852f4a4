"""The form for a profile. It shows only what the chosen platform and sign-in need."""

from functools import partial
from typing import Any

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widget import Widget
from textual.widgets import Button, Input

from claude_tui.config.fields import CHAT, ChatOptions, Profile
from claude_tui.config.layers import EMPTY, Field, Layer
from claude_tui.connections import profiles
from claude_tui.connections.profiles import ProfileEdit
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, KeyringAccessError, UsageError
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.foundry import resource_in
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs import connection_labels
from claude_tui.ui.dialogs.basic import Dialog, buttons
from claude_tui.ui.dialogs.doctor import DoctorDialog
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.widgets.form import Choices, Note, Row, SettingRow, text_field
from claude_tui.ui.workers import run_exclusively, show_dialog

_FEDERATION = (Profile.federation_rule, Profile.organization, Profile.service_account)
_FOR_SIGN_IN = {
    "wif-sts": (*_FEDERATION, Profile.aws_profile, Profile.region),
    "wif-file": (*_FEDERATION, Profile.token_file),
}
_THIS_RUN = "this run only"
_KEY_PLACES: dict[str, Field[Any]] = {
    "keyring": Profile.keyring,
    "variable": Profile.key_env,
    "command": Profile.key_command,
}
_PLACE_WORDS = {
    "keyring": "OS keyring",
    "variable": "A variable",
    "command": "A command",
    _THIS_RUN: "This run only",
}


def _form_fields() -> list[Field[Any]]:
    """Those that any platform or sign-in asks for, in the table's order."""
    asked = {
        each
        for group in (*(p.form_fields for p in PLATFORMS.values()), *_FOR_SIGN_IN.values())
        for each in group
    }
    ordered = [Profile.key_env, Profile.key_command, *(each for each in Profile.fields() if each in asked)]
    ordered.insert(ordered.index(Profile.resource) + 1, ChatOptions.geo)  # with the rest of the address
    return [*ordered, Profile.base_url]


class ConnectionDialog(Dialog[str]):
    """The answer is the name of the saved profile."""

    AUTO_FOCUS = ""
    BINDINGS = [("ctrl+s", "save")]

    def __init__(self, connections: Connections, name: str, values: Layer) -> None:
        super().__init__("Connection", "←→ ↓ choose · Tab next · Ctrl+S saves · Esc cancels")
        self._connections, self._opened_as = connections, name
        profile = Profile(values)
        platform = PLATFORMS[profile.platform]
        place = next((place for place, setting in _KEY_PLACES.items() if values[setting]), None)
        self.profile_name = text_field(name)
        self.platform = Choices(list(PLATFORMS), platform.name, connection_labels.PLATFORM_WORDS)
        self.auth = Choices(
            platform.auth_methods,
            profile.auth or ("key" if place else platform.auth_methods[0]),
            connection_labels.SIGN_IN_WORDS,
        )
        self.key_place = Choices(
            [*_KEY_PLACES, _THIS_RUN],
            place or (_THIS_RUN if profile.auth == "key" else "keyring"),
            _PLACE_WORDS,
        )
        self.key = text_field(None, "unchanged" if profile.keyring else "paste it here", password=True)
        self._auth_row = Row(Profile.auth.label, self.auth)
        self._platform_row = Row(Profile.platform.label, self.platform)
        self._place_row, self._key_row = Row("Keep key in", self.key_place), Row("Key", self.key)
        self.rows = {
            setting: SettingRow(setting, values[setting], has_list=setting in connection_labels.WITH_A_LIST)
            for setting in _form_fields()
        }
        self._verdict = Note(id="verdict")
        self._shown_at_first = self._wanted()

    def compose(self) -> ComposeResult:
        first = [Row("Name", self.profile_name), self._platform_row, self._auth_row]
        with self.frame("-form"):
            yield VerticalScroll(*first, self._place_row, self._key_row, *self.rows.values(), can_focus=False)
            yield self._verdict
            yield buttons(save="Save and use", test="Test")

    async def on_mount(self) -> None:
        self._arrange()
        await self._review()  # its rows decide how far the form must scroll
        self._first_to_fill_in().focus()

    def _first_to_fill_in(self) -> Widget:
        saved = self._connections.settings.profiles.get(self._opened_as, EMPTY)
        if self._takes_a_key and not saved[Profile.keyring]:
            return self.key
        needed = {
            *PLATFORMS[self.platform.value].required,
            *_FOR_SIGN_IN.get(self.auth.value, ()),
            *_KEY_PLACES.values(),
        }
        needed -= {Profile.service_account, Profile.aws_profile}
        empty = (
            row for setting, row in self.rows.items() if setting in needed and row.display and not row.typed
        )
        return next((row.control for row in empty), self.profile_name)

    def on_input_changed(self) -> None:
        run_exclusively(self, "review", self._review)

    def on_choices_changed(self) -> None:
        self._arrange()
        run_exclusively(self, "review", self._review)

    def on_input_submitted(self) -> None:
        self.action_save()

    def action_save(self) -> None:
        self.workers.cancel_group(self, "review")  # its verdict would replace that of the save
        run_exclusively(self, "button", self._save)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id == "save":
            self.action_save()
        else:
            run_exclusively(self, "button", self._test)

    def on_setting_row_list_wanted(self, event: SettingRow.ListWanted) -> None:
        is_workspace = event.row.setting is Profile.workspace
        run_exclusively(
            self, "button", self._pick_workspace if is_workspace else partial(self._pick_place, event.row)
        )

    # What is filled in

    def _wanted(self) -> set[Field[Any]]:
        auth = self.auth.value
        wanted = {
            *PLATFORMS[self.platform.value].form_fields,
            *_FOR_SIGN_IN.get(auth, ()),
            ChatOptions.geo,
            Profile.base_url,
        }
        if auth == "key":
            wanted.discard(Profile.aws_profile)
            if place := _KEY_PLACES.get(self.key_place.value):
                wanted.add(place)
        return wanted

    @property
    def _takes_a_key(self) -> bool:
        return self.auth.value == "key" and self.key_place.value in ("keyring", _THIS_RUN)

    def _standing(self, name: str) -> Layer:
        """What stays of the saved profile: all that the form never showed, unless the platform changes."""
        saved = self._connections.settings.profiles.get(name, EMPTY) if name == self._opened_as else EMPTY
        if saved[Profile.platform] != self.platform.value:
            return saved.only(*CHAT, Profile.ca_file, Profile.proxy).without(ChatOptions.geo)
        keeps_its_sign_in = self.auth.value != "key" and self.auth.value == (
            saved[Profile.auth] or self.auth.value
        )
        # With another sign-in, the keyring may hold AWS access keys.
        replaced = () if keeps_its_sign_in else profiles.KEY_SOURCES
        return saved.without(*self._shown_at_first, *self._wanted(), *replaced)

    def _edit(self) -> ProfileEdit:
        name, wanted = self.profile_name.value.strip(), self._wanted()
        values = (
            self._standing(name) | Profile.platform.to(self.platform.value) | Profile.auth.to(self.auth.value)
        )
        for setting, row in self.rows.items():
            if setting in wanted and row.typed:
                typed = resource_in(row.typed) if setting is Profile.resource else row.typed
                values |= setting.typed(typed, setting.label)
        if Profile.keyring in wanted:
            values |= Profile.keyring.to(True)
        return ProfileEdit(name, values, (self.key.value.strip() or None) if self._takes_a_key else None)

    # What would come of it

    def _arrange(self) -> None:
        platform = PLATFORMS[self.platform.value]
        self.auth.offer(platform.auth_methods)
        wanted = self._wanted()
        for setting, row in self.rows.items():
            row.display = setting in wanted
        self._place_row.display, self._key_row.display = self.auth.value == "key", self._takes_a_key
        self._platform_row.note.say(f"{Profile.platform.flag} {platform.name}")
        self._auth_row.note.say(f"{Profile.auth.flag} {self.auth.value}")
        self.rows[Profile.workspace].list_button.display = platform.lists_workspaces
        if isinstance(box := self.rows[Profile.workspace].control, Input):
            box.placeholder = "wrkspc_..." if platform.cloud else "optional"

    async def _review(self) -> None:
        def url_of(edit: ProfileEdit) -> str:
            resolved = profiles.try_out(self._connections, edit)
            profile, platform = resolved.profile, PLATFORMS[resolved.profile.platform]
            platform.check(profile)
            route = self._connections.route(profile, resolved.options.model, resolved.options.geo)
            return platform.message_call(profile, route, {}, ()).url

        try:
            edit = self._edit()
            self._verdict.say(f"Requests go to {await in_thread(lambda: url_of(edit))}")
        except AppError as error:
            self._verdict.say(error.message, is_error=True)

    async def _test(self) -> None:
        connections, edit = self._connections, self._edit()

        def connect() -> tuple[Connections, Target]:
            return connections, connections.target_for(profiles.try_out(connections, edit))

        await self.app.push_screen(DoctorDialog(connect))

    async def _pick_place(self, row: SettingRow) -> None:
        region, declared = self.rows[Profile.region], self.rows[Profile.deployment_geo]
        typed = Profile.region.to(region.typed or None) | Profile.deployment_geo.to(declared.typed or None)
        await connection_labels.choose_place(self, row, PLATFORMS[self.platform.value], Profile(typed))

    async def _pick_workspace(self) -> None:
        connections, box = self._connections, self.rows[Profile.workspace].control
        try:
            edit = self._edit()
            client = await in_thread(lambda: connections.client(profiles.try_out(connections, edit).profile))
            await client.prepare()
            listed = await client.platform.list_workspaces(client.profile, client.fetch)
        except AppError as error:
            self._verdict.say(f"The list is not available, so type the ID. {error.message}", is_error=True)
            box.focus()
            return
        entries = [Entry(entry["id"], str(entry.get("name") or entry["id"]), entry["id"]) for entry in listed]
        if chosen := await show_dialog(self, Picker("Workspace", entries, takes_typed=True)):
            box.value = chosen

    async def _save(self) -> None:
        try:
            edit = self._edit()
            self._check_name_and_key(edit)
            if edit.key and edit.values[Profile.keyring]:
                self._verdict.say("Storing the key in the keyring …")
            for notice in await in_thread(lambda: profiles.save(self._connections, edit)):
                self.notify(notice)
        except KeyringAccessError as error:
            self.key_place.value = _THIS_RUN
            self._arrange()
            self.key_place.refresh()
            advice = "Nothing was stored. Save again for this run only, or choose a variable or a command."
            self._verdict.say(f"{error.message} {advice}", is_error=True)
        except AppError as error:
            self._verdict.say(error.message, is_error=True)
        else:
            self.answer(edit.name)

    def _check_name_and_key(self, edit: ProfileEdit) -> None:
        saved, profile = self._connections.settings.profiles.get(edit.name, EMPTY), Profile(edit.values)
        if saved and edit.name != self._opened_as:
            raise UsageError(f"There is a profile {edit.name} already.")
        is_stored = profile.keyring and saved[Profile.keyring] and saved[Profile.platform] == profile.platform
        if profile.auth == "key" and not (edit.key or is_stored or profile.key_env or profile.key_command):
            raise UsageError("The key is missing.")
