"""An eval as it stands, for whoever shows it."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal, NamedTuple

from claude_tui.evals import lifecycle, storage
from claude_tui.evals.eval_types import Case, Eval, Result, ResultKey, Vote
from claude_tui.evals.lifecycle import EvalProgress
from claude_tui.evals.report.summary import Summary, row_rates, summarise
from claude_tui.evals.runner.eval_run import text_of
from claude_tui.store import Store

RowFilter = Literal["all", "failures", "disagreements"]


class Scoreboard(NamedTuple):
    eval: Eval
    progress: EvalProgress
    results: dict[ResultKey, Result]
    votes: list[Vote]
    summary: Summary
    version: int

    def of_row(self, row: int) -> list[Result]:
        return [result for key in self.eval.keys_of(row) if (result := self.results.get(key))]

    def of_cell(self, row: int, target: int) -> list[Result | None]:
        return [self.results.get(ResultKey(row, target, n)) for n in range(1, self.eval.repeat + 1)]

    def most_telling(self, row: int, target: int) -> Result | None:
        """A repeat that failed says more than one that passed."""
        return min(
            filter(None, self.of_cell(row, target)), key=lambda each: each.passed is not False, default=None
        )

    def rows(self, only: RowFilter) -> list[int]:
        every = range(1, self.eval.rows + 1)
        if only == "failures":
            return sorted(
                {key.row for key, result in self.results.items() if result.passed is False or result.error}
            )
        return [row for row in every if only == "all" or _disagree(self.of_row(row))]

    def ballots(self) -> list[tuple[int, int]]:
        """The rows and repeats that every target has answered, and that have no vote yet."""
        voted, targets = {vote[:2] for vote in self.votes}, range(len(self.eval.contenders))
        answered = {key for key, result in self.results.items() if result.state == "answered"}
        places = {(key.row, key.repeat) for key in answered} - voted
        return sorted(
            place for place in places if all((place[0], each, place[1]) in answered for each in targets)
        )


def _disagree(results: list[Result]) -> bool:
    """By the targets' pass rates or, with no grades, by how their texts begin and end."""
    rates, texts = set(), set()
    for _, of_a_target in groupby(results, lambda each: each.key.target):
        answered = [each for each in of_a_target if each.state == "answered"]
        rates |= {*row_rates(answered).values()}
        texts |= {frozenset(each.preview.casefold() for each in answered)} if answered else set()
    return len(rates or texts) > 1


def read(store: Store, name: str, before: Scoreboard | None = None) -> Scoreboard:
    """Blocks. Given the board as it was, it reads only what is new."""
    evaluation = storage.find(store, name)
    progress, votes = lifecycle.progress(store, evaluation), storage.votes(store, evaluation.id)
    news, version = storage.results(store, evaluation.id, before.version if before else 0)
    if before and not news and votes == before.votes:
        return before._replace(eval=evaluation, progress=progress)
    results = before.results | news if before else news
    return Scoreboard(
        evaluation, progress, results, votes, summarise(evaluation, results.values(), votes), version
    )


def replies(store: Store, board: Scoreboard) -> Iterator[tuple[Case, list[tuple[Result, str]]]]:
    """Blocks. Each row with its results and their texts, read as they are wanted."""
    for case in storage.by_row(store, board.eval):
        results = board.of_row(case.row)
        yield (
            case,
            [(result, text_of(storage.messages(store, board.eval.id, result.key))) for result in results],
        )
