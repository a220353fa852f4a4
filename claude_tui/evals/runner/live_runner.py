"""Asking now, several at a time. Each request is a chat's turn, and is saved before its place is given up."""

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
from claude_tui.errors import AppError, RequestError
from claude_tui.evals import storage
from claude_tui.evals.runner.eval_run import EvalRequest, EvalRun, EvalTask, text_of
from claude_tui.evals.storage import TaskOutcome
from claude_tui.model.message import Message, new_prompt
from claude_tui.model.session import Thread
from claude_tui.platforms.error_causes import ErrorCause, cause_of, is_refusal
from claude_tui.platforms.progress import Retrying
from claude_tui.wire import error_responses

_TRIES_WHEN_THROTTLED = 4  # each with the profile's own retries
_FAILURES_IN_A_ROW = 20
_LOOK_FOR_A_CANCEL_SECONDS = 0.5
_CALM_SUCCESSES = 5  # for each request at once, before one more is tried


class Throttle:
    def __init__(self, most: int) -> None:
        self.most = self.limit = most
        self._running = self._successes = 0
        self._halved_at = self._paused_until = 0.0
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def place(self) -> AsyncIterator[None]:
        while (pause := self._paused_until - time.monotonic()) > 0 or self._running >= self.limit:
            self._freed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(pause if pause > 0 else None):
                    await self._freed.wait()
        self._running += 1
        try:
            yield
        finally:
            self._running -= 1
            self._freed.set()

    def push_back(self, sent_at: float, seconds: float) -> None:
        """Requests that went out together are refused together, and count as one refusal."""
        now = time.monotonic()
        self._paused_until, self._successes = max(self._paused_until, now + seconds), 0
        if sent_at >= self._halved_at:
            self.limit, self._halved_at = max(1, self.limit // 2), now

    def succeed(self) -> None:
        self._successes += 1
        if self.limit < self.most and self._successes >= self.limit * _CALM_SUCCESSES:
            self.limit, self._successes = self.limit + 1, 0

    def open_wide(self) -> None:
        """So that those who wait can see that the run has stopped."""
        self.limit, self._paused_until = self.most, 0.0
        self._freed.set()


class _Attempt(NamedTuple):
    turn: Turn
    messages: list[Message]
    sent_at: float  # of its last try


class LiveRunner:
    def __init__(self, run: EvalRun) -> None:
        self._run = run
        self._throttle = Throttle(run.eval.jobs)
        self._turns: set[Turn] = set()
        self._failures: Counter[int] = Counter()
        self._have_answered = {
            key.target for key, result in run.results.items() if result.state == "answered"
        }

    async def ask(self, tasks: Iterable[EvalTask]) -> None:
        """Cancelling it stops the requests under way, and keeps what they have cost."""
        shared = iter(tasks)
        workers = [asyncio.create_task(self._work(shared)) for _ in range(self._run.eval.jobs)]
        try:
            while not all(worker.done() for worker in workers) and not self._run.is_stopped:
                await asyncio.wait(workers, timeout=_LOOK_FOR_A_CANCEL_SECONDS)
                if await self._run.is_cancelled():
                    self._run.is_stopped = True
        except BaseException:
            self._run.is_stopped = True
            raise
        finally:
            self._throttle.open_wide()
            for turn in self._turns:
                turn.stop()
            await asyncio.wait(workers)
            self._run.doing = ""
        for error in [worker.exception() for worker in workers]:
            if error:
                raise error

    async def _work(self, tasks: Iterator[EvalTask]) -> None:
        run = self._run
        try:
            for task in tasks:
                if run.is_stopped or run.has_reached_its_cap:
                    return
                reply = (
                    await run.core.history.read(partial(run.reply_to_judge, task=task))
                    if task.is_judging
                    else ""
                )
                finding = await self._do(task, reply)
                if finding and not task.is_judging and run.awaits_the_judge(task.key):
                    await self._do(EvalTask(task.key, is_judging=True), text_of(finding.messages))
        except BaseException:  # as when the disk is full: no more is paid for that cannot be kept
            run.is_stopped = True
            raise

    async def _do(self, task: EvalTask, reply: str) -> TaskOutcome | None:
        run, tries = self._run, 0
        while run.may_start(task):
            async with self._throttle.place():
                if not run.may_start(task):
                    break
                attempt, tries = await self._attempt(task, run.question(task, reply)), tries + 1
                turn, error = attempt.turn, attempt.turn.error
                goes_again = error and self._is_only_throttled(error, attempt, tries)
                if turn.stopped or goes_again:
                    finding = TaskOutcome(None, attempt.messages)
                elif error:
                    finding = run.failed(task, attempt.messages, str(error))
                    self._count_failure(task, error)
                else:
                    finding = run.answered(
                        task, attempt.messages, round(time.monotonic() - attempt.sent_at, 3)
                    )
                    if task.is_judging and finding.result and (fault := finding.result.error):
                        self._count_failure(task, RequestError(fault.removeprefix("The judge: ")))
                    else:
                        self._count_success(task)
                await run.keep([finding])
                if not turn.stopped and not error:
                    await run.settle_on(task.asks, turn.target)
            if not goes_again:
                return finding
        return None

    async def _attempt(self, task: EvalTask, question: EvalRequest) -> _Attempt:
        run, sent_at = self._run, time.monotonic()

        def hear(_: Conversation, event: events.Event) -> None:
            nonlocal sent_at
            if isinstance(event, events.ReplyNoticeAdded):
                run.tell(f"{run.label(task.asks)}: {event.text}")
            elif isinstance(event, events.Waiting) and isinstance(event.on, Retrying):
                if error_responses.is_throttling(event.on.error):
                    self._push_back(sent_at, event.on.seconds)
                sent_at = time.monotonic() + event.on.seconds  # a wait is not the model's time
            elif isinstance(event, events.Waiting) and not isinstance(event.on, Retrying):
                run.tell(event.on.line, always=True)

        conversation = Conversation(run.core, saving=False)
        conversation.run_mode, conversation.listener, conversation.approver = (
            question.run_mode,
            hear,
            self._approve,
        )
        conversation.tree.add(prompt := new_prompt(conversation.session.id, None, question.text))
        thread = Thread(leaf_id=prompt.id)
        steps = partial(Turn.request, history=[prompt])
        # Failover would change what is being compared.
        turn = Turn(conversation, thread, question.target, prompt.id, steps, may_fail_over=False)
        self._turns.add(turn)
        try:
            await turn.finished()
        finally:
            self._turns.discard(turn)
        return _Attempt(
            turn, [storage.paid_for(run.eval.id, each) for each in conversation.branch(thread)[1:]], sent_at
        )

    async def _approve(self, conversation: Conversation, thread: Thread, request: ToolRequest) -> Approval:
        if reason := request.why_denied_unasked(self._run.eval.approved_tools):
            self._run.tell(reason)
        return "deny" if reason else "once"

    def _is_only_throttled(self, error: AppError, attempt: _Attempt, tries: int) -> bool:
        if (
            not isinstance(error, RequestError)
            or not error_responses.is_throttling(error)
            or _concerns_every_row(error)
        ):
            return False
        self._push_back(attempt.sent_at, error_responses.retry_delay(error, tries + 1))
        return tries < _TRIES_WHEN_THROTTLED

    def _push_back(self, sent_at: float, seconds: float) -> None:
        self._throttle.push_back(sent_at, seconds)
        self._run.doing = f"throttled, so {self._throttle.limit} at a time"

    def _count_success(self, task: EvalTask) -> None:
        throttle = self._throttle
        throttle.succeed()
        self._run.doing = (
            f"throttled, so {throttle.limit} at a time" if throttle.limit < throttle.most else ""
        )
        self._failures[task.asks] = 0
        self._have_answered.add(task.asks)

    def _count_failure(self, task: EvalTask, error: AppError) -> None:
        """A target that cannot answer at all is not asked thousands of times."""
        run = self._run
        self._failures[task.asks] += not (is_refusal(error) and task.asks in self._have_answered)
        if _concerns_every_row(error) or self._failures[task.asks] >= _FAILURES_IN_A_ROW:
            if task.asks not in run.halted:
                run.tell(f"{run.label(task.asks)} is asked no more. {error}", always=True)
            run.halted[task.asks] = error
        else:
            run.tell(f"{run.label(task.asks)}: {error.message}")


def _concerns_every_row(error: AppError) -> bool:
    if not isinstance(error, RequestError):
        return not is_refusal(error)
    is_the_accounts = cause_of(error) in (ErrorCause.NO_SUCH_MODEL, ErrorCause.SPEND_LIMIT)
    return (
        is_the_accounts
        or error.status == 401
        or error.kind == "tls"
        or error_responses.asks_for_a_long_wait(error)
    )
