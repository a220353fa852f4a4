"""Choosing an agent and what its session is given, a session to open, and output files."""

import asyncio
from collections.abc import Awaitable, Sequence
from datetime import datetime

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.dom import DOMNode

from claude_tui.account.files_api import RemoteFile
from claude_tui.account.find_by_name import find
from claude_tui.agents import start_session
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.agents.api.agent_definitions import Agent, Environment, NetworkAccess, Resource
from claude_tui.agents.api.agent_sessions import AgentSession
from claude_tui.agents.start_session import SessionChoices
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.project.regular_files import size_text
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import Dialog, TextQuestion, buttons
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.widgets.form import Choices, Note, Row, text_field
from claude_tui.ui.workers import show_dialog

_OPEN, _CREATE, _ALL, _REPLY = "+open", "+create", "+all", "+reply"
_UNCHOSEN = "choose"


async def choose_what_to_open(
    node: DOMNode, new: Conversation, name: str
) -> SessionChoices | AgentSession | None:
    service = await new.service()
    every = await agent_definitions.listed(service)
    entries = [Entry(each.id, each.name or each.id, f"{each.model_id}  {each.description}") for each in every]
    entries += [Entry(_OPEN, "Open a session …", "wherever it was started")]
    entries += [Entry(_CREATE, "Create an agent …", "its tools ask first; no network")]
    chosen = name or await show_dialog(node, Picker("Managed Agents · beta", entries))
    if chosen == _OPEN:
        return await _choose_a_session(node, service)
    if chosen == _CREATE:
        model = (await new.target()).route.model.title
        typed = await show_dialog(node, TextQuestion(f"A name for an agent on {model}. It cannot be deleted"))
        agent = (await start_session.create_agent(new, typed, NetworkAccess()))[0] if typed else None
    else:
        agent = find(every, chosen, "agent", "/agent can create one.") if chosen else None
    return await _set_up(node, service, agent, new.core.settings.agents.budget) if agent else None


async def _choose_a_session(node: DOMNode, service: ServiceClient) -> AgentSession | None:
    if not (every := await agent_sessions.listed(service)):
        raise UsageError("The workspace has no agent's session yet.")

    def entry(session: AgentSession) -> Entry:
        day = f"{datetime.fromtimestamp(session.created_at):%Y-%m-%d}" if session.created_at else ""
        return Entry(
            session.id,
            one_line(session.title, 40) or session.id,
            f"{session.status} · {session.agent.name} · {day}",
        )

    chosen = await show_dialog(node, Picker("Open a session", [*map(entry, every)]))
    return next((each for each in every if each.id == chosen), None)


async def _set_up(
    node: DOMNode, service: ServiceClient, agent: Agent, budget: float
) -> SessionChoices | None:
    denied = []

    async def if_allowed(noun: str, listing: Awaitable[list[Resource]]) -> list[Resource]:
        try:
            return await listing
        except RequestError as error:
            denied.append(f"The {noun} cannot be listed. {error.hint or error.message}")
            return []

    if not (environments := await agent_definitions.environments(service)):
        raise UsageError("The workspace has no environment for a sandbox.", agent_definitions.NONE_YET)
    vaults, stores = await asyncio.gather(
        if_allowed("vaults", agent_definitions.vaults(service)),
        if_allowed("memory stores", agent_definitions.memory_stores(service)),
    )
    return await show_dialog(node, SessionDialog(agent, environments, vaults, stores, budget, denied))


class SessionDialog(Dialog[SessionChoices]):
    AUTO_FOCUS = "Input"
    BINDINGS = [("enter,ctrl+s", "start")]

    def __init__(
        self,
        agent: Agent,
        environments: Sequence[Environment],
        vaults: Sequence[Resource],
        stores: Sequence[Resource],
        budget: float,
        remarks: Sequence[str],
    ) -> None:
        super().__init__(
            f"A session of {one_line(agent.name, 40)}", "←→ choose · Tab next · Enter accepts · Esc cancels"
        )
        self._agent, self._remarks = agent, remarks
        self._environments = {each.id: each for each in environments}
        usual, names = (
            agent_definitions.usual_environment(agent, environments),
            {each.id: each.name for each in environments},
        )
        self.budget = text_field(f"{budget:.2f}", "US dollars, or none")
        self.environment = Choices(
            [*([] if usual else [_UNCHOSEN]), *names], usual.id if usual else _UNCHOSEN, names
        )
        self.vaults = {each: Choices(["off", "on"], "off") for each in vaults}
        self.stores = {each: Choices(["off", "read only", "read, write"], "off") for each in stores}
        self._verdict = Note(id="verdict")

    def compose(self) -> ComposeResult:
        rows = [Row("Budget, $", self.budget), Row("Environment", self.environment)]
        for noun, switches in (("Vault", self.vaults), ("Memory store", self.stores)):
            for resource, switch in switches.items():
                rows.append(Row(noun, Note(Content(one_line(resource.name, 60)), classes="name"), switch))
        with self.frame():
            yield VerticalScroll(*rows, can_focus=False)
            yield self._verdict
            yield buttons(start="Use this agent")

    def _choice(self) -> SessionChoices:
        if (environment := self._environments.get(self.environment.value)) is None:
            raise UsageError("Choose the environment that its sandbox is made from.")
        vaults = [each for each, switch in self.vaults.items() if switch.value == "on"]
        stores = {
            each: "write" in switch.value for each, switch in self.stores.items() if switch.value != "off"
        }
        return SessionChoices(
            self._agent, environment, start_session.cents_of(self.budget.value), vaults, stores
        )

    def _review(self) -> SessionChoices | None:
        try:
            choice = self._choice()
        except AppError as error:
            self._verdict.say(error.message, is_error=True)
            return None
        self._verdict.say(" ".join([*start_session.terms_of(choice)[:3], *self._remarks]))
        return choice

    def on_mount(self) -> None:
        self._review()

    def action_start(self) -> None:
        if choice := self._review():
            self.answer(choice)

    on_input_changed = on_choices_changed = on_mount
    on_input_submitted = on_button_pressed = action_start


def _size_and_time(file: RemoteFile) -> str:
    """A file that was written twice may be listed twice."""
    made = f"{datetime.fromtimestamp(file.created_at):%b %d %H:%M:%S}" if file.created_at else ""
    return f"{size_text(file.size):>8}  {made}"


async def choose_outputs(node: DOMNode, made: Sequence[RemoteFile]) -> list[RemoteFile] | None:
    """None for the reply's own text instead."""
    entries = [Entry(_ALL, "Every file")] if len(made) > 1 else []
    entries += [Entry(each.id, each.name, _size_and_time(each)) for each in made]
    chosen = await show_dialog(
        node, Picker("Save to this folder", [*entries, Entry(_REPLY, "The reply's code or text …")])
    )
    return None if chosen == _REPLY else [each for each in made if chosen in (_ALL, each.id)]
