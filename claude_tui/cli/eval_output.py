"""Runs an eval from the command line, without the full-screen app, and prints its results."""

import asyncio
import sys
from contextlib import suppress

import click

from claude_tui.chat.core import Core
from claude_tui.cli import startup
from claude_tui.cli.output import (
    INTERRUPTED,
    print_notice,
    print_table,
)
from claude_tui.cli.progress_bar import ProgressBar
from claude_tui.errors import AppError, UsageError
from claude_tui.evals import lifecycle, storage
from claude_tui.evals.dataset.cases import Dataset
from claude_tui.evals.eval_types import Eval
from claude_tui.evals.grading.formulas import BUILT_IN_GRADER
from claude_tui.evals.report import export_results, scoreboard
from claude_tui.evals.report.summary import HEADINGS
from claude_tui.store import Store
from claude_tui.text import printable

_PREVIEW_CHARACTERS = 1200


def run_eval(core: Core, evaluation: Eval, as_json: bool, *, waits: bool) -> int:
    """Run or resume an eval with a progress bar, print its results, and return the exit status.

    An eval may send its requests through the Batch API. If `waits` is False, return once those batches are
    submitted, without waiting for their results."""
    core.history.may_write_on_event_loop = True
    bar = ProgressBar()
    store = core.history.open()

    async def work() -> bool:
        with suppress(asyncio.CancelledError):
            async with bar.display():
                await lifecycle.run_eval(core, evaluation, bar.print_message, bar.watch, waits=waits)
            return True
        return False

    try:
        has_finished = startup.run(core, work())
        status = 0 if has_finished else INTERRUPTED
    except UsageError:
        raise
    except AppError as error:  # The results so far are still worth showing.
        print_notice(f"Error: {error}")
        status = 1
    summary_status = print_summary(store, evaluation.id, as_json, is_saved=not core.backend.disclaimer)
    return status or summary_status


def print_summary(store: Store, eval_id: str, as_json: bool, *, is_saved: bool) -> int:
    """Print an eval's results, and return the exit status.

    The status is 0 if the eval is complete or is waiting for the Batch API. Otherwise it is 1.

    Pass `is_saved=True` if the eval will still exist after this program exits. A suggestion for the next
    command to run is then printed too.
    """
    board = print_scoreboard(store, eval_id, as_json)
    if is_saved:
        print_notice(_next_step(store, board))
    return 0 if board.progress.status in ("complete", "waiting") else 1


def print_first_row(dataset: Dataset, evaluation: Eval) -> None:
    """Show how the file was read, so that a wrong column is noticed before much is spent."""
    case = dataset.cases[0]
    columns = dataset.columns
    if evaluation.grader and evaluation.grader != BUILT_IN_GRADER:
        columns += f" Formulas are compared by {evaluation.grader}."
    print_notice(columns)
    sections = {
        "System": case.system,
        f"Row {case.source_row or 1}": case.prompt_text,
        "Expected": case.expected_text,
    }
    for heading, text in sections.items():
        # The end is shown too, because the question or its choices are there.
        if len(text) > _PREVIEW_CHARACTERS:
            text = f"{text[: _PREVIEW_CHARACTERS // 2]} … {text[-_PREVIEW_CHARACTERS // 2 :]}"
        if text:
            print_notice(f"  {heading}: " + text.replace("\n\n", "\n").replace("\n", "\n    "))


def check_pass_rates(store: Store, eval_id: str, percent: float | None) -> int:
    """Return the exit status for `--fail-under`: 1 if the eval is unfinished, or a target scored less."""
    if percent is None:
        return 0
    board = scoreboard.load_scoreboard(store, eval_id)
    problems = [] if board.progress.status == "complete" else [f"the eval is {board.progress.status}"]
    for score in board.summary.scores:
        if score.pass_rate is None:
            problems.append(f"{score.target} has no graded replies")
        elif round(score.pass_rate * 100, 9) < percent:
            problems.append(f"{score.target} scored {score.pass_rate * 100:.4g}%")
    if problems:
        print_notice(f"Failed --fail-under {percent:g}: {'; '.join(problems)}.")
    return 1 if problems else 0


def _next_step(store: Store, board: scoreboard.Scoreboard) -> str:
    eval_id = board.eval.id
    remaining = board.eval.size - board.progress.done
    if not all(submission.remote_id for submission in storage.load_open_submissions(store, eval_id)):
        return (
            "The platform has not confirmed one of the batches, so it might not exist. "
            f"To check again: claude-tui eval resume {eval_id}"
        )
    if board.progress.status == "waiting":
        return (
            "The batches keep running on the platform, even if this computer is off. "
            f"To collect the results: claude-tui eval resume {eval_id}"
        )
    if remaining:
        return (
            f"{remaining:,} of {board.eval.size:,} replies are missing, failed or not judged. "
            f"To continue: claude-tui eval resume {eval_id}"
        )
    return f"To read the replies: claude-tui eval show {eval_id}"


def print_scoreboard(store: Store, name: str, as_json: bool) -> scoreboard.Scoreboard:
    """Print an eval's scores, and return them. `name` is the eval's ID.

    If `as_json` is true, print JSON instead of a table."""
    board = scoreboard.load_scoreboard(store, name)
    if as_json:
        sys.stdout.writelines(export_results.as_json(store, board))
    elif board.results:
        rows = [score.cells() for score in board.summary.scores]
        print_table(HEADINGS, rows, right=range(1, len(HEADINGS)))
        if remarks := list(board.summary.remarks()):
            click.echo(printable("\n".join(["", *remarks])))
    return board
