"""A Managed Agent's sessions, and their events."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.agents.api.agent_definitions import PAGE, Agent
from claude_tui.errors import RequestError
from claude_tui.json_values import Json, objects_in, text_at, time_at, value_at
from claude_tui.platforms.service_client import (
    AGENTS,
    NO_CHAT_CONTENT,
    Endpoint,
    EventCallback,
    GateInput,
    ServiceClient,
)
from claude_tui.wire.error_responses import may_have_worked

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
_CHAT = "claude_tui_chat"  # in a session's metadata


class AgentSession(NamedTuple):
    id: str
    title: str
    status: str
    agent: Agent
    cost_cents: int | None
    budget_cents: int | None
    created_at: float | None
    started_by: str  # the chat's ID, if this program started it

    @classmethod
    def of(cls, entry: Json) -> "AgentSession":
        agent = agent if isinstance(agent := entry.get("agent"), dict) else {"id": agent}
        return cls(
            entry["id"],
            text_at(entry, "title"),
            "terminated" if entry.get("archived_at") else text_at(entry, "status"),
            Agent.of(agent),
            cents_in(value_at(entry, "usage", "list_cost")),
            cents_in(value_at(entry, "budget", "max_list_cost")),
            time_at(entry, "created_at"),
            text_at(entry, "metadata", _CHAT),
        )

    @property
    def name(self) -> str:
        return self.title


def cents_in(money: object) -> int | None:
    amount = str(value_at(money, "amount"))
    return int(amount) if amount.isdecimal() and len(amount) < 13 else None


def budget_of(cents: int | None) -> Json | None:
    return (
        None
        if cents is None
        else {"type": "limit", "max_list_cost": {"amount": str(cents), "currency": "USD"}}
    )


async def listed(service: ServiceClient, agent_id: str | None = None) -> list[AgentSession]:
    """The newest first. One that fails for good is archived, so those are listed too."""
    query = PAGE | {"include_archived": "true"} | ({"agent_id": agent_id} if agent_id else {})
    return [AgentSession.of(entry) for entry in await service.listed(LIST, query)]


async def about(service: ServiceClient, session_id: str) -> AgentSession:
    return AgentSession.of(await service.one(GET, session_id))


async def named(service: ServiceClient, typed: str) -> AgentSession:
    """By its ID, the start of that, its title, or `last`."""
    if typed.startswith("sesn_"):
        try:
            return await about(service, typed)
        except RequestError as error:
            if error.status not in (400, 404):
                raise
    every = await listed(service)
    return every[0] if every and typed == "last" else find(every, typed, "agent's session")


async def create(
    service: ServiceClient, plan: Json, title: str, chat_id: str, kept: GateInput
) -> AgentSession:
    body = plan | {"title": title, "metadata": {_CHAT: chat_id}}
    try:
        return AgentSession.of(await service.one(CREATE, body=body, kept=kept))
    except RequestError as error:
        if may_have_worked(error):
            with suppress(RequestError):
                newest = await anext(service.pages(LIST, query=PAGE))
                for entry in newest:
                    if text_at(entry, "metadata", _CHAT) == chat_id and text_at(entry, "id"):
                        return AgentSession.of(entry)
        elif error.mentions("not_budgetable"):
            error.hint = "Its model has no list price, so it cannot have a budget. Make the budget none."
        raise


async def set_budget(service: ServiceClient, session_id: str, cents: int | None) -> AgentSession:
    return AgentSession.of(await service.one(UPDATE, session_id, body={"budget": budget_of(cents)}))


async def send(
    service: ServiceClient, session_id: str, events: Sequence[Json], kept: GateInput = NO_CHAT_CONTENT
) -> list[Json]:
    """They come back with their IDs."""
    return objects_in(
        (await service.do(SEND, session_id, body={"events": list(events)}, kept=kept)).get("data")
    )


async def mount(service: ServiceClient, session_id: str, file_id: str, name: str) -> str:
    """Returns its path in the sandbox."""
    body = {"type": "file", "file_id": file_id, "mount_path": f"/mnt/session/uploads/{file_id}-{name}"}
    return text_at(await service.do(MOUNT, session_id, body=body), "mount_path") or body["mount_path"]


def history(service: ServiceClient, session_id: str, since: str = "") -> AsyncIterator[list[Json]]:
    """The oldest first."""
    return service.pages(HISTORY, session_id, query={"created_at[gte]": since} if since else {})


async def messages_sent(service: ServiceClient, session_id: str) -> list[Json]:
    """Those that are still queued, too."""
    pages = service.pages(HISTORY, session_id, query={"types[]": "user.message"})
    return [event async for page in pages for event in page if event.get("type") == "user.message"]


async def stream(
    service: ServiceClient, session_id: str, listen: EventCallback, *, with_deltas: bool
) -> None:
    """It replays nothing, so `listen` must read the history first."""
    query = {"event_deltas[]": ["agent.message", "agent.thinking"]} if with_deltas else {}
    await service.stream(STREAM, session_id, query=query, listen=listen)


async def delete(service: ServiceClient, session_id: str) -> None:
    """With its history and its output files. One that is running refuses, so it is interrupted first."""
    for tries, pause in enumerate((*PAUSES_BEFORE_DELETING, None)):
        try:
            await service.do(DELETE, session_id)
            return
        except RequestError as error:
            if error.status != 400:
                raise
            if pause is None:
                error.hint = "It has been interrupted, and can be deleted once it has stopped."
                raise
        if not tries:
            await send(service, session_id, [INTERRUPT])
        await asyncio.sleep(pause)
