"""Calls the API for a Managed Agent's sessions and their events."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from claude_tui.account.find_by_name import find_one
from claude_tui.agents.api.agent_definitions import PAGE_QUERY, Agent
from claude_tui.errors import RequestError
from claude_tui.json_values import Json, dicts_in, text_at, timestamp_at, value_at
from claude_tui.platforms.service_client import (
    AGENTS,
    NO_CHAT_CONTENT,
    Endpoint,
    EventCallback,
    GateInput,
    ServiceClient,
)
from claude_tui.wire.error_responses import may_have_succeeded

CREATE = Endpoint(AGENTS, "POST", "sessions", "CreateSession", is_repeatable=False)
LIST = Endpoint(AGENTS, "GET", "sessions", "ListSessions")
GET = Endpoint(AGENTS, "GET", "sessions/{}", "GetSession")
UPDATE = Endpoint(AGENTS, "POST", "sessions/{}", "UpdateSession")
DELETE = Endpoint(AGENTS, "DELETE", "sessions/{}", "DeleteSession")
HISTORY = Endpoint(AGENTS, "GET", "sessions/{}/events", "GetSession")
STREAM = Endpoint(AGENTS, "GET", "sessions/{}/events/stream", "GetSession")
SEND = Endpoint(AGENTS, "POST", "sessions/{}/events", "UpdateSession", is_repeatable=False)
MOUNT = Endpoint(AGENTS, "POST", "sessions/{}/resources", "UpdateSession", is_repeatable=False)

INTERRUPT: Json = {"type": "user.interrupt"}
PAUSES_BEFORE_DELETING = (0.5, 1, 1.5, 2, 3, 4)
_CHAT_ID_KEY = "claude_tui_chat"  # A key in a session's metadata.


class AgentSession(NamedTuple):
    """One session of a Managed Agent, as the platform reports it."""

    id: str
    title: str
    status: str
    agent: Agent
    cost_cents: int | None
    budget_cents: int | None
    created_at: float | None
    chat_id: str  # The ID of the local chat if this program started the session, or else "".

    @classmethod
    def from_json(cls, entry: Json) -> "AgentSession":
        agent = entry.get("agent")
        if not isinstance(agent, dict):
            agent = {"id": agent}
        return cls(
            entry["id"],
            text_at(entry, "title"),
            "terminated" if entry.get("archived_at") else text_at(entry, "status"),
            Agent.from_json(agent),
            parse_cents(value_at(entry, "usage", "list_cost")),
            parse_cents(value_at(entry, "budget", "max_list_cost")),
            timestamp_at(entry, "created_at"),
            text_at(entry, "metadata", _CHAT_ID_KEY),
        )

    @property
    def name(self) -> str:
        return self.title


def parse_cents(money: object) -> int | None:
    """Return the number of cents in one of the API's money objects, or None if it is missing or invalid."""
    amount = str(value_at(money, "amount"))
    return int(amount) if amount.isdecimal() and len(amount) < 13 else None


def budget_to_json(cents: int | None) -> Json | None:
    """Return the API's `budget` object for a limit in US cents, or None for no limit."""
    if cents is None:
        return None
    return {"type": "limit", "max_list_cost": {"amount": str(cents), "currency": "USD"}}


async def list_sessions(service: ServiceClient, agent_id: str | None = None) -> list[AgentSession]:
    """Return the sessions of the agent `agent_id`, newest first. None means the sessions of all agents.

    Archived sessions are included. The platform archives a session that fails permanently, so such a session
    would otherwise be missing from the list.
    """
    query = PAGE_QUERY | {"include_archived": "true"}
    if agent_id:
        query["agent_id"] = agent_id
    return [AgentSession.from_json(entry) for entry in await service.list_all(LIST, query)]


async def get_session(service: ServiceClient, session_id: str) -> AgentSession:
    return AgentSession.from_json(await service.request_object(GET, session_id))


async def find_session(service: ServiceClient, name_or_id: str) -> AgentSession:
    """Return the session that the user means by an ID, the start of an ID, a title, or the word `last`."""
    if name_or_id.startswith("sesn_"):
        try:
            return await get_session(service, name_or_id)
        except RequestError as error:
            if error.status not in (400, 404):
                raise
    sessions = await list_sessions(service)
    if sessions and name_or_id == "last":
        return sessions[0]
    return find_one(sessions, name_or_id, "agent's session")


async def create(
    service: ServiceClient, plan: Json, title: str, chat_id: str, gate_input: GateInput
) -> AgentSession:
    """Create an agent session on the platform for the local chat `chat_id`, and return the session.

    `plan` is the request body. The title and the chat's ID are added to it.
    """
    body = plan | {"title": title, "metadata": {_CHAT_ID_KEY: chat_id}}
    try:
        return AgentSession.from_json(await service.request_object(CREATE, body=body, gate_input=gate_input))
    except RequestError as error:
        # A failed request may still have created the session. If so, the session has this chat's ID.
        if may_have_succeeded(error):
            with suppress(RequestError):
                newest = await anext(service.iter_pages(LIST, query=PAGE_QUERY))
                for entry in newest:
                    if text_at(entry, "metadata", _CHAT_ID_KEY) == chat_id and text_at(entry, "id"):
                        return AgentSession.from_json(entry)
        elif error.mentions("not_budgetable"):
            error.hint = (
                "The agent's model has no list price, so the session cannot have a budget. "
                "Set the budget to none."
            )
        raise


async def set_budget(service: ServiceClient, session_id: str, cents: int | None) -> AgentSession:
    return AgentSession.from_json(
        await service.request_object(UPDATE, session_id, body={"budget": budget_to_json(cents)})
    )


async def send_events(
    service: ServiceClient, session_id: str, events: Sequence[Json], gate_input: GateInput = NO_CHAT_CONTENT
) -> list[Json]:
    """Send events to a Managed Agent's session, and return the server's copies, which have IDs.

    `gate_input` holds the chat's rules, such as "run only in the EU". If the request would break one of those
    rules, raise an error and send nothing.
    """
    response = await service.request(SEND, session_id, body={"events": list(events)}, gate_input=gate_input)
    return dicts_in(response.get("data"))


async def mount_file(service: ServiceClient, session_id: str, file_id: str, name: str) -> str:
    """Add an uploaded file to the session's sandbox, and return the file's path there."""
    body = {"type": "file", "file_id": file_id, "mount_path": f"/mnt/session/uploads/{file_id}-{name}"}
    return text_at(await service.request(MOUNT, session_id, body=body), "mount_path") or body["mount_path"]


def iter_event_pages(service: ServiceClient, session_id: str, since: str = "") -> AsyncIterator[list[Json]]:
    """Return the session's past events in pages, oldest first.

    If the timestamp `since` is given, events from before that time are skipped.
    """
    query = {"created_at[gte]": since} if since else {}
    return service.iter_pages(HISTORY, session_id, query=query)


async def list_prompt_events(service: ServiceClient, session_id: str) -> list[Json]:
    """Return the events of all prompts sent to the session, including prompts that are still queued."""
    pages = service.iter_pages(HISTORY, session_id, query={"types[]": "user.message"})
    return [event async for page in pages for event in page if event.get("type") == "user.message"]


async def stream(
    service: ServiceClient, session_id: str, listen: EventCallback, *, with_deltas: bool
) -> None:
    """Open the session's live event stream, and call `listen` with an iterator over the events.

    Only new events arrive, so `listen` must fetch the earlier ones itself. If `with_deltas` is true, the
    agent's text also arrives in small pieces while it is being written.
    """
    query = {"event_deltas[]": ["agent.message", "agent.thinking"]} if with_deltas else {}
    await service.stream(STREAM, session_id, query=query, listen=listen)


async def delete(service: ServiceClient, session_id: str) -> None:
    """Delete a session together with its events and its output files.

    The server refuses to delete a running session. If the session is running, this function interrupts it and
    tries again.
    """
    for attempt, pause in enumerate((*PAUSES_BEFORE_DELETING, None)):
        try:
            await service.request(DELETE, session_id)
            return
        except RequestError as error:
            if error.status != 400:
                raise
            if pause is None:
                error.hint = "The agent was interrupted. You can delete its session once it has stopped."
                raise
        if attempt == 0:
            await send_events(service, session_id, [INTERRUPT])
        await asyncio.sleep(pause)
