"""A fake Managed Agent for demo mode. It follows a script, but uses the real API's requests and events."""

import asyncio
from collections.abc import AsyncIterator
from datetime import UTC, datetime

from claude_tui.account import files_api
from claude_tui.agents.api import agent_definitions, agent_sessions
from claude_tui.demo import demo_backend
from claude_tui.errors import UsageError
from claude_tui.json_values import Json, as_dict
from claude_tui.model.agent_link import OUTPUTS_FOLDER
from claude_tui.model.message import new_id
from claude_tui.platforms.client import Client
from claude_tui.platforms.service_client import (
    NO_CHAT_CONTENT,
    Endpoint,
    EventCallback,
    GateInput,
    Query,
    ServiceClient,
)
from claude_tui.wire.http_request import FormPart

_AGENT = {
    "id": "agent_demo",
    "name": "demo",
    "model": {"id": "claude-sonnet-5-5"},
    "description": "Scripted, not Claude",
    "tools": [{"default_config": {"permission_policy": {"type": "always_ask"}}}],
}
_SANDBOX = {"id": "env_demo", "name": "demo", "config": {"type": "cloud", "networking": {"type": "limited"}}}
_REPORT = b"status,requests\n200,9412\n429,377\n529,11\n"
_COUNT_COMMAND = "awk '{print $9}' access.log | sort | uniq -c"
_PLAN_TEXT = "*Scripted.* I will count the statuses in the log, and write them up as a table."
_RESULT_TEXT = (
    "Of 9,800 requests, **3.8%** were throttled:\n\n| Status | Requests |\n|---|--:|\n| 200 | 9,412 |\n"
    "| 429 | 377 |\n| 529 | 11 |\n\nThe table is in `statuses.csv`. A real agent would keep "
    "working if you quit."
)
_NO_TOKENS = dict.fromkeys(
    ("input_tokens", "output_tokens", "cache_creation_input_tokens", "cache_read_input_tokens"), 0
)


class ScriptedSession:
    """A fake agent session that answers every prompt by playing the same script."""

    def __init__(self, request_body: Json) -> None:
        agent = _AGENT | as_dict(request_body["agent"])
        self.about = request_body | {"id": f"sesn_{new_id()}", "agent": agent, "status": "idle"}
        self.events: list[Json] = []
        self.listeners: list[asyncio.Queue[Json]] = []
        self.has_report = False
        self._approvals: asyncio.Queue[str] = asyncio.Queue()
        self._turn: asyncio.Task[None] | None = None

    def receive(self, event: Json) -> Json:
        """Handle an event that the client has sent, and return it with an ID and a timestamp added."""
        is_running = self._turn is not None and not self._turn.done()
        echo = self._emit(**event)
        if event["type"] == "user.tool_confirmation":
            self._approvals.put_nowait(event["result"])
        elif event["type"] == "user.interrupt" and self._turn and is_running:
            self._turn.cancel()
            self._go_idle(type="end_turn")
        elif event["type"] == "user.message" and not is_running:
            self._approvals = asyncio.Queue()
            self._turn = asyncio.create_task(self._play_script())
        return echo

    async def _play_script(self) -> None:
        self._emit(type="session.status_running")
        await self._stream_message(_PLAN_TEXT)
        if not await self._call_tool("bash", {"command": _COUNT_COMMAND}, "9412 200\n 377 429\n  11 529"):
            await self._stream_message("Without that command I cannot count them.")
        elif await self._call_tool(
            "write", {"file_path": f"{OUTPUTS_FOLDER}/statuses.csv", "content": _REPORT.decode()}, "Written."
        ):
            self.has_report = True
            await self._stream_message(_RESULT_TEXT)
        self._go_idle(type="end_turn")

    async def _stream_message(self, text: str) -> None:
        start = self._emit(type="span.model_request_start")
        message_id = f"sevt_{new_id()}"
        self._pass_on({"type": "event_start", "event": {"type": "agent.message", "id": message_id}})
        for offset in range(0, len(text), 6):
            await asyncio.sleep(demo_backend.SECONDS_PER_EVENT * 2)
            delta = {"type": "content_delta", "content": {"type": "text", "text": text[offset : offset + 6]}}
            self._pass_on({"type": "event_delta", "event_id": message_id, "delta": delta})
        self._emit(type="agent.message", id=message_id, content=[{"type": "text", "text": text}])
        usage = _NO_TOKENS | {"output_tokens": len(text) // 4}
        self._emit(type="span.model_request_end", model_request_start_id=start["id"], model_usage=usage)

    async def _call_tool(self, name: str, arguments: Json, output: str) -> bool:
        """Simulate a tool call that needs the user's approval. Return True if the user allowed the call.

        `output` is the result that the tool reports when the call is allowed.
        """
        call = self._emit(type="agent.tool_use", name=name, input=arguments, evaluated_permission="ask")
        self._go_idle(type="requires_action", event_ids=[call["id"]])
        is_allowed = await self._approvals.get() == "allow"
        self._emit(type="session.status_running")
        await asyncio.sleep(demo_backend.SECONDS_PER_EVENT * 50)
        content = [{"type": "text", "text": output if is_allowed else "Denied."}]
        self._emit(type="agent.tool_result", tool_use_id=call["id"], content=content, is_error=not is_allowed)
        return is_allowed

    def _go_idle(self, **stop_reason: object) -> None:
        self._emit(type="session.usage", usage={"list_cost": {"amount": "0", "currency": "USD"}})
        self._emit(type="session.status_idle", stop_reason=stop_reason)

    def _emit(self, **event: object) -> Json:
        """Add an event to the session's history, send it to all open streams, and return it."""
        self.events.append({"id": f"sevt_{new_id()}", "processed_at": datetime.now(UTC).isoformat(), **event})
        self._pass_on(self.events[-1])
        return self.events[-1]

    def _pass_on(self, event: Json) -> None:
        """Send an event to all open event streams, without adding it to the session's history."""
        for listener in self.listeners:
            listener.put_nowait(event)


class ScriptedService(ServiceClient):
    """A `ServiceClient` that answers Managed Agents requests from memory, without using the network."""

    def __init__(self, client: Client) -> None:
        super().__init__(client)
        self.sessions: dict[str, ScriptedSession] = {}

    async def request(
        self,
        endpoint: Endpoint,
        *ids: str,
        query: Query | None = None,
        body: Json | list[FormPart] | None = None,
        gate_input: GateInput = NO_CHAT_CONTENT,
    ) -> Json:
        lists = {agent_definitions.LIST: [_AGENT], agent_definitions.LIST_ENVIRONMENTS: [_SANDBOX]}
        lists[agent_sessions.LIST] = [scripted.about for scripted in reversed(self.sessions.values())]
        fields = as_dict(body)
        session = self.sessions.get(ids[0]) if ids else None
        match endpoint:
            case (
                agent_definitions.LIST
                | agent_definitions.LIST_ENVIRONMENTS
                | agent_definitions.LIST_VAULTS
                | agent_definitions.LIST_MEMORY_STORES
                | agent_sessions.LIST
            ):
                return {"data": lists.get(endpoint, [])}
            case agent_sessions.CREATE:
                session = ScriptedSession(fields)
                self.sessions[session.about["id"]] = session
                return session.about
            case agent_sessions.GET | agent_sessions.UPDATE | agent_sessions.DELETE if session:
                session.about |= fields
                return session.about
            case agent_sessions.HISTORY if session:
                return {"data": list(session.events)}
            case agent_sessions.SEND if session:
                return {"data": [session.receive(event) for event in fields["events"]]}
            case files_api.LIST_FOR_SESSION:
                has_report = self.sessions[str((query or {})["scope_id"])].has_report
                report = {"id": "file_demo", "filename": "statuses.csv", "size_bytes": len(_REPORT)}
                return {"data": [report] if has_report else []}
        raise UsageError(
            f"This feature needs a real account, so the demo does not have it ({endpoint.area.title}).",
            "Start claude-tui without --demo.",
        )

    async def download(self, endpoint: Endpoint, *ids: str) -> bytes:
        return _REPORT

    async def stream(self, endpoint: Endpoint, *ids: str, query: Query, listen: EventCallback) -> None:
        listeners = self.sessions[ids[0]].listeners
        queue = asyncio.Queue[Json]()

        async def live_events() -> AsyncIterator[Json]:
            while True:
                yield await queue.get()

        listeners.append(queue)
        try:
            await listen(live_events())
        finally:
            listeners.remove(queue)
