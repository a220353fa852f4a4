"""What an agent waits for from a client: confirmations, the results of custom tools, and an interrupt."""

import asyncio
from collections.abc import Callable

from claude_tui.backends.agents.log import Call
from claude_tui.backends.backend import ToolRequest
from claude_tui.chat import events
from claude_tui.chat.agents.mirror import link_of, log_of
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import RequestProblem
from claude_tui.json_values import Json
from claude_tui.platforms.service import Service
from claude_tui.services import agent_sessions
from claude_tui.sessions.parts import DENIED
from claude_tui.wire.failures import may_have_worked

PAUSES = (0.5, 1, 2, 4, 8)
_NO_SUCH_TOOL = "This tool is not available in this client."


class Answering:
    """Each call is acted on once, and no longer once someone else has answered it."""

    def __init__(self, conversation: Conversation, service: Service, is_stopped: Callable[[], bool]) -> None:
        self._conversation, self._service, self._is_stopped = conversation, service, is_stopped
        self._log = log_of(conversation)
        self._tasks: dict[tuple[str, str | None], asyncio.Task[None]] = {}

    def keep_up(self) -> None:
        """Raises what has gone wrong with an answer."""
        is_ours = link_of(self._conversation).is_ours
        due = {
            (call_id, call.needs): call
            for call_id, call in self._log.calls.items()
            if call.needs == "confirmation" or (call.needs and is_ours)
        }
        for key, task in self._tasks.items():
            if key not in due:
                task.cancel()
            elif task.done() and not task.cancelled():
                task.result()
        for key, call in due.items():
            if key not in self._tasks and not self._is_stopped():
                self._tasks[key] = asyncio.create_task(self._answer(call, is_ours))

    async def _answer(self, call: Call, is_ours: bool) -> None:
        if call.needs == "result":
            content = [{"type": "text", "text": _NO_SUCH_TOOL}]
            result = {"custom_tool_use_id": call.block["id"], "content": content, "is_error": True}
            await self._send([{"type": "user.custom_tool_result", **result}])
            return
        denial = (
            _NO_SUCH_TOOL if call.is_custom and is_ours else None if await self._may_run(call) else DENIED
        )
        if not self._is_stopped():  # or else the interrupt takes the denial with it
            await self._send([_confirmation(call, denial)])
            self._log.confirm(call.block["id"], denial is None)

    async def _may_run(self, call: Call) -> bool:
        server, name = call.block.get("server_name"), call.block["name"]
        request = ToolRequest(call.block | {"name": f"{server}: {name}" if server else name}, server or name)
        return await self._conversation.may_run(self._conversation.session, request)

    async def interrupt(self) -> None:
        await self.close()
        waiting = [call for call in self._log.calls.values() if call.needs == "confirmation"]
        for call in waiting:
            self._log.confirm(call.block["id"], False)
        denials = [_confirmation(call, DENIED) for call in waiting]
        if not await self._send([*denials, agent_sessions.INTERRUPT]) and denials:
            await self._send([agent_sessions.INTERRUPT])

    async def _send(self, answers: list[Json]) -> bool:
        """False if it is turned down, as when another client was quicker. It does no harm twice."""
        for pause in (*PAUSES, None):
            try:
                await agent_sessions.send(self._service, self._log.session_id, answers)
                break
            except RequestProblem as problem:
                if problem.status == 400:
                    self._conversation.announce(events.Told(problem.message))
                    return False
                if pause is None or not (problem.retryable or may_have_worked(problem)):
                    raise
            await asyncio.sleep(pause)
        return True

    async def close(self) -> None:
        tasks, self._tasks = self._tasks.values(), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _confirmation(call: Call, denial: str | None) -> Json:
    verdict = {"result": "deny", "deny_message": denial} if denial else {"result": "allow"}
    return {"type": "user.tool_confirmation", "tool_use_id": call.block["id"], **verdict}
