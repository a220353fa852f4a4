"""Running an eval outside the app, and printing how it stands."""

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


def go_on(core: Core, evaluation: Eval, as_json: bool, *, waits: bool) -> int:
    core.history.may_write_in_place = True
    bar, store = ProgressBar(), core.history.open()

    async def work() -> bool:
        with suppress(asyncio.CancelledError):
            async with bar.shown():
                await lifecycle.go_on(core, evaluation, bar.tell, bar.watch, waits=waits)
            return True
        return False

    try:
        status = 0 if startup.run(core, work()) else INTERRUPTED
    except UsageError:
        raise
    except AppError as error:  # what has come is still worth showing
        print_notice(f"Error: {error}")
        status = 1
    outcome = sum_up(store, evaluation.id, as_json, is_kept=not core.backend.disclaimer)
    return status or outcome


def sum_up(store: Store, eval_id: str, as_json: bool, *, is_kept: bool) -> int:
    shown = print_board(store, eval_id, as_json)
    if is_kept:
        print_notice(_next_step(store, shown))
    return 0 if shown.progress.status in ("complete", "waiting") else 1


def _next_step(store: Store, shown: scoreboard.Scoreboard) -> str:
    eval_id, left = shown.eval.id, shown.eval.size - shown.progress.done
    if not all(each.remote_id for each in storage.open_submissions(store, eval_id)):
        return f"A batch is not confirmed, and may not exist. To look again: claude-tui eval resume {eval_id}"
    if shown.progress.status == "waiting":
        return f"The platform goes on without this machine. To collect it: claude-tui eval resume {eval_id}"
    if left:
        return (
            f"{left:,} of {shown.eval.size:,} are missing, failed or not judged. To go on: claude-tui eval "
            f"resume {eval_id}"
        )
    return f"To read the replies: claude-tui eval show {eval_id}"


def print_board(store: Store, name: str, as_json: bool) -> scoreboard.Scoreboard:
    shown = scoreboard.read(store, name)
    if as_json:
        sys.stdout.writelines(export_results.as_json(store, shown))
    elif shown.results:
        print_table(
            HEADINGS, [each.cells() for each in shown.summary.standings], right=range(1, len(HEADINGS))
        )
        if remarks := list(shown.summary.remarks()):
            click.echo(printable("\n".join(["", *remarks])))
    return shown
