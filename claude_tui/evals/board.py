"""An eval as it stands, for whoever shows it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from claude_tui.evals import running, storage
from claude_tui.evals.run import text_of
from claude_tui.evals.running import Progress
from claude_tui.evals.summary import Summary, summarise
from claude_tui.evals.values import Case, Eval, Key, Result, Vote
from claude_tui.store import Store

Filter = Literal["all", "failures", "disagreements"]


class Board(NamedTuple):
    eval: Eval
    progress: Progress
    results: dict[Key, Result]
    votes: list[Vote]
    summary: Summary
    version: int

    def of_row(self, row: int) -> list[Result]:
        return [result for key in self.eval.keys_of(row) if (result := self.results.get(key))]

    def rows(self, only: Filter) -> list[int]:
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
    """By their grades or, with none, by how their texts begin."""
    grades = {result.passed for result in results} - {None}
    texts = {result.preview.casefold() for result in results if result.state == "answered"}
    return len(grades or texts) > 1


def read(store: Store, name: str, before: Board | None = None) -> Board:
    """Blocks. Given the board as it was, it reads only what is new."""
    evaluation = storage.find(store, name)
    progress, votes = running.progress(store, evaluation), storage.votes(store, evaluation.id)
    news, version = storage.results(store, evaluation.id, before.version if before else 0)
    if before and not news and votes == before.votes:
        return before._replace(eval=evaluation, progress=progress)
    results = before.results | news if before else news
    return Board(
        evaluation, progress, results, votes, summarise(evaluation, results.values(), votes), version
    )


def replies(store: Store, board: Board) -> Iterator[tuple[Case, list[tuple[Result, str]]]]:
    """Blocks. Each row with its results and their texts, read as they are wanted."""
    for case in storage.by_row(store, board.eval):
        results = board.of_row(case.row)
        yield (
            case,
            [(result, text_of(storage.messages(store, board.eval.id, result.key))) for result in results],
        )
