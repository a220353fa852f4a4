"""Send an eval's requests immediately, several at a time, rather than in batches.

Each request runs as a turn of a temporary chat. Its outcome is saved before another request takes its slot.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import NamedTuple

from claude_tui.backends.backend_protocol import ToolRequest
from claude_tui.chat import events
from claude_tui.chat.conversation import Approval, Conversation
from claude_tui.chat.turn import Turn
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, RequestError
from claude_tui.evals import storage
from claude_tui.evals.runner.eval_run import EvalRequest, EvalRun, EvalTask, whole_exchange_text
from claude_tui.evals.storage import TaskOutcome
from claude_tui.model.message import Message, new_prompt
from claude_tui.model.session import Thread
from claude_tui.platforms.error_causes import ErrorCause, classify_error, is_content_rejection
from claude_tui.platforms.progress import Retrying
from claude_tui.wire import error_responses

_MAX_TRIES_WHEN_THROTTLED = 4  # Each try also includes the profile's own retries.
_MAX_CONSECUTIVE_FAILURES = 20
_SHARED_COMMIT_SECONDS = 0.002  # How long a finished reply waits for others, to be saved with them.
_CANCEL_POLL_SECONDS = 0.5
_SUCCESSES_PER_SLOT = 5  # The successes needed for each slot before another slot is added.


class Throttle:
    """Limits the number of concurrent requests, and lowers the limit while the server is rate limiting."""

    def __init__(self, max_limit: int) -> None:
        self.max_limit = self.limit = max_limit
        self._running = self._successes = 0
        self._halved_at = self._paused_until = 0.0
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Wait until another request may start, and hold its slot until the `async with` block ends."""
        while True:
            pause = self._paused_until - time.monotonic()
            if pause <= 0 and self._running < self.limit:
                break
            self._freed.clear()
            timeout = pause if pause > 0 else None
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._freed.wait()
        self._running += 1
        try:
            yield
        finally:
            self._running -= 1
            self._freed.set()

    def back_off(self, sent_at: float, seconds: float) -> None:
        """After a rate-limit error, pause new requests for `seconds` and halve the concurrency limit.

        `sent_at` is when the rejected request was sent. Requests that were sent together are often rejected
        together. So the limit is not halved again for a request that was sent before the last halving.
        """
        now = time.monotonic()
        self._paused_until = max(self._paused_until, now + seconds)
        self._successes = 0
        if sent_at >= self._halved_at:
            self.limit = max(1, self.limit // 2)
            self._halved_at = now

    def record_success(self) -> None:
        """Count a successful request. After enough successes, allow one more concurrent request."""
        self._successes += 1
        if self.limit < self.max_limit and self._successes >= self.limit * _SUCCESSES_PER_SLOT:
            self.limit += 1
            self._successes = 0

    def release_waiters(self) -> None:
        """Wake the workers that are waiting to send a request, so that they see that the eval has stopped.

        This ends any pause that a rate-limit error caused. It also restores the concurrency limit to its
        maximum.
        """
        self.limit = self.max_limit
        self._paused_until = 0.0
        self._freed.set()


class _Attempt(NamedTuple):
    """The result of one attempt to send an eval's request."""

    turn: Turn
    messages: list[Message]
    sent_at: float  # When its last retry was sent, or the request itself if there was none.


class LiveRunner:
    """Sends an eval's requests with a pool of concurrent workers, and saves each outcome."""

    def __init__(self, run: EvalRun) -> None:
        self._run = run
        self._throttle = Throttle(run.eval.jobs)
        self._turns: set[Turn] = set()
        self._unsaved: list[TaskOutcome] = []
        self._save_lock = asyncio.Lock()
        self._failures: Counter[int] = Counter()
        self._answered_targets = {
            key.target for key, result in run.results.items() if result.state == "answered"
        }

    async def run_tasks(self, tasks: Iterable[EvalTask]) -> None:
        """Run the tasks, and return when all are done or the eval has stopped.

        Canceling this coroutine stops the requests in progress, and saves what they have cost.
        """
        task_iterator = iter(tasks)
        workers = [asyncio.create_task(self._work(task_iterator)) for _ in range(self._run.eval.jobs)]
        try:
            while not all(worker.done() for worker in workers) and not self._run.is_stopped:
                await asyncio.wait(workers, timeout=_CANCEL_POLL_SECONDS)
                if await self._run.is_cancelled():
                    self._run.is_stopped = True
        except BaseException:
            self._run.is_stopped = True
            raise
        finally:
            self._throttle.release_waiters()
            for turn in self._turns:
                turn.stop()
            await asyncio.wait(workers)
            self._run.activity = ""
        for error in [worker.exception() for worker in workers]:
            if error:
                raise error

    async def _work(self, tasks: Iterator[EvalTask]) -> None:
        """Run tasks from `tasks`, an iterator that all workers share.

        If a task's reply must be graded by another model (the judge), request that grade too.
        """
        run = self._run
        try:
            for task in tasks:
                if run.is_stopped or run.has_reached_cost_limit:
                    return
                reply = ""
                if task.is_judging:
                    reply = await run.core.history.read(partial(run.load_reply_to_judge, task=task))
                outcome = await self._run_task(task, reply)
                if outcome and not task.is_judging and run.is_awaiting_judge(task.key):
                    await self._run_task(
                        EvalTask(task.key, is_judging=True), whole_exchange_text(outcome.messages)
                    )
        except BaseException:  # For example, the disk is full. Do not pay for replies that cannot be saved.
            run.is_stopped = True
            raise

    async def _run_task(self, task: EvalTask, reply: str) -> TaskOutcome | None:
        """Send the request for `task`, then save and return the outcome. Retry after a rate-limit error.

        If `task` asks a model to grade a reply, pass the text to grade as `reply`. Otherwise `reply` is
        ignored.

        Return None if the request is no longer wanted, for example because the eval has stopped.
        """
        run = self._run
        tries = 0
        while run.can_start(task):
            async with self._throttle.slot():
                if not run.can_start(task):
                    break
                attempt = await self._attempt(task, run.build_request(task, reply))
                tries += 1
                turn = attempt.turn
                error = turn.error
                should_retry = error and self._back_off_if_throttled(error, attempt, tries)
                if turn.stopped or should_retry:
                    outcome = TaskOutcome(None, attempt.messages)
                elif error:
                    outcome = run.failure_outcome(task, attempt.messages, str(error))
                    self._count_failure(task, error)
                else:
                    seconds = round(time.monotonic() - attempt.sent_at, 3)
                    outcome = run.grade_reply(task, attempt.messages, seconds)
                    if task.is_judging and outcome.result and outcome.result.error:
                        reason = outcome.result.error.removeprefix("The judge: ")
                        self._count_failure(task, RequestError(reason))
                    else:
                        self._count_success(task)
                await self._save(outcome)
                if not turn.stopped and not error:
                    await run.pin_model(task.target_number, turn.target)
            if not should_retry:
                return outcome
        return None

    async def _save(self, outcome: TaskOutcome) -> None:
        """Return when the outcome is on disk. Outcomes that arrive together share one commit."""
        self._unsaved.append(outcome)
        async with self._save_lock:
            if self._unsaved:
                if self._turns:
                    await asyncio.sleep(_SHARED_COMMIT_SECONDS)
                outcomes = list(self._unsaved)
                await self._run.save_outcomes(outcomes)
                del self._unsaved[: len(outcomes)]

    async def _attempt(self, task: EvalTask, request: EvalRequest) -> _Attempt:
        run = self._run
        sent_at = time.monotonic()

        def on_event(_: Conversation, event: events.Event) -> None:
            nonlocal sent_at
            if isinstance(event, events.ReplyNoticeAdded):
                run.notify(f"{run.label(task.target_number)}: {event.text}")
            elif isinstance(event, events.Waiting) and isinstance(event.reason, Retrying):
                if error_responses.is_throttling(event.reason.error):
                    self._back_off(sent_at, event.reason.seconds)
                sent_at = (
                    time.monotonic() + event.reason.seconds
                )  # Waiting does not count as the model's time.
            elif isinstance(event, events.Waiting) and not isinstance(event.reason, Retrying):
                run.notify(event.reason.line, always=True)

        conversation = Conversation(run.core, saving=False)
        conversation.run_mode = request.run_mode
        conversation.listener = on_event
        conversation.approver = self._approve
        opening = request.opening_messages(conversation.session.id)
        for message in opening:
            conversation.tree.add(message)
        thread = Thread(leaf_id=opening[-1].id)
        turn = await self._answer(conversation, thread, request.target)
        for text in request.follow_ups:
            if turn.error or turn.stopped:
                break
            conversation.append(thread, new_prompt(conversation.session.id, thread.leaf_id, text))
            turn = await self._answer(conversation, thread, turn.target)
        new_messages = conversation.branch(thread)[len(opening) :]
        return _Attempt(
            turn, [storage.with_spend_id(run.eval.id, message) for message in new_messages], sent_at
        )

    async def _answer(self, conversation: Conversation, thread: Thread, target: Target) -> Turn:
        """Request the reply to the thread's last prompt, and return the turn when it has ended."""
        history = conversation.branch(thread)
        steps = partial(Turn.request, history=history)
        # Failover would change what is being compared.
        turn = Turn(conversation, thread, target, history[-1].id, steps, may_fail_over=False)
        if self._run.is_stopped:
            turn.stop()
        self._turns.add(turn)
        try:
            await turn.finished()
        finally:
            self._turns.discard(turn)
        return turn

    async def _approve(self, conversation: Conversation, thread: Thread, request: ToolRequest) -> Approval:
        if reason := request.non_interactive_denial_reason(self._run.eval.approved_tools):
            self._run.notify(reason)
            return "deny"
        return "once"

    def _back_off_if_throttled(self, error: AppError, attempt: _Attempt, tries: int) -> bool:
        """If `error` is a temporary rate limit, slow down the sending of requests.

        Return True if the failed task should be retried. `tries` is how many times the task has been tried.
        """
        if (
            not isinstance(error, RequestError)
            or not error_responses.is_throttling(error)
            or _affects_every_row(error)
        ):
            return False
        self._back_off(attempt.sent_at, error_responses.retry_delay(error, tries + 1))
        return tries < _MAX_TRIES_WHEN_THROTTLED

    def _back_off(self, sent_at: float, seconds: float) -> None:
        self._throttle.back_off(sent_at, seconds)
        self._run.activity = f"throttled, so {self._throttle.limit} at a time"

    def _count_success(self, task: EvalTask) -> None:
        throttle = self._throttle
        throttle.record_success()
        if throttle.limit < throttle.max_limit:
            self._run.activity = f"throttled, so {throttle.limit} at a time"
        else:
            self._run.activity = ""
        self._failures[task.target_number] = 0
        self._answered_targets.add(task.target_number)

    def _count_failure(self, task: EvalTask, error: AppError) -> None:
        """Count a failed request. If the task's model seems unable to answer at all, stop asking it.

        Without this check, an eval could send thousands of requests that all fail.
        """
        run = self._run
        # If the target has answered before, a rejected request points at that row and not at the target.
        is_specific_to_row = is_content_rejection(error) and task.target_number in self._answered_targets
        if not is_specific_to_row:
            self._failures[task.target_number] += 1
        if _affects_every_row(error) or self._failures[task.target_number] >= _MAX_CONSECUTIVE_FAILURES:
            if task.target_number not in run.halted_targets:
                run.notify(f"{run.label(task.target_number)} will get no more requests. {error}", always=True)
            run.halted_targets[task.target_number] = error
        else:
            run.notify(f"{run.label(task.target_number)}: {error.message}")


def _affects_every_row(error: AppError) -> bool:
    """Return True if the eval's other requests to the same model would all fail with this error too."""
    if not isinstance(error, RequestError):
        return not is_content_rejection(error)
    is_account_error = classify_error(error) in (ErrorCause.NO_SUCH_MODEL, ErrorCause.SPEND_LIMIT)
    return (
        is_account_error
        or error.status == 401
        or error.kind == "tls"
        or error_responses.requires_long_wait(error)
    )
