"""Estimate the cost of an eval's remaining requests before they are sent."""

from collections.abc import Iterable
from statistics import fmean

from claude_tui.evals.grading import llm_judge
from claude_tui.evals.runner.eval_run import JUDGE, EvalRun, EvalTask, system_prompt
from claude_tui.model.context_usage import BYTES_PER_TOKEN
from claude_tui.model.cost import cost_usd
from claude_tui.model.reply_stats import format_dollars
from claude_tui.text import plural

REPLY_TOKENS = 500
_VERDICT_TOKENS = 200
_LONG_REPLY_TOKENS = 8000
_MIN_SAMPLES = 5


class CostEstimate:
    """Estimates the cost of an eval's requests.

    The estimate for a request is the average cost of the same model's replies so far. If there are too few
    replies for an average, the estimate uses the size of the prompt and a typical reply length.
    """

    def __init__(self, run: EvalRun) -> None:
        self._run = run
        costs: dict[int, list[float]] = {number: [] for number in run.targets}
        for result in run.results.values():
            if result.state == "answered" and result.cost_usd is not None:
                costs[result.key.target].append(result.cost_usd)
            if result.judged is not None and result.judge_cost_usd is not None:
                costs[JUDGE].append(result.judge_cost_usd)
        self._average_costs = {
            number: fmean(samples) for number, samples in costs.items() if len(samples) >= _MIN_SAMPLES
        }

    def task_cost(self, task: EvalTask, *, cautiously: bool = False) -> float | None:
        """Return the estimated cost of one request in dollars, or None if the model's price is unknown.

        If the model's average cost per reply is known, return that. Otherwise, guess the number of tokens. If
        `cautiously` is true, the guess assumes a long reply, because the model may spend many tokens on
        thinking.
        """
        run = self._run
        if task.target_number in self._average_costs:
            return self._average_costs[task.target_number]
        case = run.cases[task.key.row - 1]
        target = run.targets[task.target_number]
        if task.is_judging:
            texts = [llm_judge.SYSTEM, case.prompt_text, case.expected, case.rubric, case.system]
            extra_input_tokens = REPLY_TOKENS  # The judge also reads the reply.
            output_tokens = _VERDICT_TOKENS
        else:
            texts = [system_prompt(run.eval_target(task.target_number), case), case.prompt_text]
            # Each follow-up is another request, which also reads the replies before it.
            turns = 1 + len(case.follow_ups)
            texts *= turns
            extra_input_tokens = REPLY_TOKENS * turns * (turns - 1) // 2
            output_tokens = REPLY_TOKENS * turns
        if cautiously:
            output_tokens = _LONG_REPLY_TOKENS
        input_bytes = sum(len(str(text).encode()) for text in texts)
        usage = {
            "input_tokens": input_bytes // BYTES_PER_TOKEN + extra_input_tokens,
            "output_tokens": min(output_tokens, target.parameters.body["max_tokens"]),
            "service_tier": "batch" if run.eval.in_batches and target.features.services else "standard",
        }
        return cost_usd(usage, target.route.model, target.route.price_factor)

    def describe(self, answers: list[EvalTask], verdicts: list[EvalTask]) -> str:
        """Return a notice that tells the user how many requests will be sent, and their estimated cost.

        `answers` are the requests to the models being tested. `verdicts` are the requests to the model that
        grades the replies.
        """
        run = self._run
        how = "in batches, at half price" if run.eval.in_batches else f"{run.eval.jobs} at a time"
        parts = []
        if answers:
            count = sum(1 + len(run.cases[task.key.row - 1].follow_ups) for task in answers)
            parts.append(f"{plural(count, 'request')}, {self._format_cost(answers)}")
        if verdicts:
            parts.append(f"{plural(len(verdicts), 'request')} to the judge, {self._format_cost(verdicts)}")
        is_a_guess = any(task.target_number not in self._average_costs for task in (*answers, *verdicts))
        basis = f"replies of {REPLY_TOKENS} tokens, thinking included" if is_a_guess else "the costs so far"
        cap = ""
        if run.eval.max_cost is not None:
            cap = f" No new requests start once {format_dollars(run.eval.max_cost)} has been spent."
        return f"{'; '.join(parts)}. Requests are sent {how}. The estimate is based on {basis}.{cap}"

    def _format_cost(self, tasks: Iterable[EvalTask]) -> str:
        costs = [self.task_cost(task) for task in tasks]
        known = format_dollars(sum(cost or 0 for cost in costs))
        if None not in costs:
            return f"estimated cost {known}"
        return (
            f"estimated cost {known} plus some requests with no known price" if any(costs) else "cost unknown"
        )
