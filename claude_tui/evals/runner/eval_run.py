"""One sitting of an eval: what is left to do, how each request is put, and what its outcome comes to."""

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
from claude_tui.evals.eval_types import Case, Eval, EvalTarget, Result, ResultKey, State
from claude_tui.evals.grading import checks, llm_judge
from claude_tui.evals.runner import plan_eval
from claude_tui.evals.runner.plan_eval import ResolvedTargets
from claude_tui.evals.storage import TaskOutcome
from claude_tui.model.message import Message
from claude_tui.model.turn_outcome import TurnOutcome
from claude_tui.store import Store
from claude_tui.text import one_line, redact

JUDGE = -1  # its place among the targets
_PREVIEW_CHARACTERS = 120
_WORTH_CACHING_CHARACTERS = 2000  # no model caches less
_MOST_NOTICES = 30


class EvalTask(NamedTuple):
    """One request to make: for a reply, or for the judge's view of it."""

    key: ResultKey
    is_judging: bool = False

    @property
    def asks(self) -> int:
        return JUDGE if self.is_judging else self.key.target


class EvalRequest(NamedTuple):
    target: Target
    text: str
    run_mode: RunMode


def system_prompt(contender: EvalTarget, case: Case) -> str:
    """A row's own takes the place of the usual one. A preset's stays, or presets could not be compared."""
    usual = contender.options[ChatOptions.system]
    return f"{usual}\n\n{case.system}".strip() if contender.has_a_preset else case.system or usual


def _preview(text: str) -> str:
    """With its end, where replies that begin alike often differ."""
    end = one_line(text[max(_PREVIEW_CHARACTERS, len(text) - _PREVIEW_CHARACTERS // 2) :])
    return f"{one_line(text, _PREVIEW_CHARACTERS)} {end}".strip()


def text_of(messages: Sequence[Message]) -> str:
    return TurnOutcome([message for message in messages if message.role == "assistant"]).text


class EvalRun:
    def __init__(
        self, core: Core, evaluation: Eval, playing: ResolvedTargets, tell: Callable[[str], None]
    ) -> None:
        """Blocks."""
        store = core.history.open()
        self.core, self.eval, self.cast = core, evaluation, playing
        self.targets = dict(enumerate(playing.targets)) | ({JUDGE: playing.judge} if playing.judge else {})
        self.cases = storage.cases(store, evaluation.id)
        self.results, _ = storage.results(store, evaluation.id)
        self.spent = storage.spent(store, evaluation.id)
        self.halted: dict[int, AppError] = {}  # why a target is asked no more
        self.is_stopped = False
        self.doing = ""  # while it is not simply asking
        self.requests_made = 0
        self.requests_planned = 0
        self.began = time.monotonic()
        self._tell = tell
        self._told: set[str] = set()

    def tell(self, notice: str, *, always: bool = False) -> None:
        """Once, though every row may have the same to say."""
        if always or (notice not in self._told and len(self._told) < _MOST_NOTICES):
            self._told.add(notice)
            self._tell(notice)

    def contender(self, number: int) -> EvalTarget:
        return self.eval.judge if number == JUDGE and self.eval.judge else self.eval.contenders[number]

    def label(self, number: int) -> str:
        return (
            f"The judge, {self.contender(number).label}" if number == JUDGE else self.contender(number).label
        )

    # What is left

    def unanswered(self) -> Iterator[EvalTask]:
        """Those that failed come last, so that rows which always fail cannot hold up the rest."""
        failed = [key for key, result in self.results.items() if result.state != "answered"]
        yield from (EvalTask(key) for key in self.eval.every_key() if key not in self.results)
        yield from map(EvalTask, sorted(failed))

    def unjudged(self) -> list[EvalTask]:
        return [EvalTask(key, True) for key in sorted(self.results) if self.awaits_the_judge(key)]

    def awaits_the_judge(self, key: ResultKey) -> bool:
        result = self.results.get(key)
        return result is not None and result.state == "answered" and not result.is_done

    def is_for_the_judge(self, key: ResultKey) -> bool:
        return bool(self.eval.judge and self.cases[key.row - 1].rubric)

    @property
    def has_reached_its_cap(self) -> bool:
        return self.eval.max_cost is not None and self.spent >= self.eval.max_cost

    async def is_cancelled(self) -> bool:
        """By any program."""
        return await self.core.history.read(partial(storage.is_cancelled, eval_id=self.eval.id))

    async def open_submissions(self) -> list[storage.Submission]:
        return await self.core.history.read(partial(storage.open_submissions, eval_id=self.eval.id))

    def may_start(self, task: EvalTask) -> bool:
        return not self.is_stopped and not self.has_reached_its_cap and task.asks not in self.halted

    # Asking

    def question(self, task: EvalTask, reply: str = "") -> EvalRequest:
        """`reply` is what the judge is to grade."""
        case, target = self.cases[task.key.row - 1], self.targets[task.asks]
        manner = RunMode(is_one_off=True, is_watched=False)
        if task.is_judging:
            schema = (
                llm_judge.SCHEMA
                if structured_output.is_supported(target) and target.route.model.known
                else None
            )
            if not (judged := self.contender(task.key.target)).has_a_preset:  # which would give it away
                case = case._replace(system=system_prompt(judged, case))
            return EvalRequest(target, llm_judge.question(case, reply), manner._replace(schema=schema))
        system = system_prompt(self.contender(task.asks), case)
        neighbour = self.cases[task.key.row - 2 if task.key.row > 1 else min(1, len(self.cases) - 1)]
        is_shared = case.system == neighbour.system and len(system) >= _WORTH_CACHING_CHARACTERS
        own = ChatOptions.system.to(system)
        if self.eval.in_batches and target.options.cache != "off":  # a batch's requests lie further apart
            own |= ChatOptions.cache.to("1h")
        if case.system or is_shared:
            options = ChatOptions(target.options.layer | own)
            target = target._replace(resolved=replace(target.resolved, options=options))
        return EvalRequest(target, case.prompt, manner._replace(shares_its_system_prompt=is_shared))

    def reply_to_judge(self, store: Store, task: EvalTask) -> str:
        """Blocks."""
        return text_of(storage.messages(store, self.eval.id, task.key)) if task.is_judging else ""

    async def settle_on(self, number: int, answering: Target) -> None:
        """A family becomes the model that has answered for it, so that no later row gets another."""
        before, contender = self.targets[number], self.contender(number)
        options = contender.options | ChatOptions.model.to(answering.lasting_model)
        if answering.route != before.route or options != contender.options:
            self.targets[number] = before._replace(route=answering.route, parameters=answering.parameters)
            settled = replace(contender, options=options, about=plan_eval.about(answering))
            if number == JUDGE:
                self.eval.judge = settled
            else:
                self.eval.contenders[number] = settled
            await self.core.history.write(partial(storage.update, evaluation=self.eval))

    # Outcomes

    def answered(self, task: EvalTask, messages: Sequence[Message], seconds: float | None) -> TaskOutcome:
        """Grade a reply that has been paid for. An error spoils only the grade, never the reply."""
        outcome = TurnOutcome([message for message in messages if message.role == "assistant"])
        text, last, case = outcome.text, outcome.replies[-1], self.cases[task.key.row - 1]
        if task.is_judging:
            return self._judged(task, messages, outcome)
        checked = fault = None
        is_paused = last.stop_reason == "pause_turn"
        try:
            if is_paused:
                fault = f"A reply to row {case.row} was paused before its end, so it is not graded."
            elif case.expected:
                checked = checks.passes(text, case.expected, self.eval.check)
        except TimeoutError:
            fault = f"The expected of row {case.row} takes too long to match, so it is not checked."
        except Exception as error:
            fault = f"Row {case.row} could not be checked: {type(error).__name__}: {one_line(str(error))}"
        if fault:
            self.tell(fault)
        result = Result(
            task.key,
            "answered",
            is_done=is_paused or not self.is_for_the_judge(task.key),
            checked=checked,
            error=fault,
            cost_usd=outcome.cost_usd,
            seconds=seconds,
            stop_reason="guardrail" if last.guardrail_intervened else last.stop_reason,
            preview=_preview(text),
        )
        return TaskOutcome(result, messages)

    def _judged(self, task: EvalTask, messages: Sequence[Message], outcome: TurnOutcome) -> TaskOutcome:
        stop_reason = outcome.replies[-1].stop_reason
        try:
            verdict = llm_judge.verdict_in(outcome.text) if stop_reason == "end_turn" else None
        except Exception as error:
            return self.failed(task, messages, f"Its verdict could not be read: {type(error).__name__}")
        if verdict is None:
            why = f"It gave no verdict ({stop_reason}): {one_line(outcome.text, 100)}"
            return self.failed(task, messages, why)
        result = self.results[task.key]._replace(
            is_done=True,
            judged=verdict.passed,
            reason=verdict.reason,
            judge_cost_usd=self._with_earlier_verdicts(task, outcome.cost_usd),
            error=None,
        )
        return TaskOutcome(result, messages, is_the_judges=True)

    def failed(
        self, task: EvalTask, messages: Sequence[Message], why: str, state: State = "errored"
    ) -> TaskOutcome:
        cost, why = TurnOutcome(list(messages)).cost_usd, redact(why)
        if task.is_judging:
            cost = self._with_earlier_verdicts(task, cost)
            result = self.results[task.key]._replace(error=f"The judge: {why}", judge_cost_usd=cost)
            return TaskOutcome(result, messages, is_the_judges=True)
        return TaskOutcome(Result(task.key, state, cost_usd=cost, error=why), messages)

    def _with_earlier_verdicts(self, task: EvalTask, cost: float | None) -> float | None:
        """A try that gave none was paid for all the same."""
        earlier = self.results[task.key].judge_cost_usd
        return cost if earlier is None else earlier + (cost or 0)

    async def keep(self, findings: Sequence[TaskOutcome]) -> None:
        """They are on disk when it returns."""
        self.spent += sum(message.cost_usd or 0 for finding in findings for message in finding.messages)
        keeping = partial(storage.keep, eval_id=self.eval.id, findings=findings)
        await self.core.history.write(keeping, is_one_of_many=True)
        for finding in findings:
            if finding.result:
                self.results[finding.result.key] = finding.result
                self.requests_made += 1
