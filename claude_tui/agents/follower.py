"""Follows an agent's session until it is idle: shows and saves its output, and handles its tool calls."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from claude_tui.agents.approvals import AgentRequestHandler
from claude_tui.agents.event_stream import EventReader
from claude_tui.agents.interrupt import InterruptState
from claude_tui.agents.mirror import (
    Mirror,
    get_agent_link,
    get_event_log,
    replies_to_last_prompt,
    update_link,
)
from claude_tui.chat import events
from claude_tui.chat.base_turn import CHECKPOINT_SECONDS, BaseTurn
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import explain_early_end
from claude_tui.platforms.progress import Notice, ProgressEvent
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.store.rows import HEARTBEAT_SECONDS

PATIENCE_SECONDS = 5  # How long to wait for an event that should arrive at once, but may never arrive.
STOPPED_MESSAGE = "Stopped, so nothing was sent."
_AWS_PAUSES_AFTER_SECONDS = 6 * 3600 - 60
_AWS_PAUSE_NOTICE = (
    "On AWS, a session pauses after six hours without a message from you. "
    "If the agent stopped before finishing, send it any message, such as /continue."
)
_WORKFLOW_RUNNING_NOTICE = (
    "The workflow {} runs in the background and costs money. You can ask the agent to stop it."
)
_WORKFLOW_NOT_STOPPED_NOTICE = (
    "Interrupting does not stop the workflow {}, so it might keep costing money. Ask the agent to stop it."
)
_STILL_QUEUED = "The agent has not read your message yet. The platform keeps it queued for a later turn."


def follow(conversation: Conversation, *, waits: bool = True) -> "Follower":
    """Return the conversation's running `Follower`, or start a new one.

    A `Follower` is a background task that shows and saves what the conversation's agent does. If `waits` is
    False, a new `Follower` only fetches past events, and does not wait for the agent to finish.
    """
    for turn in conversation.turns:
        if isinstance(turn, Follower) and not turn.is_ending:
            return turn
    return Follower(conversation, waits)


class Follower(BaseTurn):
    """A background task that shows and saves what a Managed Agent does, until the agent is idle.

    If this task fails or is cancelled, the agent keeps working on the server."""

    def __init__(self, conversation: Conversation, waits: bool) -> None:
        super().__init__(conversation, conversation.session)
        self._log = get_event_log(conversation)
        self._waits = waits
        self._mirror: Mirror | None = None
        # This future gets its result only after the chat has caught up with the past events.
        self._service: asyncio.Future[ServiceClient] = asyncio.get_running_loop().create_future()
        self._reader: EventReader | None = None
        self._handler: AgentRequestHandler | None = None
        self._wake_up = asyncio.Event()
        self._interrupt = InterruptState(self._log)
        self._is_held_open = self._is_sending = self._has_waited = self._has_sent = False
        self._shown_notices: set[str] = set()
        self._deadlines: dict[str, float] = {}
        self._start()

    @property
    def target(self) -> None:
        return None

    @property
    def replies(self) -> list[Message]:
        return replies_to_last_prompt(self.conversation)

    @property
    def stopped(self) -> bool:
        return self._interrupt.is_requested

    @property
    def activity(self) -> str:
        if not self._service.done():
            return "Interrupting after catching up" if self.stopped else "Catching up"
        if self.stopped:
            action = "Interrupting"
        elif self._is_held_open:
            action = "Sending"
        else:
            action = ""
        if self._reader and not self._reader.is_connected:
            return f"{action} after reconnecting" if action else "Reconnecting; the agent continues"
        if action:
            return action
        hint = self._handler.postponed_hint if self._handler else ""
        return self._log.activity + hint

    def stop(self) -> None:
        """Ask the agent to stop working."""
        # If past events are still loading, stop loading them when the agent was last known to be idle, or
        # when the user has already asked to stop.
        if not self._service.done() and (self.stopped or not get_agent_link(self.conversation).is_working):
            self.detach()
        # In a script, Ctrl+C is meant for the script's own prompt, even if that prompt is still queued.
        self._interrupt.request(next_turn_too=not self._is_attended and not self.replies)
        self._deadlines.pop("interrupt", None)
        self._wake_up.set()

    def extend_deadline_for_next_turn(self) -> None:
        """Keep reading the agent's events for a few more seconds, even if the agent is idle.

        Call this when the agent may be about to start working. It only sets a deadline, and does not wait.
        """
        self._deadlines["run"] = time.monotonic() + PATIENCE_SECONDS

    def ask_again(self) -> None:
        """Ask the user again for the tool approvals that they postponed."""
        if self._handler:
            self._handler.ask_again()
            self._wake_up.set()

    @asynccontextmanager
    async def hold_open(self) -> AsyncIterator[ServiceClient]:
        """Wait until a prompt can be sent to the agent, then yield the API client to send it with.

        A prompt can be sent once all past events have been read, and any pending request to interrupt the
        agent has been sent.

        The `Follower` keeps running during the `async with` statement, even if the agent is idle. Only one
        caller may use this method at a time.
        """
        self._is_held_open = True
        ready = asyncio.create_task(self._wait_until_ready_to_send())
        try:
            ready_or_ended: list[asyncio.Future[Any]] = [ready, self._task]
            await asyncio.wait(ready_or_ended, return_when=asyncio.FIRST_COMPLETED)
            if not ready.done():
                raise self.error or UsageError(STOPPED_MESSAGE)
            self._interrupt.clear()
            self._is_sending = True
            yield self._service.result()
            self._has_sent = True
        finally:
            ready.cancel()
            self._is_held_open = self._is_sending = False
            self._wake_up.set()

    async def _wait_until_ready_to_send(self) -> None:
        await asyncio.shield(self._service)
        await self._interrupt.settled.wait()

    # The main loop

    async def _work(self) -> None:
        try:
            service = await self.conversation.service_client(self._report_progress)
            self._mirror = Mirror(self.conversation, service.client.profile)
            await self._mirror.merge_from_database()
            await self._follow(service, self._mirror)
        except AppError as error:
            self._add_hint(error)
            raise
        if self._has_sent and not self.replies:
            raise AppError(self._why_unanswered())

    def _clean_up(self) -> None:
        if self._mirror:
            self._mirror.finish()

    def _ended_without_result(self) -> bool:
        saw_agent_finish = self._has_waited and self._log.is_idle and not self.stopped
        return not (self.error or saw_agent_finish)

    async def _follow(self, service: ServiceClient, mirror: Mirror) -> None:
        self._reader = reader = EventReader(self.conversation, service, self._wake_up.set)
        self._handler = handler = AgentRequestHandler(self.conversation, service, lambda: self.stopped)
        jobs = [reader.read_until_ended(), reader.poll_session(), self._save_periodically(mirror)]
        tasks = [asyncio.create_task(job) for job in jobs]
        for task in tasks:
            task.add_done_callback(lambda _: self._wake_up.set())
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.5):
                        await self._wake_up.wait()
                self._wake_up.clear()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                if reader.has_caught_up and not reader.is_reading_history:
                    self._update_chat(service, mirror)
                    if not await self._step(handler):
                        return
        finally:
            self.is_ending = True
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, handler.close(), return_exceptions=True)
            if self._service.done() and not reader.is_reading_history:
                self._update_chat(service, mirror)

    async def _step(self, handler: AgentRequestHandler) -> bool:
        """Send the agent any pending stop request or responses to tool calls.

        Return True if the caller should keep reading the agent's events.
        """
        log = self._log
        if not self._waits:
            return self._is_held_open
        await self._interrupt.send_if_pending(handler, is_sending=self._is_sending)
        if log.is_idle and log.state == "running" and not self.stopped:  # A workflow run is open.
            self.extend_deadline_for_next_turn()  # When the run ends, the agent gets a turn to report on it.
            return True
        if log.is_idle:
            if self._is_held_open:
                return True
            return self._may_start_turn() and not self._has_timed_out("run")
        self._has_waited = True
        self._deadlines.pop("run", None)
        if self.stopped and not log.is_in_turn and self._has_timed_out("interrupt"):
            log.stop_awaiting()
        elif log.has_fatal_error and self._has_timed_out("end"):
            log.mark_ended()
        elif self._is_attended or not self._is_held_open:
            # A script must not respond to tool calls until it knows which prompt is its own.
            handler.handle_pending_calls()
        return True

    @property
    def _is_attended(self) -> bool:
        return self.conversation.run_mode.is_attended

    def _may_start_turn(self) -> bool:
        """Return whether the idle agent may be about to start working.

        For example, its queue may hold an old prompt, or a prompt that a different program sent.
        """
        log = self._log
        watches_queue = not self._has_waited or (self._is_attended and not log.is_queue_blocked)
        is_expected = "run" in self._deadlines or (bool(log.queued) and watches_queue)
        return is_expected and not log.has_ended and not self.stopped

    def _has_timed_out(self, timer_name: str) -> bool:
        """Return whether the named timer has expired. The first call with a name starts that timer."""
        return time.monotonic() > self._deadlines.setdefault(timer_name, time.monotonic() + PATIENCE_SECONDS)

    def _why_unanswered(self) -> str:
        """Return the error message for a prompt that was sent but got no reply."""
        earlier_replies = [message for message in self.conversation.branch() if message.role == "assistant"]
        end = explain_early_end(earlier_replies[-1]) if earlier_replies else None
        if self._log.has_ended:
            explanation = "The session ended before the agent read your message."
        else:
            explanation = _STILL_QUEUED
        if end and end.is_error:
            return f"{end.reason} {explanation}"
        return explanation

    def _add_hint(self, error: AppError) -> None:
        if isinstance(error, RequestError) and error.status == 404:
            error.hint = (
                "The agent's session was deleted or belongs to another workspace. "
                "Use /fork to continue as an ordinary chat."
            )
        elif (link := get_agent_link(self.conversation)).is_working:
            last_state = "waiting for an answer" if link.state == "waiting" else "working"
            error.hint = f"{error.hint} The agent was {last_state}. Use /catch-up to check again.".strip()

    # Showing and saving

    def _update_chat(self, service: ServiceClient, mirror: Mirror) -> None:
        """Copy the agent's new messages, its state and its cost from the event log to the chat.

        Also show the user any new notices."""
        log, link = self._log, get_agent_link(self.conversation)
        mirror.merge_from_log(is_live=self._service.done())
        if not self._service.done():
            self._service.set_result(service)
        cost = max(log.cost_cents or 0, link.cost_cents or 0)
        state = log.state
        if state == "over budget" and (link.budget_cents is None or cost < link.budget_cents):
            state = "idle"  # The budget has been raised or removed since the agent stopped.
        update_link(self.conversation, state=state, cost_cents=cost)
        notices, log.notices = log.notices, []
        if service.client.platform.name == "aws" and self._may_be_paused():
            notices.append(_AWS_PAUSE_NOTICE)
        is_stopped = self.stopped and log.is_idle
        template = _WORKFLOW_NOT_STOPPED_NOTICE if is_stopped else _WORKFLOW_RUNNING_NOTICE
        notices += [template.format(name) for name in log.running_workflows.values()]
        for notice in notices:
            if notice not in self._shown_notices:
                self._shown_notices.add(notice)
                self.conversation.emit(events.UserNotified(notice))

    def _may_be_paused(self) -> bool:
        """Return whether AWS may have paused the agent's session.

        AWS does that after six hours without input from the user. It does not document how a pause appears in
        the session's events, so this method judges by the elapsed time."""
        log = self._log
        until = time.time() if log.is_in_turn else log.last_event_at
        seconds_without_input = until - log.last_user_event_at if until and log.last_user_event_at else 0
        could_be_paused = log.state not in ("waiting", "ended") and not (log.queued or self._is_held_open)
        return could_be_paused and seconds_without_input > _AWS_PAUSES_AFTER_SECONDS

    def _report_progress(self, progress: ProgressEvent) -> None:
        if isinstance(progress, Notice):
            self.conversation.emit(events.UserNotified(progress.text))
        else:
            self.conversation.emit(events.Waiting(self.thread, progress))

    async def _save_periodically(self, mirror: Mirror) -> None:
        conversation = self.conversation
        heartbeat_at = time.monotonic()
        while True:
            await asyncio.sleep(CHECKPOINT_SECONDS)
            if time.monotonic() - heartbeat_at > HEARTBEAT_SECONDS:
                reply = mirror.unfinished_reply()
                if reply:
                    heartbeat_at = time.monotonic()
                    conversation.mark_changed(reply)
            await conversation.save()
