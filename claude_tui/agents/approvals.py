"""What an agent waits for from a client: confirmations, the results of custom tools, and an interrupt."""

import asyncio
from collections.abc import Callable

from claude_tui.agents import event_stream
from claude_tui.agents.api import agent_sessions
from claude_tui.agents.api.agent_sessions import INTERRUPT
from claude_tui.agents.event_log import PendingCall
from claude_tui.agents.mirror import answers, link_of, log_of
from claude_tui.backends.backend_protocol import ToolRequest
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import RequestError
from claude_tui.json_values import Json
from claude_tui.model.parts import DENIED
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.wire.error_responses import may_have_worked

_NO_SUCH_TOOL = "This tool is not available in this client."
_A_MOMENT_SECONDS = 0.2


class AgentRequestHandler:
    """Each call is acted on once, and no longer once someone else has answered it."""

    def __init__(
        self, conversation: Conversation, service: ServiceClient, is_stopped: Callable[[], bool]
    ) -> None:
        self._conversation, self._service, self._is_stopped = conversation, service, is_stopped
        self._log = log_of(conversation)
        self._tasks: dict[tuple[str, str | None], asyncio.Task[None]] = {}
        self._put_off: set[str] = set()

    @property
    def how_to_answer(self) -> str:
        return " · /catch-up asks again" if self._put_off & self._log.calls.keys() else ""

    def ask_again(self) -> None:
        self._tasks = {key: task for key, task in self._tasks.items() if key[0] not in self._put_off}
        self._put_off.clear()

    def keep_up(self) -> None:
        """Raises what has gone wrong with an answer."""
        due = {(call_id, call.needs): call for call_id, call in self._log.calls.items() if call.needs}
        for key, task in self._tasks.items():
            if key not in due:
                task.cancel()
            elif task.done() and not task.cancelled():
                task.result()
        for key, call in due.items():
            if key not in self._tasks and not self._is_stopped():
                self._tasks[key] = asyncio.create_task(self._answer(call))

    async def _answer(self, call: PendingCall) -> None:
        conversation, call_id = self._conversation, call.block["id"]
        is_ours = link_of(conversation).is_ours
        if call.needs == "result" and is_ours:
            content = [{"type": "text", "text": _NO_SUCH_TOOL}]
            result = {"custom_tool_use_id": call_id, "content": content, "is_error": True}
            return await self._deliver(call, {"type": "user.custom_tool_result", **result})
        if call.needs == "result" or not self._is_ours_to_settle(call):
            return conversation.emit(events.UserNotified(f"{waiting_for(call)}."))
        if call.is_custom and is_ours:
            denial: str | None = _NO_SUCH_TOOL
        elif (approval := await conversation.approval(conversation.session, _request(call))) == "later":
            return self._put_off.add(call_id)
        else:
            denial = DENIED if approval == "deny" else None
        if not self._is_stopped():  # or else the interrupt takes the denial with it
            await self._deliver(call, _confirmation(call, denial))
            self._log.confirm(call_id, denial is None)

    def _is_ours_to_settle(self, call: PendingCall) -> bool:
        """With nobody to ask, --tool speaks only for what its own prompt has led to."""
        if self._conversation.run_mode.is_attended:
            return True
        return any(call.block in reply.content for reply in answers(self._conversation))

    async def _deliver(self, call: PendingCall, answer: Json) -> None:
        """It may be refused for coming before its idle, or because another client was quicker."""
        try:
            await self._send([answer], "The answer")
        except RequestError as error:
            if error.status != 400:
                raise
            while not call.is_listed:
                await asyncio.sleep(_A_MOMENT_SECONDS)
            await asyncio.sleep(event_stream.PAUSES[2])  # for the other's answer to show, which cancels this
            await self._send([answer], "The answer")

    async def interrupt(self) -> None:
        await self.close()
        waiting = [call for call in self._log.calls.values() if call.needs == "confirmation"]
        try:
            await self._send([*(_confirmation(call, DENIED) for call in waiting), INTERRUPT], "The interrupt")
        except RequestError as error:
            if error.status != 400 or not waiting:
                raise
            await self._send([INTERRUPT], "The interrupt")
        for call in waiting:
            self._log.confirm(call.block["id"], False)

    async def _send(self, events_sent: list[Json], called: str) -> None:
        """Unlike a prompt, it does no harm twice. So it is tried for as long as the stream is."""
        for pause in (*event_stream.PAUSES, None):
            try:
                await agent_sessions.send(self._service, self._log.session_id, events_sent)
                return
            except RequestError as error:
                if pause is None or not (error.retryable or may_have_worked(error)):
                    error.message = f"{called} was not delivered. {error.message}"
                    raise
            await asyncio.sleep(pause)

    async def close(self) -> None:
        tasks, self._tasks = self._tasks.values(), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def waiting_for(call: PendingCall) -> str:
    if call.needs == "result":
        return f"The agent is waiting for its own program to run {call.block['name']}"
    return f"The agent is waiting for approval of {call.block['name']}, which can be given in the app"


def _request(call: PendingCall) -> ToolRequest:
    server, name = call.block.get("server_name"), call.block["name"]
    return ToolRequest(call.block | {"name": f"{server}: {name}" if server else name}, server or name)


def _confirmation(call: PendingCall, denial: str | None) -> Json:
    verdict = {"result": "deny", "deny_message": denial} if denial else {"result": "allow"}
    return {"type": "user.tool_confirmation", "tool_use_id": call.block["id"], **verdict}
