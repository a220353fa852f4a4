"""Following an agent's session until it rests: showing and saving what it does, and answering it."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from claude_tui.agents.approvals import AgentRequestHandler
from claude_tui.agents.event_stream import EventReader
from claude_tui.agents.interrupt import InterruptState
from claude_tui.agents.mirror import Mirror, answers, link_of, log_of, update_link
from claude_tui.chat import events
from claude_tui.chat.base_turn import CHECKPOINT_SECONDS, BaseTurn
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import ending
from claude_tui.platforms.progress import Notice, ProgressEvent
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.store.rows import HEARTBEAT_SECONDS

PATIENCE_SECONDS = 5  # for what should follow at once, and may never
STOPPED = "Stopped, so nothing was sent."
_AWS_PAUSES_AFTER_SECONDS = 6 * 3600 - 60
_PAUSED = (
    "On AWS a session pauses after six hours without a word from you. If the agent has stopped short, "
    "send it any message, such as /continue."
)
_WORKFLOW_RUNS = "The workflow {} runs in the background and costs money. To stop it, ask the agent to."
_WORKFLOW_GOES_ON = (
    "An interrupt does not stop the workflow {}, so it may go on spending. Ask the agent to stop it."
)
_STILL_QUEUED = "The agent has not taken your message. The platform keeps it queued for a later turn."


def follow(conversation: Conversation, *, waits: bool = True) -> "Follower":
    """The one that is at it, if there is one. Without `waits`, it only catches up."""
    at_it = (each for each in conversation.turns if isinstance(each, Follower) and not each.is_ending)
    return next(at_it, None) or Follower(conversation, waits)


class Follower(BaseTurn):
    """Shows and saves what an agent does. If it fails or is detached, the agent keeps working."""

    def __init__(self, conversation: Conversation, waits: bool) -> None:
        super().__init__(conversation, conversation.session)
        self._log, self._waits = log_of(conversation), waits
        self._mirror: Mirror | None = None
        self._service: asyncio.Future[ServiceClient] = (
            asyncio.get_running_loop().create_future()
        )  # once caught up
        self._reader: EventReader | None = None
        self._answering: AgentRequestHandler | None = None
        self._news = asyncio.Event()
        self._stopping = InterruptState(self._log)
        self._is_held = self._is_sending = self._has_waited = self._has_sent = False
        self._told: set[str] = set()
        self._deadlines: dict[str, float] = {}
        self._start()

    @property
    def target(self) -> None:
        return None

    @property
    def replies(self) -> list[Message]:
        return answers(self.conversation)

    @property
    def stopped(self) -> bool:
        return self._stopping.is_wanted

    @property
    def activity(self) -> str:
        if not self._service.done():
            return "Interrupting, once it has caught up" if self.stopped else "Catching up"
        doing = "Interrupting" if self.stopped else "Sending" if self._is_held else ""
        if self._reader and not self._reader.is_connected:
            return f"{doing}, once it has reconnected" if doing else "Reconnecting; the agent goes on"
        return doing or self._log.activity + (self._answering.how_to_answer if self._answering else "")

    def stop(self) -> None:
        """Interrupts the agent. While catching up with one that was last at rest, it only stops looking."""
        if not self._service.done() and (self.stopped or not link_of(self.conversation).is_at_work):
            self.detach()
        # A script's Ctrl+C is meant for its own prompt, though that is still queued.
        self._stopping.ask(next_turn_too=not self._is_attended and not self.replies)
        self._deadlines.pop("interrupt", None)
        self._news.set()

    def linger(self) -> None:
        """The session may be about to run, and nothing in its log says so yet."""
        self._deadlines["run"] = time.monotonic() + PATIENCE_SECONDS

    def ask_again(self) -> None:
        """The questions that were put off."""
        if self._answering:
            self._answering.ask_again()
            self._news.set()

    @asynccontextmanager
    async def held_open(self) -> AsyncIterator[ServiceClient]:
        """For one send at a time: it has caught up, has no interrupt to send, and does not end meanwhile."""
        self._is_held, ready = True, asyncio.create_task(self._ready_to_send())
        try:
            either: list[asyncio.Future[Any]] = [ready, self._task]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not ready.done():
                raise self.error or UsageError(STOPPED)
            self._stopping.forget()
            self._is_sending = True
            yield self._service.result()
            self._has_sent = True
        finally:
            ready.cancel()
            self._is_held = self._is_sending = False
            self._news.set()

    async def _ready_to_send(self) -> None:
        await asyncio.shield(self._service)
        await self._stopping.settled.wait()

    # From start to end

    async def _work(self) -> None:
        try:
            service = await self.conversation.service(self._hear)
            self._mirror = Mirror(self.conversation, service.client.profile)
            await self._mirror.take_in_the_store()
            await self._follow(service, self._mirror)
        except AppError as error:
            self._add_hint(error)
            raise
        if self._has_sent and not self.replies:
            raise AppError(self._why_unanswered())

    def _clean_up(self) -> None:
        if self._mirror:
            self._mirror.leave()

    def _ended_without_result(self) -> bool:
        saw_agent_finish = self._has_waited and self._log.is_at_rest and not self.stopped
        return not (self.error or saw_agent_finish)

    async def _follow(self, service: ServiceClient, mirror: Mirror) -> None:
        self._reader = reader = EventReader(self.conversation, service, self._news.set)
        self._answering = answering = AgentRequestHandler(self.conversation, service, lambda: self.stopped)
        work = [reader.keep_reading(), reader.keep_looking(), self._keep_saving(mirror)]
        tasks = [asyncio.create_task(each) for each in work]
        for task in tasks:
            task.add_done_callback(lambda _: self._news.set())
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.5):
                        await self._news.wait()
                self._news.clear()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                if reader.has_caught_up and not reader.is_amid_the_history:
                    self._show(service, mirror)
                    if not await self._goes_on(answering):
                        return
        finally:
            self.is_ending = True
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, answering.close(), return_exceptions=True)
            if self._service.done() and not reader.is_amid_the_history:
                self._show(service, mirror)

    async def _goes_on(self, answering: AgentRequestHandler) -> bool:
        log = self._log
        if not self._waits:
            return self._is_held
        await self._stopping.keep_up(answering, is_sending=self._is_sending)
        if log.is_at_rest and log.state == "running" and not self.stopped:  # A workflow run is open.
            self.linger()  # When it ends, the agent gets a turn to report.
            return True
        if log.is_at_rest:
            return self._is_held or (self._may_run() and not self._has_run_out("run"))
        self._has_waited = True
        self._deadlines.pop("run", None)
        if self.stopped and not log.is_in_a_turn and self._has_run_out("interrupt"):
            log.stop_awaiting()
        elif log.is_lost and self._has_run_out("end"):
            log.end_for_good()
        elif self._is_attended or not self._is_held:  # a script must first know which prompt is its own
            answering.keep_up()
        return True

    @property
    def _is_attended(self) -> bool:
        return self.conversation.run_mode.is_attended

    def _may_run(self) -> bool:
        """A prompt that was queued earlier, or elsewhere, may be about to start a turn."""
        log = self._log
        looks_on = not self._has_waited or (self._is_attended and not log.is_held_up)
        is_due = "run" in self._deadlines or (bool(log.queued) and looks_on)
        return is_due and not log.has_ended and not self.stopped

    def _has_run_out(self, waiting_for: str) -> bool:
        return time.monotonic() > self._deadlines.setdefault(waiting_for, time.monotonic() + PATIENCE_SECONDS)

    def _why_unanswered(self) -> str:
        before = [each for each in self.conversation.branch() if each.role == "assistant"]
        end = ending(before[-1]) if before else None
        fate = (
            "The session ended before the agent took your message." if self._log.has_ended else _STILL_QUEUED
        )
        return f"{end.what} {fate}" if end and end.is_error else fate

    def _add_hint(self, error: AppError) -> None:
        if isinstance(error, RequestError) and error.status == 404:
            error.hint = "It was deleted, or belongs to another workspace. /fork goes on as an ordinary chat."
        elif (link := link_of(self.conversation)).is_at_work:
            was = "waiting for an answer" if link.state == "waiting" else "at work"
            error.hint = f"{error.hint} The agent was {was}; /catch-up looks again.".strip()

    # Showing and saving

    def _show(self, service: ServiceClient, mirror: Mirror) -> None:
        log, link = self._log, link_of(self.conversation)
        mirror.take_in(is_live=self._service.done())
        if not self._service.done():
            self._service.set_result(service)
        cost, state = max(log.cost_cents or 0, link.cost_cents or 0), log.state
        is_raised = state == "over budget" and (link.budget_cents is None or cost < link.budget_cents)
        update_link(self.conversation, state="idle" if is_raised else state, cost_cents=cost)
        remarks, log.remarks = log.remarks, []
        remarks += [_PAUSED] if service.client.platform.name == "aws" and self._may_be_paused() else []
        is_stopped = self.stopped and log.is_at_rest
        advice = _WORKFLOW_GOES_ON if is_stopped else _WORKFLOW_RUNS
        remarks += [advice.format(name) for name in log.open_runs.values()]
        for remark in dict.fromkeys(each for each in remarks if each not in self._told):
            self._told.add(remark)
            self.conversation.emit(events.UserNotified(remark))

    def _may_be_paused(self) -> bool:
        """How AWS's pause shows in the log is not documented, so this goes by the clock."""
        log = self._log
        until = time.time() if log.is_in_a_turn else log.heard_at
        unheard_for = until - log.user_spoke_at if until and log.user_spoke_at else 0
        is_due = log.state not in ("waiting", "ended") and not (log.queued or self._is_held)
        return is_due and unheard_for > _AWS_PAUSES_AFTER_SECONDS

    def _hear(self, news: ProgressEvent) -> None:
        told = (
            events.UserNotified(news.text) if isinstance(news, Notice) else events.Waiting(self.thread, news)
        )
        self.conversation.emit(told)

    async def _keep_saving(self, mirror: Mirror) -> None:
        conversation, beat_at = self.conversation, time.monotonic()
        while True:
            await asyncio.sleep(CHECKPOINT_SECONDS)
            if time.monotonic() - beat_at > HEARTBEAT_SECONDS and (reply := mirror.unfinished()):
                beat_at = time.monotonic()
                conversation.mark_changed(reply)
            await conversation.save()
