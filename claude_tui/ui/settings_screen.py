"""The settings panels. Each field is checked against the chosen model and platform as it changes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widget import Widget
from textual.widgets import Button, Input, TabbedContent, TabPane

from claude_tui.catalog import EFFORTS
from claude_tui.chat.workspace import Workspace
from claude_tui.config import fields
from claude_tui.config.values import McpServer, restricts
from claude_tui.connections import choice, parameters
from claude_tui.connections.choice import Choice
from claude_tui.errors import Problem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms.base import Route
from claude_tui.text import one_line, printable
from claude_tui.ui.canvas import app_of
from claude_tui.ui.dialogs import Dialog, buttons
from claude_tui.ui.form import Choices, Note, Row, text_field
from claude_tui.ui.model_picker import pick_model
from claude_tui.ui.text_area import SteadyTextArea

_DEFAULT, _NO_PROFILE = "default", "environment"
_TEXT_FIELDS = {
    "region": ("Region", ""),
    "workspace": ("Workspace", ""),
    "project": ("Project", ""),
    "resource": ("Resource", ""),
    "model": ("Model", "the newest Sonnet"),
    "geo": ("Geography", "us, eu, ... or global"),
    "budget": ("Budget", "tokens, at least 1024"),
    "max_tokens": ("Output limit", "the model's usual"),
}
_TOOLS = {
    "web_search": "searches the web, at $0.01 a search",
    "web_fetch": "reads pages that the chat names",
    "code_execution": "runs code in the platform's sandbox",
    "files": "reads under this folder; asks first",
}
_ADDRESS = ("region", "workspace", "project", "resource")


@dataclass(frozen=True)
class Decision:
    use: Literal["chat", "default", "preset"]
    changes: Json


def _describe_tool(name: str, servers: Mapping[str, McpServer]) -> str:
    if name in servers:
        return "a remote MCP server" if servers[name].url else "a local MCP server; asks first"
    return _TOOLS.get(name, "a skill; uses code execution")


class SettingsScreen(Dialog[Decision]):
    BINDINGS = [("ctrl+s,f2", "decide('chat')")]

    def __init__(self, workspace: Workspace, given: Json) -> None:
        super().__init__("Settings", "←→ choose · Tab next · Ctrl+S applies · Esc cancels")
        self._workspace, self._given = workspace, given
        try:
            start = workspace.resolve(given)
        except UsageProblem:  # its profile is gone, and this is where another is chosen
            start = workspace.resolve(given | {"profile": None})
        options = start.options
        thinking = "budget" if isinstance(options.thinking, int) else options.thinking
        shown = asdict(options) | {"budget": options.thinking if thinking == "budget" else None}
        self.texts = {key: text_field(shown.get(key), hint) for key, (_, hint) in _TEXT_FIELDS.items()}
        self.choices = {
            "profile": Choices(
                [*workspace.settings.profiles, _NO_PROFILE], start.profile.name or _NO_PROFILE
            ),
            "platform": Choices(fields.PLATFORM_NAMES, start.profile.platform.replace("demo", "anthropic")),
            "thinking": Choices([_DEFAULT, "off", "adaptive", "budget"], str(thinking or _DEFAULT)),
            "effort": Choices([_DEFAULT, *EFFORTS], options.effort or _DEFAULT),
            "cache": Choices(fields.CACHE_MODES, options.cache),
        }
        self._system_as_shown = printable(options.system)
        self.system = SteadyTextArea(self._system_as_shown, compact=True, placeholder="No system prompt")
        names = dict.fromkeys([*parameters.tool_names(workspace.settings.mcp_servers), *options.tools])
        self.tools = {
            name: Choices(["off", "on"], "on" if name in options.tools else "off") for name in names
        }
        self._tool_notes = {name: Note(classes="beside") for name in names}
        self._warned_of_loss = False
        self.rows = {key: Row(label, self.texts[key]) for key, (label, _) in _TEXT_FIELDS.items()}
        self.rows["model"] = Row("Model", self.texts["model"], Button("Choose…", id="pick", compact=True))
        labels = {"cache": "Prompt cache"}
        self.rows |= {
            key: Row(labels.get(key, key.title()), control) for key, control in self.choices.items()
        }
        self._verdict = Note(id="verdict")
        self._fault: str | None = None
        self._initial = self._typed()

    def compose(self) -> ComposeResult:
        panels: dict[str, Sequence[Widget]] = {
            "Model": [
                self.rows[k] for k in ("model", "geo", "thinking", "budget", "effort", "max_tokens", "cache")
            ],
            "System prompt": [self.system],
            "Tools": [
                Row(one_line(name, 15), switch, self._tool_notes[name]).add_class("-close")
                for name, switch in self.tools.items()
            ],
            "Connection": [self.rows[key] for key in ("profile", "platform", *_ADDRESS)],
        }
        with self.frame("-form"):
            with TabbedContent():
                for title, controls in panels.items():
                    with TabPane(title):
                        yield VerticalScroll(*controls, can_focus=False)
            yield self._verdict
            yield buttons(chat="Apply to this chat", default="Make default", preset="Save as preset…")

    def on_mount(self) -> None:
        self._review()

    def on_input_changed(self) -> None:
        self._review()

    def action_cancel(self) -> None:
        if self.system.text != self._system_as_shown and not self._warned_of_loss:
            self._warned_of_loss = True
            self._verdict.say("The system prompt has changed. Esc again discards it.", is_error=True)
        else:
            super().action_cancel()

    def on_choices_changed(self) -> None:
        self._review()

    def on_input_submitted(self, event: Input.Submitted) -> None:
        self.action_decide("chat")

    def on_button_pressed(self, event: Button.Pressed) -> None:
        if event.button.id == "pick":
            app_of(self).attempt(self._pick_model())
        else:
            self.action_decide(event.button.id)  # type: ignore[arg-type]

    def action_decide(self, use: Literal["chat", "default", "preset"]) -> None:
        self._review()
        if not self._fault:
            self.answer(Decision(use, self._changes()))

    async def _pick_model(self) -> None:
        given = choice.overlay(self._workspace.settings, self._given, self._changes())
        if name := await pick_model(app_of(self), given):
            self.texts["model"].value = name

    def _typed(self) -> Json:
        values: Json = {key: field.value.strip() or None for key, field in self.texts.items()}
        values |= {
            key: None if c.value in (_DEFAULT, _NO_PROFILE) else c.value for key, c in self.choices.items()
        }
        if self.choices["profile"].value in self._workspace.settings.profiles:
            values["profile"] = self.choices["profile"].value
        budget = values.pop("budget")
        values["thinking"] = budget or "" if values["thinking"] == "budget" else values["thinking"]
        return values | {
            "system": self.system.text,
            "tools": tuple(n for n, box in self.tools.items() if box.value == "on"),
        }

    def _changes(self) -> Json:
        """Only what the user changed, so that all else goes on following its profile or default."""
        typed, changes = self._typed(), {}
        for key, value in typed.items():
            if value == self._initial[key]:
                continue
            row = self.rows.get("budget" if key == "thinking" else key)
            try:
                changes[key] = None if value is None else fields.checked(key, value, "This")
            except UsageProblem as problem:
                if row:
                    row.note.say(problem.message, is_error=True)
                raise UsageProblem(f"The {key.replace('_', ' ')} is not valid.") from None
        if "geo" in changes and changes["geo"] is None and restricts(self._initial["geo"]):
            changes["geo"] = "global"  # an empty one would fall back to the profile's
        if typed["profile"]:
            changes.pop("platform", None)
        elif changes.keys() & {"profile", "platform"}:
            changes |= {"profile": None, "platform": typed["platform"]}
        return changes

    def _review(self) -> None:
        for row in self.rows.values():
            row.note.say(None)
        self.rows["budget"].display = self.choices["thinking"].value == "budget"
        self._fault, remarks = None, []
        try:
            changes = self._changes()
            given = choice.overlay(self._workspace.settings, self._given, changes)
            chosen = self._workspace.resolve(given)
            self._review_connection(chosen)
            route = self._workspace.route(chosen.profile, chosen.options)
            self._review_abilities(chosen, route)
            target = self._workspace.target(given)
            remarks = [*map(str, target.parameters.adaptations)]
            remarks = remarks or [f"{route.model_id} · {target.place} · {target.client.credential.source}"]
        except Problem as problem:
            self._fault = problem.message
        self._verdict.say(self._fault or " ".join(remarks), is_error=bool(self._fault))

    def _review_connection(self, chosen: Choice) -> None:
        profile = chosen.profile
        platform = self._workspace.platform(profile)
        if profile.name:
            self.choices["platform"].value = profile.platform
            self.choices["platform"].refresh()
        self.rows["platform"].lacking("the profile sets it; /connect adds another" if profile.name else None)
        for key in _ADDRESS:
            self.rows[key].display = key in platform.form_fields
            self.texts[key].placeholder = getattr(profile, key) or ""

    def _review_abilities(self, chosen: Choice, route: Route) -> None:
        model, platform = route.model, self._workspace.platform(chosen.profile)
        lacking = {
            "thinking": {
                mode: parameters.thinking_lacks(mode, model) for mode in ("off", "adaptive", "budget")
            },
            "effort": {effort: parameters.effort_lacks(effort, model) for effort in EFFORTS},
        }
        for key, reasons in lacking.items():
            missing = {option: reason for option, reason in reasons.items() if reason}
            self.choices[key].offer(self.choices[key].options, missing)
            why = "; ".join(dict.fromkeys(missing.values()))
            self.rows[key].lacking(why if len(missing) == len(reasons) else None)
            if 0 < len(missing) < len(reasons):
                self.rows[key].note.say(f"{why}.")
        self.rows["geo"].lacking(None if chosen.options.geo else self._geo_lacks(chosen))
        features, servers = platform.features(chosen.profile), self._workspace.settings.mcp_servers
        for name, box in self.tools.items():
            reason = parameters.tool_lacks(name, model, features, platform.title, servers)
            box.disabled = bool(reason) and box.value == "off"
            box.offer(box.options, ["on"] if reason else [])
            self._tool_notes[name].say(reason or _describe_tool(name, servers))

    def _geo_lacks(self, chosen: Choice) -> str | None:
        """Why no geography at all can be kept here."""
        reasons = []
        for geo in dict.fromkeys(
            ["us", "eu", "apac", "au", "ca", "us-gov", chosen.profile.deployment_geo or "us"]
        ):
            try:
                self._workspace.route(chosen.profile, replace(chosen.options, geo=geo))
                return None
            except UsageProblem as problem:
                reasons.append(problem.message.partition("nothing was sent. ")[2] or problem.message)
        return reasons[0]
