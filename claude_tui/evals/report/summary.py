"""An eval's figures, and the words for them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from statistics import fmean, median
from typing import NamedTuple

from claude_tui.evals.eval_types import Eval, Result, Vote
from claude_tui.evals.report import statistics
from claude_tui.model.reply_stats import dollars
from claude_tui.text import one_line, plural

SIGNIFICANCE = 0.05
HEADINGS = ("Target", "Passed", "Rate", "95% interval", "Cost", "Per pass", "Median", "Slowest")


class TargetScore(NamedTuple):
    target: str
    model: str
    replies: int
    errors: int
    cut_off: int
    graded: int
    passed: int
    pass_rate: float | None  # the mean of the rows' own
    interval: tuple[float, float] | None
    cost_usd: float | None
    cost_per_pass_usd: float | None
    judge_cost_usd: float | None
    median_s: float | None
    slowest_s: float | None
    votes: int

    def cells(self) -> list[str]:
        """Under `HEADINGS`."""
        return [
            self.target,
            f"{self.passed:,}/{self.graded:,}" if self.graded else "-",
            percent(self.pass_rate),
            "-".join(map(percent, self.interval)).replace("%-", "–") if self.interval else "-",
            dollars(self.cost_usd) if self.replies else "-",
            "-" if self.cost_per_pass_usd is None else small_dollars(self.cost_per_pass_usd),
            *(
                "-" if each is None else f"{each:.{2 if each < 10 else 1}f} s"
                for each in (self.median_s, self.slowest_s)
            ),
        ]


class PairedComparison(NamedTuple):
    """Over the rows that are graded for both."""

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
            return f"Over {plural(self.rows, 'row')}, {ahead} and {behind} did the same."
        p = "p < 0.001" if self.adjusted_p_value < 0.001 else f"p = {self.adjusted_p_value:.2g}"
        verdict = "Could be chance" if self.could_be_chance else "Unlikely to be chance"
        return f"{verdict} ({p}): {ahead} beat {behind} on {plural(wins, 'row')} and lost on {losses:,}."


class Summary(NamedTuple):
    standings: list[TargetScore]
    pairings: list[PairedComparison]
    judge: str | None
    unjudged: int
    votes: int
    faults: list[tuple[str, int]]  # the commonest, each with how often

    def remarks(self) -> Iterator[str]:
        """The best target is set against each other one."""
        best = max(self.standings, key=lambda each: each.pass_rate or 0).target
        yield from (str(each) for each in self.pairings if best in (each.first, each.second))
        if self.judge:
            cost = dollars(_total([each.judge_cost_usd for each in self.standings]))
            yield (f"Grades by rubric are a model's judgement, for {cost} more: {self.judge}.")
        if self.unjudged:
            yield f"{plural(self.unjudged, 'reply is', 'replies are')} not judged yet."
        for each in self.standings:
            if each.errors:
                yield (
                    f"{each.target}: {plural(each.errors, 'request')} got no reply, and the rate "
                    "leaves those out."
                )
            if each.cut_off:
                yield (
                    f"{each.target}: {plural(each.cut_off, 'reply was', 'replies were')} cut off or declined."
                )
        yield from (f"{times:,} × {one_line(fault, 300)}" for fault, times in self.faults)
        if self.votes:
            tally = [f"{each.target} {each.votes}" for each in self.standings]
            yield (
                f"Blind votes: {', '.join(tally)}, ties "
                f"{self.votes - sum(each.votes for each in self.standings)}."
            )


def summarise(evaluation: Eval, results: Iterable[Result], votes: Sequence[Vote]) -> Summary:
    by_target: list[list[Result]] = [[] for _ in evaluation.contenders]
    for result in results:
        by_target[result.key.target].append(result)
    rates, won = [row_rates(own) for own in by_target], Counter(vote.target for vote in votes)
    standings = [
        _standing(each.label, each.about, own, rate, won[number])
        for number, (each, own, rate) in enumerate(zip(evaluation.contenders, by_target, rates, strict=True))
    ]
    unjudged = sum(each.state == "answered" and not each.is_done for own in by_target for each in own)
    pairings = _pairings({each.target: rate for each, rate in zip(standings, rates, strict=True)})
    faults = Counter(each.error.partition("\n")[0] for own in by_target for each in own if each.error)
    judge = evaluation.judge.about if evaluation.judge else None
    return Summary(standings, pairings, judge, unjudged, len(votes), faults.most_common(3))


def row_rates(results: Iterable[Result]) -> dict[int, float]:
    grades = defaultdict(list)
    for result in results:
        if (passed := result.passed) is not None:
            grades[result.key.row].append(passed)
    return {row: sum(each) / len(each) for row, each in grades.items()}


def _standing(
    label: str, about: str, results: list[Result], rates: Mapping[int, float], votes: int
) -> TargetScore:
    answered = [each for each in results if each.state == "answered"]
    graded = [each for each in answered if each.passed is not None]
    passed, cost_of_the_graded = (
        sum(bool(each.passed) for each in graded),
        _total([each.cost_usd for each in graded]),
    )
    rate = fmean(rates.values()) if rates else None
    times = [each.seconds for each in answered if each.seconds is not None]
    return TargetScore(
        target=label,
        model=about,
        replies=len(answered),
        errors=len(results) - len(answered),
        cut_off=sum(each.stop_reason not in ("end_turn", "stop_sequence") for each in answered),
        graded=len(graded),
        passed=passed,
        pass_rate=rate,
        interval=None if rate is None else statistics.interval(rate, len(rates)),
        cost_usd=_total([each.cost_usd for each in results if each.state == "answered" or each.cost_usd]),
        cost_per_pass_usd=cost_of_the_graded / passed if passed and cost_of_the_graded is not None else None,
        judge_cost_usd=_total(
            [each.judge_cost_usd for each in answered if each.judged is not None or each.judge_cost_usd]
        ),
        median_s=round(median(times), 3) if times else None,
        slowest_s=max(times, default=None),
        votes=votes,
    )


def _pairings(rates: Mapping[str, Mapping[int, float]]) -> list[PairedComparison]:
    tallies = []
    for (first, ours), (second, theirs) in combinations(rates.items(), 2):
        if leads := [ours[row] - theirs[row] for row in ours.keys() & theirs.keys()]:
            tallies.append(
                (first, second, len(leads), sum(by > 0 for by in leads), sum(by < 0 for by in leads))
            )
    p_values = [statistics.sign_test(*tally[3:]) for tally in tallies]
    return [
        PairedComparison(*tally, p, adjusted, adjusted >= SIGNIFICANCE)
        for tally, p, adjusted in zip(tallies, p_values, statistics.holm(p_values), strict=True)
    ]


def _total(costs: Sequence[float | None]) -> float | None:
    """None if any is unknown."""
    return None if None in costs else round(sum(cost or 0 for cost in costs), 9)


def percent(rate: float | None) -> str:
    """Only all is 100%, and only none is 0%."""
    if rate is None:
        return "-"
    whole = round(rate * 100)
    is_nearly = whole in (0, 100) and abs(rate * 100 - whole) > 1e-6
    return f"{min(max(rate * 100, 0.1), 99.9):.1f}%" if is_nearly else f"{whole}%"


def small_dollars(cost: float) -> str:
    """Two replies' costs may differ only in the fifth place."""
    return f"${cost:.6f}".rstrip("0") if 0.000001 <= cost < 0.001 else dollars(cost)
