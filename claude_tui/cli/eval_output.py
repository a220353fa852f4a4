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
from claude_tui.evals.eval_types import Eval
from claude_tui.evals.report import export_results, scoreboard
from claude_tui.evals.report.summary import HEADINGS
from claude_tui.store import Store
from claude_tui.text import printable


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
