"""Stopping an eval's batches. One that cannot be found may still be running, so it stays on record."""

from claude_tui.errors import AppError
from claude_tui.evals.batches import collect_results
from claude_tui.evals.batches.submit_batches import client_of, save, stop_if_cancelled, tasks_of
from claude_tui.evals.runner.eval_run import EvalRun
from claude_tui.evals.storage import Submission
from claude_tui.platforms.client import Client


async def cancel(run: EvalRun, *, forgets: bool) -> None:
    """What has been answered by then stays, is billed, and can still be collected."""
    faults = []
    for submission in await run.open_submissions():
        client = await client_of(run, tasks_of(submission)[0])
        try:
            await (stop_if_cancelled if submission.remote_id else _make_sure_there_is_none)(
                run, client, submission
            )
        except AppError as error:
            if not forgets:
                faults.append(
                    f"{submission.remote_id or 'A batch that was not confirmed'} is not stopped. {error}"
                )
                continue
            run.tell(
                f"{submission.remote_id or 'The batch that was not confirmed'} is forgotten.", always=True
            )
            await save(run, submission, is_open=False)
    if faults:
        hint = (
            "Try again. Or, if you know that it is not running, add --forget; a `resume` then sends it again."
        )
        raise AppError("\n".join(faults), hint)


async def _make_sure_there_is_none(run: EvalRun, client: Client, submission: Submission) -> None:
    if candidates := await collect_results.lookalikes(run, client, submission):
        names = ", ".join(batch.id for batch in candidates)
        raise AppError(
            f"{names} looks like it, but may be someone else's.", "If it is yours, cancel it in the Console."
        )
    if seconds := collect_results.seconds_left_to_appear(submission):
        raise AppError(
            f"It may yet appear, for {seconds} s. If another program is still sending it, that one stops it."
        )
    await save(run, submission, is_open=False)
