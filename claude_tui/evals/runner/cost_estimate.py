"""What the requests that are left will cost, before they are sent."""

from collections.abc import Iterable
from statistics import fmean

from claude_tui.evals.grading import llm_judge
from claude_tui.evals.runner.eval_run import JUDGE, EvalRun, EvalTask, system_prompt
from claude_tui.model.context_usage import BYTES_PER_TOKEN
from claude_tui.model.cost import cost_usd
from claude_tui.model.reply_stats import dollars
from claude_tui.text import plural

REPLY_TOKENS = 500
_VERDICT_TOKENS = 200
_LONG_REPLY_TOKENS = 8000
_ENOUGH_TO_GO_BY = 5


class CostEstimate:
    """By what a target has cost so far, or else by the prompt's size and a reply of a usual length."""

    def __init__(self, run: EvalRun) -> None:
        self._run = run
        costs: dict[int, list[float]] = {number: [] for number in run.targets}
        for result in run.results.values():
            if result.state == "answered" and result.cost_usd is not None:
                costs[result.key.target].append(result.cost_usd)
            if result.judged is not None and result.judge_cost_usd is not None:
                costs[JUDGE].append(result.judge_cost_usd)
        self._usual = {number: fmean(some) for number, some in costs.items() if len(some) >= _ENOUGH_TO_GO_BY}

    def of(self, task: EvalTask, *, cautiously: bool = False) -> float | None:
        """`cautiously` allows for long thinking, until there are costs to go by."""
        run = self._run
        if task.asks in self._usual:
            return self._usual[task.asks]
        case, target = run.cases[task.key.row - 1], run.targets[task.asks]
        if task.is_judging:
            texts, more, output = [llm_judge.SYSTEM, *case[1:]], REPLY_TOKENS, _VERDICT_TOKENS
        else:
            texts, more, output = (
                [system_prompt(run.contender(task.asks), case), case.prompt],
                0,
                REPLY_TOKENS,
            )
        usage = {
            "input_tokens": sum(len(str(text).encode()) for text in texts) // BYTES_PER_TOKEN + more,
            "output_tokens": min(
                _LONG_REPLY_TOKENS if cautiously else output, target.parameters.body["max_tokens"]
            ),
            "service_tier": "batch" if run.eval.in_batches and target.features.services else "standard",
        }
        return cost_usd(usage, target.route.model, target.route.premium)

    def statement(self, answers: list[EvalTask], verdicts: list[EvalTask]) -> str:
        run = self._run
        how = "in batches, at half price" if run.eval.in_batches else f"{run.eval.jobs} at a time"
        parts = [f"{plural(len(answers), 'request')}, {self._cost(answers)}"] if answers else []
        parts += (
            [f"{plural(len(verdicts), 'request')} to the judge, {self._cost(verdicts)}"] if verdicts else []
        )
        is_a_guess = any(task.asks not in self._usual for task in (*answers, *verdicts))
        basis = f"replies of {REPLY_TOKENS} tokens, thinking included" if is_a_guess else "the costs so far"
        cap = (
            ""
            if run.eval.max_cost is None
            else f" Nothing starts once {dollars(run.eval.max_cost)} is spent."
        )
        return f"{'; '.join(parts)}. They go {how}. The estimate is for {basis}.{cap}"

    def _cost(self, tasks: Iterable[EvalTask]) -> str:
        costs = [self.of(task) for task in tasks]
        known = dollars(sum(cost or 0 for cost in costs))
        if None not in costs:
            return f"estimated cost {known}"
        return f"estimated cost {known} and some of unknown price" if any(costs) else "of unknown price"
