"""Sends an agent the responses that it waits for: tool approvals and custom tool results.

Interrupts are also sent from here, because an interrupt denies the tool calls that await approval.
"""

import asyncio
from collections.abc import Callable

from claude_tui.agents import event_stream
from claude_tui.agents.api import agent_sessions
from claude_tui.agents.api.agent_sessions import INTERRUPT
from claude_tui.agents.event_log import PendingCall
from claude_tui.agents.mirror import get_agent_link, get_event_log, replies_to_last_prompt
from claude_tui.backends.backend_protocol import ToolRequest
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.model.parts import TOOL_DENIED_MESSAGE
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.wire.error_responses import may_have_succeeded

_NO_SUCH_TOOL = "This tool is not available in this client."
_POLL_SECONDS = 0.2


class AgentRequestHandler:
    """Sends the approvals and the results that an agent's tool calls are waiting for.

    Each call is handled once. Several clients can be connected to the same agent. If another client responds
    to a call first, this handler stops working on that call.
    """

    def __init__(
        self, conversation: Conversation, service: ServiceClient, is_stopped: Callable[[], bool]
    ) -> None:
        self._conversation, self._service, self._is_stopped = conversation, service, is_stopped
        self._log = get_event_log(conversation)
        # The tasks that respond to calls. The key is the call's ID and the kind of response that it needs.
        self._tasks: dict[tuple[str, str | None], asyncio.Task[None]] = {}
        self._postponed_ids: set[str] = set()

    @property
    def postponed_hint(self) -> str:
        """Text that tells the user how to reopen postponed approval questions, or "" if there are none."""
        return " · /catch-up to answer" if self._postponed_ids & self._log.pending_calls.keys() else ""

    def ask_again(self) -> None:
        """Make the next `handle_pending_calls` repeat the approval questions that the user postponed."""
        self._tasks = {key: task for key, task in self._tasks.items() if key[0] not in self._postponed_ids}
        self._postponed_ids.clear()

    def handle_pending_calls(self) -> None:
        """Start a task for each tool call that needs a response, and cancel tasks that are no longer needed.

        If a task that was started earlier has ended with an error, raise that error.
        """
        pending = {
            (call_id, call.needs): call for call_id, call in self._log.pending_calls.items() if call.needs
        }
        for key, task in self._tasks.items():
            if key not in pending:
                task.cancel()
            elif task.done() and not task.cancelled():
                task.result()
        for key, call in pending.items():
            if key not in self._tasks and not self._is_stopped():
                self._tasks[key] = asyncio.create_task(self._answer(call))

    async def _answer(self, call: PendingCall) -> None:
        """Send the approval, denial or result that a tool call is waiting for.

        Some calls can be answered only by a different program that is connected to the same agent. For such a
        call, send nothing, and tell the user what the agent is waiting for.
        """
        conversation, call_id = self._conversation, call.block["id"]
        is_ours = get_agent_link(conversation).is_ours
        if call.needs == "result" and is_ours:
            content = [{"type": "text", "text": _NO_SUCH_TOOL}]
            result = {"custom_tool_use_id": call_id, "content": content, "is_error": True}
            await self._deliver(call, {"type": "user.custom_tool_result", **result})
            return
        if call.needs == "result" or not self._may_decide(call):
            conversation.emit(events.UserNotified(f"{describe_pending_call(call)}."))
            return
        if call.is_custom and is_ours:
            denial: str | None = _NO_SUCH_TOOL
        else:
            approval = await conversation.get_approval(conversation.session, _tool_request(call))
            if approval == "later":
                self._postponed_ids.add(call_id)
                return
            denial = TOOL_DENIED_MESSAGE if approval == "deny" else None
        if not self._is_stopped():  # After a stop, `interrupt` sends the denial together with the interrupt.
            await self._deliver(call, _confirmation_event(call, denial))
            self._log.record_confirmation(call_id, denial is None)

    def _may_decide(self, call: PendingCall) -> bool:
        """Return whether this program may approve or deny the tool call.

        In interactive use, it may decide every call. When it runs in a script, it may decide only the calls
        in the reply to that script's prompt.
        """
        if self._conversation.run_mode.is_attended:
            return True
        # A script approves tools in advance with `--tool`. That does not cover other clients' prompts.
        return any(call.block in reply.content for reply in replies_to_last_prompt(self._conversation))

    async def _deliver(self, call: PendingCall, answer: Json) -> None:
        """Send `answer` to the agent as the response to a tool call.

        If the server rejects it with HTTP 400, wait and send it once more.
        """
        try:
            await self._send_with_retries([answer], "The answer")
        except RequestError as error:
            if error.status != 400:
                raise
            # HTTP 400 has two possible causes. Either the response came too early, before the agent paused to
            # wait for it, or another client responded first.
            while not call.is_listed:
                await asyncio.sleep(_POLL_SECONDS)
            # Leave time for another client's response to arrive, which cancels this task.
            await asyncio.sleep(event_stream.PAUSES[2])
            await self._send_with_retries([answer], "The answer")

    async def interrupt(self) -> None:
        """Interrupt the agent, and deny every tool call that is waiting for approval."""
        await self.close()
        waiting = [call for call in self._log.pending_calls.values() if call.needs == "confirmation"]
        denials = [_confirmation_event(call, TOOL_DENIED_MESSAGE) for call in waiting]
        try:
            await self._send_with_retries([*denials, INTERRUPT], "The interrupt")
        except RequestError as error:
            if error.status != 400 or not waiting:
                raise
            await self._send_with_retries([INTERRUPT], "The interrupt")
        for call in waiting:
            self._log.record_confirmation(call.block["id"], False)

    async def _send_with_retries(self, outgoing_events: list[Json], description: str) -> None:
        """Send events to the agent's session, and retry after temporary failures.

        The pauses between attempts are those in `event_stream.PAUSES`. Retrying is safe because these events,
        unlike a prompt, do no harm if they arrive twice. `description` names the events in the error message.
        """
        for pause in (*event_stream.PAUSES, None):
            try:
                await agent_sessions.send_events(self._service, self._log.session_id, outgoing_events)
                return
            except RequestError as error:
                if pause is None or not (error.retryable or may_have_succeeded(error)):
                    error.message = f"{description} was not delivered. {error.message}"
                    raise
            await asyncio.sleep(pause)

    async def close(self) -> None:
        """Cancel all the tasks that respond to tool calls, and wait for them to end."""
        tasks, self._tasks = self._tasks.values(), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def describe_pending_call(call: PendingCall) -> str:
    """Return a message for the user that says what the agent needs before the tool call can continue."""
    if call.needs == "result":
        return f"The agent is waiting for its own client to run {call.block['name']}"
    return f"The agent is waiting for approval of {call.block['name']}, which you can give in the app"


def _tool_request(call: PendingCall) -> ToolRequest:
    server, name = call.block.get("server_name"), call.block["name"]
    return ToolRequest(call.block | {"name": f"{server}: {name}" if server else name}, server or name)


def _confirmation_event(call: PendingCall, denial: str | None) -> Json:
    """Return the event that allows or denies a tool call.

    If `denial` is None, the call is allowed. Otherwise the call is denied, with `denial` as the reason.
    """
    verdict = {"result": "deny", "deny_message": denial} if denial else {"result": "allow"}
    return {"type": "user.tool_confirmation", "tool_use_id": call.block["id"], **verdict}
