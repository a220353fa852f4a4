"""The state of one run of an eval: which tasks remain, how to build their requests, and their results."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from claude_tui.backends.backend_protocol import RunMode
from claude_tui.backends.messages import structured_output
from claude_tui.chat.core import Core
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError
from claude_tui.evals import storage
from claude_tui.evals.eval_types import Case, Eval, EvalTarget, Example, Result, ResultKey, State
from claude_tui.evals.grading import llm_judge
from claude_tui.evals.grading.checks import Grader
from claude_tui.evals.runner import plan_eval
from claude_tui.evals.runner.plan_eval import ResolvedTargets
from claude_tui.evals.storage import TaskOutcome
from claude_tui.model.message import Message
from claude_tui.model.turn_outcome import TurnOutcome
from claude_tui.store import Store
from claude_tui.text import one_line, redact

JUDGE = -1  # The target number that stands for the judge.
_PREVIEW_CHARACTERS = 120
_MIN_CACHED_CHARACTERS = 2000  # No model caches a shorter prompt.
_MAX_NOTICES = 30


class EvalTask(NamedTuple):
    """One request that an eval must send.

    If `is_judging` is false, the request asks a model to reply to a prompt. If `is_judging` is true, the
    request asks the grading model (the judge) to grade a reply.
    """

    key: ResultKey
    is_judging: bool = False

    @property
    def target_number(self) -> int:
        """The index, in the eval's list of models, of the model that receives this request.

        It is the constant `JUDGE` if the request goes to the grading model.
        """
        return JUDGE if self.is_judging else self.key.target


class EvalRequest(NamedTuple):
    """Everything needed to send one prompt of an eval to a model."""

    target: Target
    text: str
    run_mode: RunMode
    examples: Sequence[Example] = ()  # The messages before the prompt.
    follow_ups: Sequence[str] = ()  # The prompts to send after each reply, in order.

    def opening_messages(self, session_id: str) -> list[Message]:
        return opening_messages(session_id, self.examples, self.text)


def opening_messages(session_id: str, examples: Sequence[Example], prompt: str) -> list[Message]:
    """Return the messages that start a row's chat, each with the one before it as its parent."""
    messages: list[Message] = []
    for role, text in (*examples, Example("user", prompt)):
        parent_id = messages[-1].id if messages else None
        messages.append(Message(session_id, parent_id, role, [{"type": "text", "text": text}]))
    return messages


def system_prompt(eval_target: EvalTarget, case: Case) -> str:
    """Return the system prompt for sending the test case `case` to the model that `eval_target` describes.

    If the user gave this model its own system prompt, `case.system` is appended to that prompt. Otherwise the
    result is `case.system`, or the default system prompt if `case.system` is empty. Any instructions follow.
    """
    default = eval_target.options[ChatOptions.system]
    system = case.system or default
    if eval_target.has_own_system_prompt:
        # Replacing the model's own prompt would erase the difference that the eval is measuring.
        system = f"{default}\n\n{case.system}".strip()
    return "\n\n".join(filter(None, [system, eval_target.instructions]))


def _preview(text: str) -> str:
    """Return a one-line preview of a reply, made of its start and its end.

    The end is included because replies that start alike often end differently.
    """
    end = one_line(text[max(_PREVIEW_CHARACTERS, len(text) - _PREVIEW_CHARACTERS // 2) :])
    return f"{one_line(text, _PREVIEW_CHARACTERS)} {end}".strip()


def reply_text(messages: Sequence[Message]) -> str:
    """Return the text of the assistant's answer to the last prompt in these messages."""
    start = max((index for index, message in enumerate(messages) if message.is_prompt), default=0)
    return TurnOutcome([message for message in messages[start:] if message.role == "assistant"]).text


def whole_exchange_text(messages: Sequence[Message]) -> str:
    """Return the text of all the replies in these messages, with any follow-up prompts between them."""
    if not any(message.is_prompt for message in messages):
        return reply_text(messages)
    return "\n\n".join(f"{message.role.title()}: {message.text}" for message in messages if message.text)


class EvalRun:
    """One run of an eval, from when it is started or resumed until it stops."""

    def __init__(
        self, core: Core, evaluation: Eval, resolved: ResolvedTargets, notify: Callable[[str], None]
    ) -> None:
        """Load the eval's cases and results. This reads the database, so call it off the event loop."""
        store = core.history.open()
        self.core = core
        self.eval = evaluation
        self.resolved_targets = resolved
        self.targets = dict(enumerate(resolved.targets))
        if resolved.judge:
            self.targets[JUDGE] = resolved.judge
        self.cases = storage.load_cases(store, evaluation.id)
        self.results, _ = storage.load_results(store, evaluation.id)
        self._grader = Grader.for_eval(evaluation, self.cases)
        self.spent = storage.total_spent(store, evaluation.id)
        # The targets that get no more requests, each with the error that caused this.
        self.halted_targets: dict[int, AppError] = {}
        self.is_stopped = False
        self.activity = ""  # Status text, set when the run is doing more than sending requests.
        self.requests_made = 0
        self.requests_planned = 0
        self.started_at = time.monotonic()
        self._notify = notify
        self._reported_notices: set[str] = set()

    def notify(self, notice: str, *, always: bool = False) -> None:
        """Show a notice to the user.

        Repeated notices are dropped, and so is every notice after the first `_MAX_NOTICES`, because each test
        case may produce one. If `always` is true, the notice is never dropped.
        """
        if always or (notice not in self._reported_notices and len(self._reported_notices) < _MAX_NOTICES):
            self._reported_notices.add(notice)
            self._notify(notice)

    def eval_target(self, number: int) -> EvalTarget:
        """Return the saved settings of the model at index `number` in the eval's list of models.

        If `number` is `JUDGE`, return the settings of the grading model.
        """
        if number == JUDGE and self.eval.judge:
            return self.eval.judge
        return self.eval.contenders[number]

    def label(self, number: int) -> str:
        """Return the name to show in notices for the evaluated model at index `number`.

        If `number` is `JUDGE`, return the name of the model that grades the replies.
        """
        label = self.eval_target(number).label
        return f"The judge, {label}" if number == JUDGE else label

    # Remaining work
    def unanswered_tasks(self) -> Iterator[EvalTask]:
        """Yield a task for each reply that is missing or has failed.

        The tasks for failed replies come last. So a prompt that always fails cannot delay the other prompts.
        """
        failed = [key for key, result in self.results.items() if result.state != "answered"]
        yield from (EvalTask(key) for key in self.eval.all_keys() if key not in self.results)
        yield from map(EvalTask, sorted(failed))

    def unjudged_tasks(self) -> list[EvalTask]:
        """Return a task for each reply that the grading model has yet to grade."""
        return [EvalTask(key, True) for key in sorted(self.results) if self.is_awaiting_judge(key)]

    def is_awaiting_judge(self, key: ResultKey) -> bool:
        result = self.results.get(key)
        return result is not None and result.state == "answered" and not result.is_done

    def needs_judge(self, key: ResultKey) -> bool:
        """Return True if the reply that `key` identifies must be graded by the judge model.

        This requires that the eval has a judge, and that the reply's test case has a rubric (grading
        instructions).
        """
        return bool(self.eval.judge and self.cases[key.row - 1].rubric)

    @property
    def has_reached_cost_limit(self) -> bool:
        return self.eval.max_cost is not None and self.spent >= self.eval.max_cost

    async def is_cancelled(self) -> bool:
        """Return True if this process or any other has canceled the eval."""
        return await self.core.history.read(partial(storage.is_cancelled, eval_id=self.eval.id))

    async def load_open_submissions(self) -> list[storage.Submission]:
        """Return the records of the eval's batches whose results have not been collected yet."""
        return await self.core.history.read(partial(storage.load_open_submissions, eval_id=self.eval.id))

    def can_start(self, task: EvalTask) -> bool:
        return (
            not self.is_stopped
            and not self.has_reached_cost_limit
            and task.target_number not in self.halted_targets
        )

    # Building requests
    def build_request(self, task: EvalTask, reply: str = "") -> EvalRequest:
        """Build the request for a task. If the task is to grade a reply, pass its text as `reply`."""
        case = self.cases[task.key.row - 1]
        target = self.targets[task.target_number]
        run_mode = RunMode(is_one_off=True, is_watched=False, may_fall_back=False)
        if task.is_judging:
            supports_schema = structured_output.is_supported(target) and target.route.model.known
            schema = llm_judge.SCHEMA if supports_schema else None
            graded_target = self.eval_target(task.key.target)
            if (
                not graded_target.has_own_system_prompt
            ):  # A preset's system prompt would reveal whose reply this is.
                case = case._replace(system=system_prompt(graded_target, case))
            return EvalRequest(target, llm_judge.build_prompt(case, reply), run_mode._replace(schema=schema))
        eval_target = self.eval_target(task.target_number)
        system = system_prompt(eval_target, case)
        # Compare with the previous row, or with the next one if this is the first.
        neighbor_index = task.key.row - 2 if task.key.row > 1 else min(1, len(self.cases) - 1)
        neighbor = self.cases[neighbor_index]
        is_shared = case.system == neighbor.system and len(system) >= _MIN_CACHED_CHARACTERS
        overrides = ChatOptions.system.to_layer(system)
        # A batch's requests run further apart in time, so they need the longer cache lifetime.
        if self.eval.in_batches and target.options.cache != "off":
            overrides |= ChatOptions.cache.to_layer("1h")
        if case.system or is_shared or eval_target.instructions:
            options = ChatOptions(target.options.layer | overrides)
            target = target._replace(resolved=target.resolved._replace(options=options))
        run_mode = run_mode._replace(shares_system_prompt=is_shared)
        return EvalRequest(target, case.prompt, run_mode, case.examples, case.follow_ups)

    def load_reply_to_judge(self, store: Store, task: EvalTask) -> str:
        """If `task` is to grade a reply, return that reply's text. Otherwise return "".

        This reads the database, so call it off the event loop.
        """
        if not task.is_judging:
            return ""
        return whole_exchange_text(storage.load_messages(store, self.eval.id, task.key))

    async def pin_model(self, number: int, answering: Target) -> None:
        """Make the rest of the eval use the exact model version that has just replied.

        Otherwise a name such as `opus` could select a different version for later prompts. `number` is the
        model's index in the eval, and `answering` describes the version that replied.
        """
        previous = self.targets[number]
        saved_target = self.eval_target(number)
        options = saved_target.options | ChatOptions.model.to_layer(answering.stable_model_name)
        if answering.route != previous.route or options != saved_target.options:
            self.targets[number] = previous._replace(route=answering.route, parameters=answering.parameters)
            pinned = replace(saved_target, options=options, about=plan_eval.describe_target(answering))
            if number == JUDGE:
                self.eval.judge = pinned
            else:
                self.eval.contenders[number] = pinned
            await self.core.history.write(partial(storage.update_eval, evaluation=self.eval))

    # Outcomes
    def grade_reply(self, task: EvalTask, messages: Sequence[Message], seconds: float | None) -> TaskOutcome:
        """Work out the grade from the response to `task`, and return the outcome to save.

        `messages` holds the response. A response from an evaluated model is compared with the expected
        answer. A response from the grading model (`task.is_judging`) already states the grade.
        """
        outcome = TurnOutcome([message for message in messages if message.role == "assistant"])
        text = reply_text(messages)
        last = outcome.replies[-1]
        case = self.cases[task.key.row - 1]
        if task.is_judging:
            return self._verdict_outcome(task, messages, outcome)
        is_paused = last.stop_reason == "pause_turn"
        result = Result(
            task.key,
            "answered",
            is_done=is_paused or not self.needs_judge(task.key),
            cost_usd=outcome.cost_usd,
            seconds=seconds,
            stop_reason="guardrail" if last.guardrail_intervened else last.stop_reason,
            preview=_preview(text),
        )
        if is_paused:
            result = result._replace(
                error=f"A reply to row {case.row} was paused before it finished, so it was not graded."
            )
        else:
            result = self._grader.grade_result(result, case, text)
        if result.error:
            self.notify(result.error)
        return TaskOutcome(result, messages)

    def _verdict_outcome(
        self, task: EvalTask, messages: Sequence[Message], outcome: TurnOutcome
    ) -> TaskOutcome:
        """Read the judge model's verdict from its reply, and return the grade in the form that is saved.

        If the reply has no readable verdict, return a failed result instead.
        """
        stop_reason = outcome.replies[-1].stop_reason
        try:
            verdict = llm_judge.parse_verdict(outcome.text) if stop_reason == "end_turn" else None
        except Exception as error:
            return self.failure_outcome(
                task, messages, f"Its verdict could not be read: {type(error).__name__}"
            )
        if verdict is None:
            reason = f"It gave no verdict ({stop_reason}): {one_line(outcome.text, 100)}"
            return self.failure_outcome(task, messages, reason)
        result = self.results[task.key]._replace(
            is_done=True,
            judged=verdict.passed,
            reason=verdict.reason,
            judge_cost_usd=self._total_judge_cost(task, outcome.cost_usd),
            error=None,
        )
        return TaskOutcome(result, messages, is_from_judge=True)

    def failure_outcome(
        self, task: EvalTask, messages: Sequence[Message], reason: str, state: State = "errored"
    ) -> TaskOutcome:
        """Return the outcome to save for a request that failed, including what the request cost."""
        cost = TurnOutcome(list(messages)).cost_usd
        reason = redact(reason)
        if task.is_judging:
            cost = self._total_judge_cost(task, cost)
            result = self.results[task.key]._replace(error=f"The judge: {reason}", judge_cost_usd=cost)
            return TaskOutcome(result, messages, is_from_judge=True)
        return TaskOutcome(Result(task.key, state, cost_usd=cost, error=reason), messages)

    def _total_judge_cost(self, task: EvalTask, cost: float | None) -> float | None:
        """Return `cost` plus the cost of earlier attempts to grade this reply, which were billed too."""
        earlier = self.results[task.key].judge_cost_usd
        return cost if earlier is None else earlier + (cost or 0)

    async def save_outcomes(self, outcomes: Sequence[TaskOutcome]) -> None:
        """Save the outcomes and update the run's totals. The outcomes are on disk when this returns."""
        self.spent += sum(message.cost_usd or 0 for outcome in outcomes for message in outcome.messages)
        save = partial(storage.save_outcomes, eval_id=self.eval.id, outcomes=outcomes)
        await self.core.history.write(save, is_one_of_many=True)
        for outcome in outcomes:
            if outcome.result:
                self.results[outcome.result.key] = outcome.result
                self.requests_made += 1
