"""A turn's life: it starts, takes in its backend's events, is saved as it goes, and ends."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from functools import partial
from typing import Literal, assert_never

from claude_tui.backends.backend_protocol import (
    BackendEvent,
    Blamed,
    Completed,
    Continuing,
    Doing,
    Job,
    Received,
    Sending,
    ToolAnswered,
    Uploaded,
)
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.reply_recorder import Reply
from claude_tui.connections.targets import Target
from claude_tui.errors import Problem, RequestProblem
from claude_tui.json_values import Block
from claude_tui.model.message import Message, Piece
from claude_tui.model.restrictions import Record
from claude_tui.model.session import Thread
from claude_tui.platforms.progress import News, Notice, Retrying, SignInOutput
from claude_tui.store.rows import HEARTBEAT_SECONDS
from claude_tui.text import redact

QUIET_SECONDS = 15
CHECKPOINT_SECONDS = 0.7  # leaves time for the write, so that at most a second of reply is ever unsaved
_WAITING = "Waiting for a reply"


class Turn:
    """It runs from the moment it is made, and ends normally when it fails or is stopped."""

    def __init__(
        self,
        conversation: Conversation,
        thread: Thread,
        target: Target,
        parent_id: str,
        plan: Callable[["Turn"], Awaitable[None]],
        then: Callable[["Turn"], None] = lambda turn: None,
    ) -> None:
        """`plan` makes the attempts. `then` runs after it, before the last save and any waiting prompt."""
        self.conversation = conversation
        self.thread = thread
        self.target = target
        self.replies: list[Message] = []
        self.problem: Problem | None = None
        self.stopped = False
        self.started_at = time.monotonic()
        self.blamed: list[Piece] = []  # by the latest refusal
        self._plan, self._then = plan, then
        self._addressed_to = target.restrictions
        self._doing = _WAITING
        self._retry: tuple[float, str] | None = None
        self._results: Message | None = None
        self.is_ending = False
        conversation.turns.append(self)
        self._begin(parent_id)
        self._first_reply = self.reply
        self._task = asyncio.create_task(self._run())
        conversation.announce(events.TurnStarted(thread))

    def stop(self) -> None:
        if not self.stopped and not self.is_ending:
            self.stopped = True
            # Not at once: a task that is cancelled before its first step never runs its clean-up.
            asyncio.get_running_loop().call_soon(lambda: self.is_ending or self._task.cancel())

    def leave(self) -> None:
        self.stop()

    async def finished(self) -> None:
        """Raises only if the turn hit a bug. Cancelling the wait leaves the turn running."""
        await asyncio.shield(self._task)

    @property
    def activity(self) -> str:
        """What is happening now, in a few words."""
        now, message = time.monotonic(), self._reply.message
        if self._retry and now < self._retry[0]:
            return f"{self._retry[1]} in {int(self._retry[0] - now) + 1} s"
        if message.status != "streaming":
            return self._doing
        if (quiet := now - self._reply.heard_at) > QUIET_SECONDS:
            return f"Nothing has come for {quiet:.0f} s; giving up at {self.target.profile.idle_timeout:g} s"
        doing = {"text": "Writing", "thinking": "Thinking"}
        return doing.get(message.content[-1]["type"], "Using a tool") if message.content else self._doing

    # From start to end

    def _begin(self, parent_id: str | None) -> None:
        self._reply = Reply(self.conversation.session.id, parent_id, self.target)
        self._reply.message.record = self._record()
        self._doing, self._results = _WAITING, None
        self.replies.append(self._reply.message)
        self.conversation.append(self.thread, self._reply.message)

    async def _run(self) -> None:
        conversation = self.conversation
        checkpoints = asyncio.create_task(self._keep_saving())
        try:
            await self._plan(self)
        except asyncio.CancelledError:
            self.stopped = True
            self._end_early("stopped")
        except Problem as problem:
            self.problem = problem
            self._end_early("failed")
        finally:
            self.is_ending, self._doing = True, "Saving"
            checkpoints.cancel()
            try:
                self._end_early("interrupted")  # only a bug leaves it open, and that is raised
                self._then(self)
            finally:
                with suppress(asyncio.CancelledError):
                    await conversation.save()
                self._leave()

    def _leave(self) -> None:
        conversation = self.conversation
        conversation.turns.remove(self)
        seconds = time.monotonic() - self.started_at
        conversation.announce(events.TurnEnded(self.thread, self.problem, self.stopped, seconds))
        ended_badly = self.problem or self.stopped
        if conversation.queued is not None and (ended_badly or not conversation.turns):
            queued, conversation.queued = conversation.queued, None
            conversation.announce(events.QueueChanged(None if ended_badly else queued))

    def _end_early(self, status: Literal["stopped", "failed", "interrupted"]) -> None:
        details = self._reply.message.details
        if self._reply.message.status != "streaming":
            return
        self._reply.end(status)
        if self.problem:
            details["error"] = redact(str(self.problem))
        if isinstance(self.problem, RequestProblem):
            details["request_ids"] = self.problem.request_ids
        self._ended()

    def _ended(self) -> None:
        self.conversation.changed(self._reply.message)
        self.conversation.announce(events.ReplyEnded(self.thread, self._reply.message))

    async def _keep_saving(self) -> None:
        saved_at = -float("inf")
        while self.conversation.saving:
            now, reply = time.monotonic(), self._reply
            has_news = saved_at < reply.heard_at <= now or now - saved_at > HEARTBEAT_SECONDS
            if has_news and reply.message.status == "streaming":
                saved_at = now
                reply.price()
                self.conversation.changed(reply.message)
                await self.conversation.save()
            await asyncio.sleep(max(0.05, now + CHECKPOINT_SECONDS - time.monotonic()))

    # What a plan does with it

    @property
    def reply(self) -> Message:
        """The one under way, or else the last."""
        return self._reply.message

    @property
    def has_begun(self) -> bool:
        """Whether something has come, so that the request cannot simply be made again."""
        return bool(self.reply.content) or self.reply is not self._first_reply

    def next_request(self) -> None:
        """Within the same turn, for a plan that makes several."""
        self._begin(self._last.id)
        self._first_reply = self.reply

    def aim_at(self, target: Target) -> None:
        if target is not self.target:
            self.target = target
            self._reply.aim_at(target)
            self.conversation.set_record(self.reply, self._record())

    async def attempt(self, earlier: list[Message], accepted: Callable[[], Awaitable[None]]) -> None:
        """Ask the backend to answer `earlier`. `accepted` runs when it first does."""
        conversation, start = self.conversation, len(self.conversation.tree.branch(self.reply.parent_id))

        def branch() -> list[Message]:
            own = conversation.tree.branch(self._last.id)[start:]
            return earlier + (own[:-1] if own[-1].status == "streaming" else own)

        job = Job(
            self.target,
            branch,
            conversation.blob,
            partial(conversation.may_run, self.thread),
            conversation.folder,
            conversation.manner,
        )
        is_accepted = False
        async with aclosing(conversation.core.backend.answer(job)) as backend_events:
            async for event in backend_events:
                if isinstance(event, Received) and event.assembly.fields and not is_accepted:
                    is_accepted = True
                    self._reply.arrived(event)
                    await accepted()
                await self._take_in(event)

    def note(self, notice: str) -> None:
        if self._reply.note(notice):
            self.conversation.changed(self.reply)
            self.conversation.announce(events.Noticed(self.thread, self.reply, notice))

    def hear(self, news: News) -> None:
        if isinstance(news, Notice):
            self.note(news.text)
            return
        if isinstance(news, Retrying):
            self._reply.heard_at = until = time.monotonic() + news.seconds
            fault = news.problem.kind or f"HTTP {news.problem.status}"
            self._retry = (until, f"{fault}: retry {news.retry} of {news.retries}")
        self.conversation.announce(events.Waiting(self.thread, news))

    # The backend's events

    def _record(self) -> Record:
        """A stricter spare does not bind the chat: the next turn starts at the first profile again."""
        return Record.of(self._addressed_to, self.target.restrictions)

    async def _take_in(self, event: BackendEvent) -> None:
        conversation, reply = self.conversation, self._reply
        match event:
            case Received():
                reply.arrived(event)
                conversation.announce(events.ReplyGrew(self.thread, reply.message))
            case Sending():
                reply.sending(event)
            case Completed():
                reply.end("complete")
                conversation.options_that_worked = conversation.session.options
                self._ended()
            case Continuing():
                self._begin(self._last.id)
            case Doing(activity):
                self._doing = activity
                await conversation.save()  # a tool or the user may take long
            case ToolAnswered(result):
                self._add_result(result)
            case Uploaded(message_id, key, file_id):
                message = conversation.tree[message_id]
                message.details["uploads"] = message.details.get("uploads", {}) | {key: file_id}
                conversation.changed(message)
            case Blamed(pieces):
                self.blamed = pieces
            case Notice() | Retrying() | SignInOutput():
                self.hear(event)
            case _:
                assert_never(event)

    @property
    def _last(self) -> Message:
        return self._results or self._reply.message

    def _add_result(self, result: Block) -> None:
        asking = self._reply.message
        if self._results is None:
            self._results = Message(asking.session_id, asking.id, "user", [result], record=self._record())
            self.conversation.append(self.thread, self._results)
        else:
            self._results.content.append(result)
            self.conversation.changed(self._results)
        self.conversation.announce(events.ToolsAnswered(self.thread, asking, self._results))
