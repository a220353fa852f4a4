"""Dialogs for Managed Agents: choose an agent, set up or reopen a session, and pick output files to save."""

import asyncio
from collections.abc import Awaitable, Sequence
from datetime import datetime

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.dom import DOMNode

from claude_tui.account.files_api import RemoteFile
from claude_tui.account.find_by_name import find_one
from claude_tui.agents import start_session
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.agents.api.agent_definitions import Agent, Environment, NetworkAccess, Resource
from claude_tui.agents.api.agent_sessions import AgentSession
from claude_tui.agents.start_session import SessionChoices
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.project.regular_files import format_size
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import TextQuestion, make_button_row
from claude_tui.ui.dialogs.form_dialog import FormDialog
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.widgets.form import Choices, Note, Row, text_field
from claude_tui.ui.workers import show_dialog

# The values of the picker entries that stand for an action instead of an agent or a file.
_OPEN_SESSION = "+open"
_CREATE_AGENT = "+create"
_ALL_FILES = "+all"
_SAVE_REPLY = "+reply"
_NOT_CHOSEN = "choose"  # Shown in place of an environment until the user selects one.


async def choose_agent_or_session(
    node: DOMNode, new_chat: Conversation, name: str
) -> SessionChoices | AgentSession | None:
    """Ask the user to choose a Managed Agent for a new session, or to choose an existing agent session.

    Return `SessionChoices` for a new session, `AgentSession` for an existing one, or None if the user
    cancels.

    If `name` is not empty, use the agent with that name, and ask only for the new session's settings.
    """
    service = await new_chat.service_client()
    agents = await agent_definitions.list_agents(service)
    entries = [
        Entry(agent.id, agent.name or agent.id, f"{agent.model_id}  {agent.description}") for agent in agents
    ]
    entries.append(Entry(_OPEN_SESSION, "Open a session …", "started here or elsewhere"))
    entries.append(Entry(_CREATE_AGENT, "Create an agent …", "tools need approval; no network"))
    chosen = name or await show_dialog(node, Picker("Managed Agents · beta", entries))
    if not chosen:
        return None
    if chosen == _OPEN_SESSION:
        return await _choose_session(node, service)
    if chosen == _CREATE_AGENT:
        model = (await new_chat.resolve_target()).route.model.title
        typed = await show_dialog(
            node, TextQuestion(f"Name the new {model} agent (agents cannot be deleted)")
        )
        if not typed:
            return None
        agent = (await start_session.create_agent(new_chat, typed, NetworkAccess()))[0]
    else:
        agent = find_one(agents, chosen, "agent", "Use /agent to create one.")
    return await _ask_for_session_settings(node, service, agent, new_chat.core.settings.agents.budget)


async def _choose_session(node: DOMNode, service: ServiceClient) -> AgentSession | None:
    sessions = await agent_sessions.list_sessions(service)
    if not sessions:
        raise UsageError("The workspace has no agent sessions yet.")

    def make_entry(session: AgentSession) -> Entry:
        day = f"{datetime.fromtimestamp(session.created_at):%Y-%m-%d}" if session.created_at else ""
        return Entry(
            session.id,
            one_line(session.title, 40) or session.id,
            f"{session.status} · {session.agent.name} · {day}",
        )

    chosen = await show_dialog(node, Picker("Open a session", [make_entry(session) for session in sessions]))
    return next((session for session in sessions if session.id == chosen), None)


async def _ask_for_session_settings(
    node: DOMNode, service: ServiceClient, agent: Agent, budget: float
) -> SessionChoices | None:
    """Show the form for a new agent session. Return the user's choices, or None if the user cancels.

    The workspace's environments, vaults and memory stores are fetched first, so that the form can list them.
    """
    warnings = []

    async def list_or_warn(noun: str, listing: Awaitable[list[Resource]]) -> list[Resource]:
        try:
            return await listing
        except RequestError as error:
            warnings.append(f"Could not list the {noun}. {error.hint or error.message}")
            return []

    environments = await agent_definitions.list_environments(service)
    if not environments:
        raise UsageError("The workspace has no sandbox environment.", agent_definitions.CREATE_AGENT_HINT)
    vaults, stores = await asyncio.gather(
        list_or_warn("vaults", agent_definitions.list_vaults(service)),
        list_or_warn("memory stores", agent_definitions.list_memory_stores(service)),
    )
    return await show_dialog(node, SessionDialog(agent, environments, vaults, stores, budget, warnings))


class SessionDialog(FormDialog[SessionChoices]):
    """The form for a new agent session: its budget, sandbox, credential vaults and memory stores."""

    AUTO_FOCUS = "Input"
    BINDINGS = [("enter,ctrl+s", "start")]

    def __init__(
        self,
        agent: Agent,
        environments: Sequence[Environment],
        vaults: Sequence[Resource],
        stores: Sequence[Resource],
        budget: float,
        warnings: Sequence[str],
    ) -> None:
        super().__init__(
            f"New session with {one_line(agent.name, 40)}", "↑↓ move · ←→ change · Enter accept · Esc cancel"
        )
        self._agent = agent
        self._warnings = warnings
        self._environments = {environment.id: environment for environment in environments}
        default = agent_definitions.find_default_environment(agent, environments)
        names = {environment.id: environment.name for environment in environments}
        self.budget = text_field(f"{budget:.2f}", "US dollars, or none")
        if default:
            self.environment = Choices([*names], default.id, names)
        else:
            self.environment = Choices([_NOT_CHOSEN, *names], _NOT_CHOSEN, names)
        self.vaults = {vault: Choices(["off", "on"], "off") for vault in vaults}
        self.stores = {store: Choices(["off", "read only", "read, write"], "off") for store in stores}
        self._status_note = Note(id="verdict")

    def compose(self) -> ComposeResult:
        rows = [Row("Budget, $", self.budget), Row("Environment", self.environment)]
        for noun, switches in (("Vault", self.vaults), ("Memory store", self.stores)):
            for resource, switch in switches.items():
                rows.append(Row(noun, Note(Content(one_line(resource.name, 60)), classes="name"), switch))
        with self.make_frame():
            yield VerticalScroll(*rows, can_focus=False)
            yield self._status_note
            yield make_button_row(start="Use this agent")

    def _read_form(self) -> SessionChoices:
        """Return the settings that the form holds. Raise `UsageError` if one is missing or invalid."""
        environment = self._environments.get(self.environment.value)
        if environment is None:
            raise UsageError("Choose an environment for the agent's sandbox.")
        vaults = [vault for vault, switch in self.vaults.items() if switch.value == "on"]
        stores = {
            store: "write" in switch.value for store, switch in self.stores.items() if switch.value != "off"
        }
        return SessionChoices(
            self._agent, environment, start_session.parse_budget(self.budget.value), vaults, stores
        )

    def _validate_form(self) -> SessionChoices | None:
        """If the form is valid, show a summary of its settings and return the settings.

        Otherwise show the error and return None."""
        try:
            choices = self._read_form()
        except AppError as error:
            self._status_note.show_text(error.message, is_error=True)
            return None
        self._status_note.show_text(" ".join([*start_session.describe_terms(choices)[:3], *self._warnings]))
        return choices

    def on_mount(self) -> None:
        self._validate_form()

    def action_start(self) -> None:
        if choices := self._validate_form():
            self.close_with(choices)

    on_input_changed = on_choices_changed = on_mount
    on_input_submitted = on_button_pressed = action_start


def _format_size_and_time(file: RemoteFile) -> str:
    """Format the file's size and creation time.

    A file that was written twice may be listed twice, and the time tells the two versions apart.
    """
    created = f"{datetime.fromtimestamp(file.created_at):%b %d %H:%M:%S}" if file.created_at else ""
    return f"{format_size(file.size):>8}  {created}"


async def choose_outputs(node: DOMNode, files: Sequence[RemoteFile]) -> list[RemoteFile] | None:
    """Ask the user which of an agent's output files to save, and return the chosen files.

    If the user chooses to save the text of the agent's reply instead, return None. If the user cancels,
    return an empty list."""
    entries = []
    if len(files) > 1:
        entries.append(Entry(_ALL_FILES, "All files"))
    entries += [Entry(file.id, file.name, _format_size_and_time(file)) for file in files]
    entries.append(Entry(_SAVE_REPLY, "The reply's code or text …"))
    chosen = await show_dialog(node, Picker("Save to this folder", entries))
    if chosen == _SAVE_REPLY:
        return None
    return [file for file in files if chosen in (_ALL_FILES, file.id)]
