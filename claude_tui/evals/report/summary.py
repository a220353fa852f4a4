"""Compute an eval's summary statistics, and format them as text."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from statistics import fmean, median
from typing import NamedTuple

from claude_tui.evals.eval_types import Eval, Result, Vote
from claude_tui.evals.report import statistics
from claude_tui.model.reply_stats import format_dollars
from claude_tui.text import one_line, plural

SIGNIFICANCE = 0.05
HEADINGS = ("Target", "Passed", "Rate", "95% interval", "Cost", "Per pass", "Median", "Slowest")


class TargetScore(NamedTuple):
    """The totals of one model in an eval: its pass rate, cost, speed and votes."""

    target: str
    model: str
    replies: int
    errors: int
    cut_off: int  # The number of replies that were cut off or declined.
    graded: int
    passed: int
    pass_rate: float | None  # The mean of the pass rates of the rows.
    interval: tuple[float, float] | None  # The 95% confidence interval of the pass rate.
    cost_usd: float | None
    cost_per_pass_usd: float | None
    judge_cost_usd: float | None
    median_s: float | None
    slowest_s: float | None
    votes: int
    no_answer: int = 0  # The number of replies in which the check "answer" found none. They count as failed.

    def cells(self) -> list[str]:
        """Return the score as a row of the summary table, with one text for each of the `HEADINGS`."""
        return [
            self.target,
            f"{self.passed:,}/{self.graded:,}" if self.graded else "-",
            format_percent(self.pass_rate),
            "-".join(map(format_percent, self.interval)).replace("%-", "–") if self.interval else "-",
            format_dollars(self.cost_usd) if self.replies else "-",
            "-" if self.cost_per_pass_usd is None else format_small_cost(self.cost_per_pass_usd),
            _format_seconds(self.median_s),
            _format_seconds(self.slowest_s),
        ]


def _format_seconds(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    decimals = 2 if seconds < 10 else 1
    return f"{seconds:.{decimals}f} s"


class PairedComparison(NamedTuple):
    """A comparison of two models in an eval. It counts only the rows where both models have a grade."""

    first: str
    second: str
    rows: int
    first_better: int
    second_better: int
    p_value: float
    adjusted_p_value: float
    could_be_chance: bool

    def __str__(self) -> str:
        sides = [(self.first_better, self.first), (self.second_better, self.second)]
        (wins, ahead), (losses, behind) = sorted(sides, key=lambda side: -side[0])
        if not wins:
            return f"Over {plural(self.rows, 'row')}, {ahead} and {behind} performed equally."
        p = "p < 0.001" if self.adjusted_p_value < 0.001 else f"p = {self.adjusted_p_value:.2g}"
        verdict = "Could be chance" if self.could_be_chance else "Unlikely to be chance"
        return f"{verdict} ({p}): {ahead} beat {behind} on {plural(wins, 'row')} and lost on {losses:,}."


class Summary(NamedTuple):
    """An eval's overall results: a score for each model, and a comparison of each pair of models."""

    scores: list[TargetScore]
    comparisons: list[PairedComparison]
    judge: str | None
    unjudged: int  # The number of replies that still need the judge's verdict.
    votes: int
    common_errors: list[tuple[str, int]]  # The most common errors, each with its count.

    def remarks(self) -> Iterator[str]:
        """Yield the notes to show below the summary table.

        The first notes compare the model that has the best pass rate with each of the other models.
        """
        best = max(self.scores, key=lambda score: score.pass_rate or 0).target
        yield from (str(pair) for pair in self.comparisons if best in (pair.first, pair.second))
        if self.judge:
            cost = format_dollars(_total_cost([score.judge_cost_usd for score in self.scores]))
            yield (f"Rubric grades are the judgment of a model ({self.judge}) and cost an extra {cost}.")
        if self.unjudged:
            yield f"{plural(self.unjudged, 'reply is', 'replies are')} not judged yet."
        for score in self.scores:
            if score.errors:
                yield (
                    f"{score.target}: {plural(score.errors, 'request')} got no reply. The pass rate "
                    "excludes such requests."
                )
            if score.no_answer:
                yield (
                    f"{score.target}: no answer was found in {plural(score.no_answer, 'reply', 'replies')}, "
                    "which the pass rate counts as failed."
                )
            if score.cut_off:
                replies_were = plural(score.cut_off, "reply was", "replies were")
                yield f"{score.target}: {replies_were} cut off or declined."
        yield from (f"{count:,} × {one_line(error, 300)}" for error, count in self.common_errors)
        if self.votes:
            tally = [f"{score.target} {score.votes}" for score in self.scores]
            yield (
                f"Blind votes: {', '.join(tally)}, ties "
                f"{self.votes - sum(score.votes for score in self.scores)}."
            )


def summarize(evaluation: Eval, results: Iterable[Result], votes: Sequence[Vote]) -> Summary:
    """Compute the score of each model in the eval, and compare each pair of models."""
    by_target: list[list[Result]] = [[] for _ in evaluation.contenders]
    for result in results:
        by_target[result.key.target].append(result)
    rates = [pass_rates_by_row(target_results) for target_results in by_target]
    votes_won = Counter(vote.target for vote in votes)
    scores = [
        _score_target(target.label, target.about, by_target[number], rates[number], votes_won[number])
        for number, target in enumerate(evaluation.contenders)
    ]
    all_results = [result for target_results in by_target for result in target_results]
    unjudged = sum(result.state == "answered" and not result.is_done for result in all_results)
    comparisons = _compare_pairs({score.target: rate for score, rate in zip(scores, rates, strict=True)})
    errors = Counter(result.error.partition("\n")[0] for result in all_results if result.error)
    judge = evaluation.judge.about if evaluation.judge else None
    return Summary(scores, comparisons, judge, unjudged, len(votes), errors.most_common(3))


def pass_rates_by_row(results: Iterable[Result]) -> dict[int, float]:
    """Return a dict that maps each test case's row number to the fraction of its graded replies that passed.

    A test case with no graded reply is left out.
    """
    grades = defaultdict(list)
    for result in results:
        if (passed := result.passed) is not None:
            grades[result.key.row].append(passed)
    return {row: sum(row_grades) / len(row_grades) for row, row_grades in grades.items()}


def _score_target(
    label: str, description: str, results: list[Result], rates: Mapping[int, float], votes: int
) -> TargetScore:
    answered = [result for result in results if result.state == "answered"]
    graded = [result for result in answered if result.passed is not None]
    passed = sum(bool(result.passed) for result in graded)
    graded_cost = _total_cost([result.cost_usd for result in graded])
    cost_per_pass = None
    if passed and graded_cost is not None:
        cost_per_pass = graded_cost / passed
    rate = fmean(rates.values()) if rates else None
    times = [result.seconds for result in answered if result.seconds is not None]
    return TargetScore(
        target=label,
        model=description,
        replies=len(answered),
        errors=len(results) - len(answered),
        cut_off=sum(result.stop_reason not in ("end_turn", "stop_sequence") for result in answered),
        graded=len(graded),
        passed=passed,
        pass_rate=rate,
        interval=None if rate is None else statistics.wilson_interval(rate, len(rates)),
        cost_usd=_total_cost(
            [result.cost_usd for result in results if result.state == "answered" or result.cost_usd]
        ),
        cost_per_pass_usd=cost_per_pass,
        judge_cost_usd=_total_cost(
            [
                result.judge_cost_usd
                for result in answered
                if result.judged is not None or result.judge_cost_usd
            ]
        ),
        median_s=round(median(times), 3) if times else None,
        slowest_s=max(times, default=None),
        votes=votes,
        no_answer=sum(result.extracted == "" for result in answered),
    )


def _compare_pairs(rates: Mapping[str, Mapping[int, float]]) -> list[PairedComparison]:
    tallies = []
    for (first, first_rates), (second, second_rates) in combinations(rates.items(), 2):
        leads = [first_rates[row] - second_rates[row] for row in first_rates.keys() & second_rates.keys()]
        if leads:
            wins = sum(lead > 0 for lead in leads)
            losses = sum(lead < 0 for lead in leads)
            tallies.append((first, second, len(leads), wins, losses))
    p_values = [statistics.sign_test(*tally[3:]) for tally in tallies]
    return [
        PairedComparison(*tally, p, adjusted, adjusted >= SIGNIFICANCE)
        for tally, p, adjusted in zip(tallies, p_values, statistics.holm_adjust(p_values), strict=True)
    ]


def _total_cost(costs: Sequence[float | None]) -> float | None:
    """Return the sum of the costs, or None if any of them is unknown."""
    if None in costs:
        return None
    return round(sum(cost or 0 for cost in costs), 9)


def format_percent(rate: float | None) -> str:
    """Format a rate from 0 to 1 as a percentage. None gives "-".

    A rate is shown as 0% or 100% only if it is exactly that. For example, 0.998 gives "99.8%".
    """
    if rate is None:
        return "-"
    rounded = round(rate * 100)
    would_mislead = rounded in (0, 100) and abs(rate * 100 - rounded) > 1e-6
    return f"{min(max(rate * 100, 0.1), 99.9):.1f}%" if would_mislead else f"{rounded}%"


def format_small_cost(cost: float) -> str:
    """Format a cost in dollars. A cost below $0.001 gets up to six decimal places, as in "$0.000125".

    With fewer places, the different costs of two cheap replies could look the same.
    """
    return f"${cost:.6f}".rstrip("0") if 0.000001 <= cost < 0.001 else format_dollars(cost)
