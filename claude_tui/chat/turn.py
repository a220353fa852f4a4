"""One turn: request, stream, tool loop and store. The app, `ask` and `compare` all run this."""

import asyncio
import time
from contextlib import suppress
from typing import Literal

from claude_tui.backends.messages.replay import RESUMED_STOPS
from claude_tui.chat import failover, request
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.listener import Listener
from claude_tui.chat.reply import Reply
from claude_tui.chat.saving import Saver
from claude_tui.chat.toolbox import Toolbox, open_toolbox, refusal, result_block
from claude_tui.chat.workspace import Target
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.json_values import Block
from claude_tui.platforms import operations
from claude_tui.platforms.client import Progress
from claude_tui.platforms.hints import is_about_content
from claude_tui.sessions.messages import Message
from claude_tui.sessions.parts import DENIED
from claude_tui.text import redact
from claude_tui.wire.assembly import Assembly

QUIET_SECONDS = 15
MAX_PAUSES = 10
MAX_TOOL_ROUNDS = 25


class Turn(Progress):
    def __init__(
        self, conversation: Conversation, target: Target, listener: Listener, pane: int | None = None
    ) -> None:
        self.conversation = conversation
        self.target = target
        self.replies: list[Message] = []
        self.problem: Problem | None = None
        self.saver = Saver(conversation, listener)
        self.stopped = False
        self.started_at = time.monotonic()
        self._listener = listener
        self._pane = pane
        self._reply: Reply | None = None
        self._doing = "Waiting for a reply"
        self._retry: tuple[float, str] | None = None
        self._task: asyncio.Task[None] | None = None

    def start(self, parent_id: str | None) -> "asyncio.Task[None]":
        """The task ends normally when the turn fails or is stopped; see `problem` and `stopped`."""
        self.conversation.turns[self._pane] = self
        reply = self._begin(parent_id)
        self._task = asyncio.create_task(self._run(reply))
        return self._task

    def stop(self) -> None:
        if self._task and not self.stopped and self.conversation.turns.get(self._pane) is self:
            self.stopped = True
            # Not at once: a task that is cancelled before its first step never runs its clean-up.
            asyncio.get_running_loop().call_soon(self._task.cancel)

    async def finished(self) -> None:
        """Raises only if the turn hit a bug. Cancelling the wait leaves the turn running."""
        if self._task:
            await asyncio.shield(self._task)

    @property
    def activity(self) -> str:
        """What is happening now, in a few words."""
        now = time.monotonic()
        if self._retry and now < self._retry[0]:
            return f"{self._retry[1]} in {int(self._retry[0] - now) + 1} s"
        if self._reply is None or self._reply.message.status != "streaming":
            return self._doing
        if (quiet := now - self._reply.heard_at) > QUIET_SECONDS:
            return f"Nothing has come for {quiet:.0f} s; giving up at {self.target.profile.idle_timeout:g} s"
        content = self._reply.message.content
        doing = {"text": "Writing", "thinking": "Thinking"}
        return doing.get(content[-1]["type"], "Using a tool") if content else self._doing

    def waiting(self, problem: RequestProblem, seconds: float, retry: int, retries: int) -> None:
        cause = problem.kind or f"HTTP {problem.status}"
        self._retry = (time.monotonic() + seconds, f"{cause}: retry {retry} of {retries}")
        if self._reply:
            self._reply.heard_at = self._retry[0]
        self._listener.waiting(problem, seconds, retry, retries)

    def sign_in_output(self, line: str) -> None:
        self._listener.sign_in_output(line)

    def _begin(self, parent_id: str | None) -> Reply:
        self._reply = reply = Reply(self.conversation.session.id, parent_id, self.target)
        self._doing = "Waiting for a reply"
        self.replies.append(reply.message)
        self.conversation.append(reply.message, self._pane)
        self._listener.added(reply.message)
        return reply

    async def _run(self, reply: Reply) -> None:
        checkpoints = asyncio.create_task(self.saver.keep_saving(lambda: self._reply))
        try:
            await self._converse(reply)
        except asyncio.CancelledError:
            self.stopped = True
            self._end_early("stopped")
        except Problem as problem:
            self.problem = problem
            self._end_early("failed")
            await self._unjam(reply, problem)
        finally:
            self._end_early("interrupted")  # only a bug leaves it open, and that is raised
            checkpoints.cancel()
            del self.conversation.turns[self._pane]
            saving = asyncio.ensure_future(self.saver.save(self.replies[-1]))
            try:
                self._listener.changed(self.replies[-1])
            finally:
                with suppress(asyncio.CancelledError):
                    await asyncio.shield(saving)

    async def _unjam(self, reply: Reply, problem: Problem) -> None:
        """What was refused for good must not come along with every later prompt."""
        prompt = self.conversation.prompt_before(reply.message)
        if not isinstance(problem, RequestProblem) or reply.message.content or prompt is None:
            return
        if problem.status == 404 and self._pane is None:
            self.conversation.unpin_model()
        elif is_about_content(problem) and self._pane is None and reply.message.parent_id == prompt.id:
            prompt.excluded = True
            self._listener.changed(prompt)
            self._note(reply, "The prompt is left out of later requests, unless it is retried.")
            await self.saver.save(prompt)

    def _end_early(self, status: Literal["stopped", "failed", "interrupted"]) -> None:
        if self._reply is None or self._reply.message.status != "streaming":
            return
        self._reply.end(status)
        if self.problem:
            self._reply.message.details["error"] = redact(str(self.problem))
        if isinstance(self.problem, RequestProblem):
            self._reply.message.details["request_ids"] = self.problem.request_ids

    async def _converse(self, reply: Reply) -> None:
        self._report_adaptations(reply)
        toolbox = await open_toolbox(self.conversation.workspace, self.target)
        pauses = rounds = 0
        while True:
            await self._ask_anywhere(reply, toolbox)
            message = reply.message
            reply.end("complete")
            self._listener.changed(message)
            calls = [block for block in message.content if block["type"] == "tool_use"]
            paused = message.stop_reason in RESUMED_STOPS
            if not paused and not (message.stop_reason == "tool_use" and calls):
                return
            pauses, rounds = pauses + paused, rounds + (not paused)
            if pauses > MAX_PAUSES or rounds > MAX_TOOL_ROUNDS:
                self._note(
                    reply, f"Paused after {len(self.replies)} requests in one turn. /continue goes on."
                )
                return
            await self.saver.save(message)
            reply = self._begin(message.id if paused else await self._run_tools(message, calls, toolbox))

    async def _ask_anywhere(self, reply: Reply, toolbox: Toolbox) -> None:
        original = self.target
        # A comparison must not change what it compares, and a turn stays where its output began.
        names = list(original.profile.failover) if self._pane is None and len(self.replies) == 1 else []
        while True:
            try:
                return await self._ask(reply, toolbox)
            except Problem as problem:
                unreachable = self.target is not original or failover.is_outage(problem)
                if (
                    reply.message.content
                    or not unreachable
                    or not self._fail_over(reply, original, names, problem)
                ):
                    raise

    def _fail_over(self, reply: Reply, original: Target, names: list[str], problem: Problem) -> bool:
        while names:
            name = names.pop(0)
            try:
                self.target = failover.stand_in(self.conversation.workspace, original, name)
            except UsageProblem as reason:
                self._note(reply, f"Failover skipped {name}: {reason.message}")
                continue
            self._note(reply, f"Failed over to {self.target.place}, because {redact(problem.message)}")
            reply.aim_at(self.target)
            return True
        return False

    async def _ask(self, reply: Reply, toolbox: Toolbox) -> None:
        """Sends the request, repairing it once for refused thinking and once for a dead container."""
        target, message = self.target, reply.message
        branch = self.conversation.tree.branch(message.parent_id)
        without_thinking = without_container = False

        def arrived(assembly: Assembly, request_ids: dict[str, str]) -> None:
            reply.arrived(assembly, request_ids)
            self._listener.changed(message)

        while True:
            prepared = await request.prepare(
                self.conversation,
                branch,
                target,
                toolbox,
                without_thinking=without_thinking,
                without_container=without_container,
            )
            reply.sending(prepared)
            for notice in prepared.history.notices:
                self._note(reply, notice)
            if prepared.history.dropped_thinking:
                why = "the server refused it" if without_thinking else "what came before it has changed"
                self._note(reply, f"Earlier thinking is left out from here on: {why}.")
            try:
                betas = toolbox.server.betas
                return await operations.stream_reply(
                    target.client, target.route, prepared.body, betas, arrived, self
                )
            except RequestProblem as problem:
                if problem.status not in (400, 404):
                    raise
                if not without_thinking and _refuses_thinking(problem):
                    without_thinking = True
                elif not without_container and "container" in prepared.body and problem.mentions("container"):
                    without_container = True
                    self._note(reply, "The sandbox has expired, so its files are gone. A new one is used.")
                else:
                    raise

    async def _run_tools(self, asking: Message, calls: list[Block], toolbox: Toolbox) -> str:
        """Returns the ID of the message that holds the results."""
        results = Message(asking.session_id, asking.id, "user", [])
        for call in calls:
            name = str(call.get("name"))
            self._doing = f"Waiting for approval of {name}"
            if name not in toolbox.local:
                output = refusal(f"There is no tool {name}.")
            elif not await self._approved(call, name, toolbox):
                output = refusal(DENIED)
            else:
                self._doing = f"Running {name}"
                arguments = call.get("input")
                output = await toolbox.local[name].run(arguments if isinstance(arguments, dict) else {})
            results.content.append(result_block(call, output))
            if results.id not in self.conversation.tree:
                self.conversation.append(results, self._pane)
                self._listener.added(results)
            self._listener.changed(asking)
            await self.saver.save(results)
        return results.id

    async def _approved(self, call: Block, name: str, toolbox: Toolbox) -> bool:
        if name in self.conversation.approved_tools:
            return True
        answer = await self._listener.approve(call, toolbox.switches[name])
        if answer == "chat":
            self.conversation.approved_tools.add(name)
        return answer != "deny"

    def _report_adaptations(self, reply: Reply) -> None:
        """Each is said once on a branch, not with every reply."""
        earlier = self.conversation.tree.branch(reply.message.parent_id)
        said = {notice for message in earlier for notice in message.details.get("notices", ())}
        for adaptation in map(str, self.target.parameters.adaptations):
            if adaptation not in said:
                self._note(reply, adaptation)

    def _note(self, reply: Reply, notice: str) -> None:
        if reply.note(notice):
            self._listener.notice(notice)
            self._listener.changed(reply.message)


def _refuses_thinking(problem: RequestProblem) -> bool:
    about_history = problem.mentions("signature", "cannot be modified", "redacted_thinking")
    return problem.mentions("bound to a different conversation") or (
        problem.mentions("thinking") and about_history
    )
