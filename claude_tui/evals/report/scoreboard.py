"""A snapshot of an eval's current results, for screens and exports to display."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from claude_tui.evals import lifecycle, storage
from claude_tui.evals.eval_types import Case, Eval, Result, ResultKey, Vote
from claude_tui.evals.lifecycle import EvalProgress
from claude_tui.evals.report.summary import Summary, pass_rates_by_row, summarize
from claude_tui.evals.runner.eval_run import whole_exchange_text
from claude_tui.store import Store

RowFilter = Literal["all", "failures", "disagreements"]


class Scoreboard(NamedTuple):
    """An eval together with its progress, results, votes and summary at one moment."""

    eval: Eval
    progress: EvalProgress
    results: dict[ResultKey, Result]
    votes: list[Vote]
    summary: Summary
    version: int  # Marks the latest change that was read, so that a reload can fetch only newer results.

    def row_results(self, row: int) -> list[Result]:
        """Return the results that exist so far for one row of the eval.

        They are ordered by model, and then by attempt, because a row may be sent several times.
        """
        return [result for key in self.eval.row_keys(row) if (result := self.results.get(key))]

    def cell_results(self, row: int, target: int) -> list[Result | None]:
        """Return one model's results for one eval row. `target` is the model's index.

        An eval may send a row several times, and the list has one item for each attempt. An item is None if
        that attempt has no result yet.
        """
        return [self.results.get(ResultKey(row, target, n)) for n in range(1, self.eval.repeat + 1)]

    def representative_result(self, row: int, target: int) -> Result | None:
        """Return the result to display for one test case and one model, or None if there is no result yet.

        `row` is the test case's number, and `target` is the model's index. If the model answered several
        times, prefer a reply that failed its grading, because a failure is more informative.
        """
        results = filter(None, self.cell_results(row, target))
        return min(results, key=lambda result: result.passed is not False, default=None)

    def filter_rows(self, only: RowFilter) -> list[int]:
        """Return the numbers of the eval's rows that match the filter `only`."""
        all_rows = range(1, self.eval.rows + 1)
        if only == "failures":
            return sorted(
                {key.row for key, result in self.results.items() if result.passed is False or result.error}
            )
        return [row for row in all_rows if only == "all" or _targets_disagree(self.row_results(row))]

    def pending_ballots(self) -> list[tuple[int, int]]:
        """Return the prompts on which the user can still vote for the best reply.

        A prompt is included if every model has answered it and it has no vote yet. An eval may send a prompt
        several times, so each item is a `(row number, attempt number)` pair.
        """
        voted = {(vote.row, vote.repeat) for vote in self.votes}
        targets = range(len(self.eval.contenders))
        answered = {key for key, result in self.results.items() if result.state == "answered"}
        unvoted = {(key.row, key.repeat) for key in answered} - voted
        return sorted(
            (row, repeat)
            for row, repeat in unvoted
            if all((row, target, repeat) in answered for target in targets)
        )


def _targets_disagree(results: list[Result]) -> bool:
    """Return True if the models have different pass rates in `results`, which are all for one test case.

    If no reply is graded, return True if the models wrote different replies. Only the start and the end of
    each reply are compared.
    """
    rates, texts = set(), set()
    for _, target_results in groupby(results, lambda result: result.key.target):
        answered = [result for result in target_results if result.state == "answered"]
        rates |= {*pass_rates_by_row(answered).values()}
        if answered:
            texts.add(frozenset(result.preview.casefold() for result in answered))
    return len(rates or texts) > 1


def load_scoreboard(store: Store, name: str, before: Scoreboard | None = None) -> Scoreboard:
    """Load the scoreboard of the eval whose ID starts with `name`. The name `last` means the newest eval.

    If an earlier scoreboard is passed as `before`, only the results that have changed are read. This reads
    the database, so call it off the event loop.
    """
    evaluation = storage.find_eval(store, name)
    progress = lifecycle.load_progress(store, evaluation)
    votes = storage.load_votes(store, evaluation.id)
    known_version = before.version if before else 0
    changed, version = storage.load_results(store, evaluation.id, known_version)
    if before and not changed and votes == before.votes:
        return before._replace(eval=evaluation, progress=progress)
    results = before.results | changed if before else changed
    return Scoreboard(
        evaluation, progress, results, votes, summarize(evaluation, results.values(), votes), version
    )


def iter_replies(store: Store, board: Scoreboard) -> Iterator[tuple[Case, list[tuple[Result, str]]]]:
    """Yield `(case, replies)` for each case of the eval. `replies` is a list of (result, reply text) pairs.

    Each case is loaded only when it is needed. This reads the database, so call it off the event loop.
    """
    for case in storage.iter_cases(store, board.eval):
        results = board.row_results(case.row)
        yield (
            case,
            [
                (result, whole_exchange_text(storage.load_messages(store, board.eval.id, result.key)))
                for result in results
            ],
        )
