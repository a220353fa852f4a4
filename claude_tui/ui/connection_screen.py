"""The form for a profile. It shows only what the chosen platform and sign-in need."""

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widgets import Button

from claude_tui.chat import profiles
from claude_tui.chat.workspace import Workspace
from claude_tui.config import fields
from claude_tui.errors import KeyringProblem, Problem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.foundry import resource_in
from claude_tui.threads import in_thread
from claude_tui.ui.canvas import app_of
from claude_tui.ui.dialogs import Dialog, buttons
from claude_tui.ui.doctor_dialog import DoctorDialog
from claude_tui.ui.form import Choices, Note, Row, text_field
from claude_tui.ui.picker import Entry, Picker

_FIELDS = {
    "key_env": ("Variable", "its name, such as MY_CLAUDE_KEY"),
    "key_command": ("Command", "prints the key, such as: pass show claude"),
    "aws_profile": ("AWS profile", "the default chain"),
    "project": ("Project", "the credential's own"),
    "region": ("Region", ""),
    "workspace": ("Workspace", "wrkspc_..."),
    "resource": ("Resource", "its name, or paste a URL from the portal"),
    "federation_rule": ("Rule ID", "fdrl_..."),
    "organization": ("Organization", "its ID"),
    "service_account": ("Service account", "optional"),
    "token_file": ("Token file", "path of the projected token"),
    "token_command": ("Token command", "optional, in place of the default credentials"),
    "guardrail": ("Guardrail", "optional ID or ARN"),
    "guardrail_version": ("Its version", "a number or DRAFT"),
    "deployment_geo": ("Runs in", "optional: the deployment's geography"),
    "base_url": ("Base URL", "optional: a gateway or private endpoint"),
}
_FEDERATION = ("federation_rule", "organization", "service_account")
_FOR_SIGN_IN = {"wif-sts": (*_FEDERATION, "aws_profile", "region"), "wif-file": (*_FEDERATION, "token_file")}
_KEY_PLACES = {"keyring": "keyring", "variable": "key_env", "command": "key_command", "this run only": ""}


class ConnectionScreen(Dialog[str]):
    """The answer is the name of the saved profile."""

    AUTO_FOCUS = ""
    BINDINGS = [("ctrl+s", "save")]

    def __init__(self, workspace: Workspace, name: str, values: Json) -> None:
        super().__init__("Connection", "←→ choose · Tab next · Ctrl+S saves · Esc cancels")
        self._workspace, self._opened_as = workspace, name
        platform = PLATFORMS[values["platform"]]
        place = next((place for place, key in _KEY_PLACES.items() if values.get(key)), None)
        self.profile_name = text_field(name)
        self.platform = Choices(list(PLATFORMS), platform.name)
        self.auth = Choices(
            platform.auth_methods, values.get("auth") or ("key" if place else platform.auth_methods[0])
        )
        usual = "this run only" if values.get("auth") == "key" else "keyring"
        self.key_place = Choices(list(_KEY_PLACES), place or usual)
        self.key = text_field(None, "unchanged" if values.get("keyring") else "paste it here", password=True)
        self.texts = {key: text_field(values.get(key), hint) for key, (_, hint) in _FIELDS.items()}
        self._list_workspaces = Button("List…", id="workspaces", compact=True)
        self.rows = {
            "name": Row("Name", self.profile_name),
            "platform": Row("Platform", self.platform),
            "auth": Row("Sign in by", self.auth),
            "key_place": Row("Keep key in", self.key_place),
            "key": Row("Key", self.key),
            **{key: Row(label, self.texts[key]) for key, (label, _) in _FIELDS.items()},
        }
        self.rows["workspace"] = Row("Workspace", self.texts["workspace"], self._list_workspaces)
        self._verdict = Note(id="verdict")

    def compose(self) -> ComposeResult:
        with self.frame("-form"):
            yield VerticalScroll(*self.rows.values(), can_focus=False)
            yield self._verdict
            yield buttons(save="Save and use", test="Test")

    def on_mount(self) -> None:
        self._review()
        shown = (key for key, row in self.rows.items() if row.display and (key == "key" or key in _FIELDS))
        first_empty = next((key for key in shown if key == "key" or not self.texts[key].value), "name")
        self.rows[first_empty].controls[0].focus()

    def on_input_changed(self) -> None:
        self._review()

    def on_choices_changed(self) -> None:
        self._review()

    def on_input_submitted(self) -> None:
        self.action_save()

    def action_save(self) -> None:
        self.run_worker(self._save(), exclusive=True)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id == "save":
            self.action_save()
        elif event.button.id == "test":
            self.app.push_screen(DoctorDialog(lambda: self._workspace.target(self._given())))
        else:
            self.run_worker(self._pick_workspace(), exclusive=True)

    def _wanted(self) -> set[str]:
        auth, place = self.auth.value, _KEY_PLACES[self.key_place.value]
        wanted = {*PLATFORMS[self.platform.value].form_fields, *_FOR_SIGN_IN.get(auth, ()), "base_url"}
        if auth == "key":
            wanted = wanted - {"aws_profile"} | {"key_place", place if place in _FIELDS else "key"}
        return wanted | {"name", "platform", "auth"}

    def _saved(self) -> Json:
        """The profile that is being changed, unless the form has moved to another name or platform."""
        saved = self._workspace.settings.profiles.get(self._opened_as, {})
        same = (
            self.profile_name.value.strip() == self._opened_as
            and saved.get("platform") == self.platform.value
        )
        return saved if same else {}

    def _values(self) -> Json:
        """Every field of the form, None where it is empty or hidden."""
        wanted = self._wanted()
        values: Json = {"platform": self.platform.value, "auth": self.auth.value}
        for key, field in self.texts.items():
            typed = field.value.strip() if key in wanted else ""
            typed = resource_in(typed) if key == "resource" else typed
            values[key] = fields.checked(key, typed, _FIELDS[key][0]) if typed else None
        if self.auth.value == "key":
            values["keyring"] = self.key_place.value == "keyring" or None
        elif self._saved().get("auth") != self.auth.value:  # else it may hold AWS access keys
            values["keyring"] = None
        return values

    def _typed_key(self) -> str | None:
        return self.key.value.strip() or None if "key" in self._wanted() else None

    def _given(self) -> Json:
        saved = self._saved()
        values = {key: value for key, value in (saved | self._values()).items() if value is not None}
        if not saved:
            values.pop("keyring", None)  # nothing is stored yet
        return {"profile": self._opened_as if saved else None, "typed_key": self._typed_key()} | values

    def _review(self) -> None:
        platform = PLATFORMS[self.platform.value]
        self.auth.offer(platform.auth_methods)
        wanted = self._wanted()
        for key, row in self.rows.items():
            row.display = key in wanted
        self.rows["platform"].note.say(platform.title.removeprefix("the "))
        self._list_workspaces.display = platform.lists_workspaces
        self.texts["workspace"].placeholder = "wrkspc_..." if platform.cloud else "optional"
        try:
            chosen = self._workspace.resolve(self._given())
            platform.check(chosen.profile)
            route = self._workspace.route(chosen.profile, chosen.options)
            self._verdict.say(f"Requests go to {platform.message_call(chosen.profile, route, {}, ()).url}")
        except Problem as problem:
            self._verdict.say(problem.message, is_error=True)

    async def _pick_workspace(self) -> None:
        try:
            profile = self._workspace.resolve(self._given()).profile
            client = self._workspace.client(profile, checked=False)
            listed = await client.platform.list_workspaces(profile, client.fetch)
        except Problem as problem:
            self._verdict.say(f"The list is not available, so type the ID. {problem.message}", is_error=True)
            self.texts["workspace"].focus()
            return
        entries = [Entry(entry["id"], str(entry.get("name") or entry["id"]), entry["id"]) for entry in listed]
        if chosen := await app_of(self).ask(Picker("Workspace", entries, takes_typed=True)):
            self.texts["workspace"].value = chosen

    async def _save(self) -> None:
        try:
            name = fields.checked("profile", self.profile_name.value, "The name")
            if name != self._opened_as and name in self._workspace.settings.profiles:
                raise UsageProblem(f"There is a profile {name} already.")
            values, key = self._values(), self._typed_key()
            before = self._workspace.settings.profiles.get(name, {})
            if before and not self._saved():  # moved to another platform: nothing of the old one may follow
                values = {
                    field: None for field in before if field not in (*fields.CHAT, "ca_file", "proxy")
                } | values
            self._require_key(values, key)
            profiles.check(self._workspace, {k: v for k, v in values.items() if v is not None}, key)
            if key and values.get("keyring"):
                self._verdict.say("Storing the key in the keyring …")
                await in_thread(lambda: profiles.store_key(name, values, key))
            had_stored_key = self._workspace.settings.profiles.get(name, {}).get("keyring")
            profiles.save(self._workspace, name, values)
            if had_stored_key and not self._workspace.settings.profiles[name].get("keyring"):
                warning = await in_thread(lambda: profiles.forget_key(name))
                self.notify(warning or "Its old key is removed from the keyring.")
        except KeyringProblem as problem:
            self.key_place.value = "this run only"
            self.key_place.refresh()
            advice = "Nothing was stored. Save again for this run only, or choose a variable or a command."
            self._verdict.say(f"{problem.message} {advice}", is_error=True)
        except Problem as problem:
            self._verdict.say(problem.message, is_error=True)
        else:
            self._workspace.typed_keys.pop(name, None)
            if key and not values.get("keyring"):
                self._workspace.typed_keys[name] = key
            self.answer(name)

    def _require_key(self, values: Json, key: str | None) -> None:
        kept = values.get("keyring") and self._saved().get("keyring")
        if self.auth.value == "key" and not (key or kept or values["key_env"] or values["key_command"]):
            raise UsageProblem("The key is missing.")
