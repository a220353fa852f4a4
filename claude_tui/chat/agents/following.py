"""Following an agent's session until it rests: its stream, its history, and saving what they bring."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from claude_tui.chat import events
from claude_tui.chat.agents.answering import Answering
from claude_tui.chat.agents.mirror import Mirror, link_of, log_of, update_link
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.turn import CHECKPOINT_SECONDS
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms.progress import News, Notice
from claude_tui.platforms.service import Service
from claude_tui.services import agent_sessions
from claude_tui.sessions.messages import Message
from claude_tui.sessions.session import Thread
from claude_tui.store.rows import HEARTBEAT_SECONDS

PAUSES = (0.05, 0.5, 1, 2, 4, 8, *[15] * 20)  # between tries to reconnect that bring nothing
_LOOK_AT_THE_COST_SECONDS = 20
_STEADY_SECONDS = 30
_PATIENCE_SECONDS = 5
_AWS_PAUSES_AFTER_SECONDS = 6 * 3600 - 60
_PAUSED = (
    "On AWS a session pauses after six hours without a word from you. If the agent has stopped short, "
    "send it any message, such as /continue."
)


def follow(conversation: Conversation, *, waits: bool = True) -> "Follower":
    """The one that is at it, if there is one. Without `waits`, it only catches up."""
    at_it = (each for each in conversation.turns if isinstance(each, Follower) and not each.is_ending)
    return next(at_it, None) or Follower(conversation, waits)


class Follower:
    """It runs from the moment it is made, and ends normally when it fails. The agent goes on."""

    target = None

    def __init__(self, conversation: Conversation, waits: bool) -> None:
        self.thread: Thread = conversation.session
        self.started_at = time.monotonic()
        self.is_ending = self.stopped = False
        self.problem: Problem | None = None
        self._conversation, self._log, self._waits = conversation, log_of(conversation), waits
        self._service: asyncio.Future[Service] = asyncio.get_running_loop().create_future()  # once caught up
        self._news = asyncio.Event()
        self._holds = self._failures = 0
        self._is_connected = self._has_waited = self._has_told_of_the_pause = False
        self._lingers_until = 0.0
        self._interrupted_at: float | None = None
        self._known_before: set[str] = set()
        conversation.turns.append(self)
        self._task = asyncio.create_task(self._run())
        conversation.announce(events.TurnStarted(self.thread))

    @property
    def replies(self) -> list[Message]:
        """Since the last prompt from here."""
        branch = self._conversation.branch()
        return [each for each in branch if each.role == "assistant" and each.id not in self._known_before]

    @property
    def activity(self) -> str:
        if not self._is_connected:
            return "Reconnecting; the agent goes on" if self._service.done() else "Catching up"
        return "Interrupting" if self.stopped else "Sending" if self._holds else self._log.activity

    def stop(self) -> None:
        """Interrupts the agent. Until it is known what that is doing, it only stops looking."""
        self.stopped = True
        self._news.set()
        if not self._service.done():
            self.leave()

    def linger(self) -> None:
        """The session may be about to run, and nothing in its log says so yet."""
        self._lingers_until = time.monotonic() + _PATIENCE_SECONDS

    def leave(self) -> None:
        # Not at once: a task that is cancelled before its first step never runs its clean-up.
        asyncio.get_running_loop().call_soon(lambda: self.is_ending or self._task.cancel())

    async def finished(self) -> None:
        await asyncio.shield(self._task)

    @asynccontextmanager
    async def held_open(self) -> AsyncIterator[Service]:
        """For sending: the stream is open and the history is read, and it does not end meanwhile."""
        self._holds += 1
        try:
            either: list[asyncio.Future[Any]] = [self._service, self._task]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not self._service.done():
                raise self.problem or UsageProblem("Stopped, so nothing was sent.")
            self.stopped, self._interrupted_at = False, None
            self._known_before = {message.id for message in self._conversation.tree}
            yield self._service.result()
        finally:
            self._holds -= 1
            self._news.set()

    # From start to end

    async def _run(self) -> None:
        conversation, mirror = self._conversation, None
        try:
            service = await conversation.core.connections.service(conversation.selection(), self._hear)
            mirror = Mirror(conversation, service.client.profile)
            await self._follow(service, mirror)
        except asyncio.CancelledError:
            pass
        except Problem as problem:
            self.problem = self._explained(problem)
        finally:
            self.is_ending = True
            if mirror and (reply := mirror.unfinished()):
                reply.status = "interrupted"
                conversation.changed(reply)
                conversation.announce(events.ReplyEnded(self.thread, reply))
            with suppress(asyncio.CancelledError):
                await conversation.save()
            conversation.turns.remove(self)
            seconds = time.monotonic() - self.started_at
            has_news = self.problem or (self._has_waited and self._log.is_at_rest and not self.stopped)
            conversation.announce(events.TurnEnded(self.thread, self.problem, not has_news, seconds))

    async def _follow(self, service: Service, mirror: Mirror) -> None:
        answering = Answering(self._conversation, service, lambda: self.stopped)
        await self._look_at_the_session(service)
        work = [self._keep_reading(service, mirror), self._keep_saving(mirror), self._keep_looking(service)]
        tasks = [asyncio.create_task(each) for each in work]
        for task in tasks:
            task.add_done_callback(lambda _: self._news.set())
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await self._news.wait()
                self._news.clear()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                if self._service.done() and not await self._goes_on(service, mirror, answering):
                    return
        finally:
            self.is_ending = True
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, answering.close(), return_exceptions=True)
            if self._service.done():
                mirror.take_in(is_live=True)
                self._show_the_state()

    async def _goes_on(self, service: Service, mirror: Mirror, answering: Answering) -> bool:
        log = self._log
        mirror.take_in(is_live=True)
        self._show_the_state()
        self._tell_of_a_pause(service)
        if self._holds or (log.is_at_rest and time.monotonic() < self._lingers_until and not self.stopped):
            return True
        self._lingers_until = 0
        if log.is_at_rest or not self._waits:
            return False
        self._has_waited = True
        if self.stopped and self._interrupted_at is None:
            await answering.interrupt()
            self._interrupted_at = time.monotonic()
            self._news.set()
            return True
        answering.keep_up()
        # A message that stays queued in spite of an interrupt will not be taken.
        has_waited_enough = (
            self._interrupted_at and time.monotonic() > self._interrupted_at + _PATIENCE_SECONDS
        )
        return log.is_in_a_turn or not (self.stopped and has_waited_enough)

    def _explained(self, problem: Problem) -> Problem:
        if isinstance(problem, RequestProblem) and problem.status == 404:
            problem.hint = (
                "It was deleted, or belongs to another workspace. /fork goes on as an ordinary chat."
            )
        elif link_of(self._conversation).is_at_work:
            problem.hint = f"{problem.hint} The agent goes on, and /catch-up fetches the rest.".strip()
        return problem

    def _hear(self, news: News) -> None:
        told = events.Told(news.text) if isinstance(news, Notice) else events.Waiting(self.thread, news)
        self._conversation.announce(told)

    # Reading

    async def _keep_reading(self, service: Service, mirror: Mirror) -> None:
        log, session_id = self._log, self._log.session_id

        async def read_the_history() -> None:
            log.lose_the_stream()
            async for page in agent_sessions.history(service, session_id, log.read_until):
                for event in page:
                    log.apply(event)
            if link_of(self._conversation).state == "ended":
                log.end_for_good()
            mirror.take_in(is_live=self._service.done())
            if not self._service.done():
                self._service.set_result(service)
            self._news.set()

        async def listen(stream: AsyncIterator[Json]) -> None:
            opened_at, self._is_connected = time.monotonic(), False
            try:
                await read_the_history()
                self._is_connected = True
                async for event in stream:
                    log.apply(event)
                    self._failures = 0
                    self._news.set()
            finally:
                self._is_connected = False
                self._failures *= time.monotonic() - opened_at < _STEADY_SECONDS

        if link_of(self._conversation).state == "ended":  # it has no stream any more
            return await read_the_history()
        while True:
            problem = RequestProblem("The session's stream keeps ending.")
            try:
                await agent_sessions.stream(
                    service, session_id, listen, with_deltas=self._conversation.manner.is_watched
                )
            except RequestProblem as failure:
                if not self._service.done() or not (failure.retryable or failure.status is None):
                    raise
                problem = failure
            if self._failures == len(PAUSES):
                raise problem
            self._failures += 1
            await asyncio.sleep(PAUSES[self._failures - 1])

    async def _look_at_the_session(self, service: Service) -> None:
        session = await agent_sessions.about(service, self._log.session_id)
        cost = max(session.cost_cents or 0, link_of(self._conversation).cost_cents or 0)
        update_link(self._conversation, budget_cents=session.budget_cents, cost_cents=cost)
        if session.status == "terminated":
            update_link(self._conversation, state="ended")

    async def _keep_looking(self, service: Service) -> None:
        """The log has the cost only at each pause."""
        while True:
            await asyncio.sleep(_LOOK_AT_THE_COST_SECONDS)
            with suppress(Problem):
                await self._look_at_the_session(service)

    def _show_the_state(self) -> None:
        link, state = link_of(self._conversation), self._log.state
        cost = max(self._log.cost_cents or 0, link.cost_cents or 0)
        is_raised = state == "over budget" and (link.budget_cents is None or cost < link.budget_cents)
        update_link(self._conversation, state="idle" if is_raised else state, cost_cents=cost)

    def _tell_of_a_pause(self, service: Service) -> None:
        """How the pause shows in the log is not documented, so this goes by the clock."""
        log = self._log
        if (
            service.client.platform.name != "aws"
            or self._has_told_of_the_pause
            or log.state in ("waiting", "ended")
        ):
            return
        until = time.time() if log.is_in_a_turn else log.heard_at
        unheard_for = until - log.user_spoke_at if until and log.user_spoke_at else 0
        if unheard_for > _AWS_PAUSES_AFTER_SECONDS and not (log.queued or self._holds):
            self._has_told_of_the_pause = True
            self._conversation.announce(events.Told(_PAUSED))

    async def _keep_saving(self, mirror: Mirror) -> None:
        conversation, beat_at = self._conversation, time.monotonic()
        while True:
            await asyncio.sleep(CHECKPOINT_SECONDS)
            if time.monotonic() - beat_at > HEARTBEAT_SECONDS and (reply := mirror.unfinished()):
                beat_at = time.monotonic()
                conversation.changed(reply)
            await conversation.save()
