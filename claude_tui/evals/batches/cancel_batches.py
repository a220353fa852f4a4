"""Cancel an eval's batches.

A batch that cannot be found may still be running, so its record stays in the database.
"""

from claude_tui.errors import AppError
from claude_tui.evals.batches import collect_results
from claude_tui.evals.batches.submit_batches import (
    get_client,
    save_submission,
    stop_if_cancelled,
    submission_tasks,
)
from claude_tui.evals.runner.eval_run import EvalRun
from claude_tui.evals.storage import Submission
from claude_tui.platforms.client import Client


async def cancel(run: EvalRun, *, forget_on_failure: bool) -> None:
    """Cancel every batch of the eval whose results have not been collected.

    Raise AppError if a batch cannot be canceled. If `forget_on_failure` is true, stop tracking that batch
    instead of raising.

    Requests that were already answered are still billed, and their results can be collected.
    """
    errors = []
    for submission in await run.load_open_submissions():
        client = await get_client(run, submission_tasks(submission)[0])
        try:
            if submission.remote_id:
                await stop_if_cancelled(run, client, submission)
            else:
                await _close_if_never_created(run, client, submission)
        except AppError as error:
            if not forget_on_failure:
                batch_name = submission.remote_id or "An unconfirmed batch"
                errors.append(f"{batch_name} could not be canceled. {error}")
                continue
            batch_name = submission.remote_id or "The unconfirmed batch"
            run.notify(f"{batch_name} is no longer tracked.", always=True)
            await save_submission(run, submission, is_open=False)
    if errors:
        hint = (
            "Try again. If you are sure that the batch is not running, add --forget. "
            f"`claude-tui eval resume {run.eval.id}` will then send it again."
        )
        raise AppError("\n".join(errors), hint)


async def _close_if_never_created(run: EvalRun, client: Client, submission: Submission) -> None:
    """Mark `submission`, an unconfirmed attempt to create a batch, as closed if it created no batch.

    Raise `AppError` if the batch might exist. That is the case if the account has a similar batch, or if the
    attempt is so recent that the server may not list the batch yet.
    """
    if candidates := await collect_results.find_candidate_batches(run, client, submission):
        names = ", ".join(batch.id for batch in candidates)
        raise AppError(
            f"The account has a similar batch ({names}), but it might be someone else's.",
            "If it is yours, cancel it in the Console.",
        )
    if seconds := collect_results.seconds_left_to_appear(submission):
        raise AppError(
            f"The batch could still appear in the next {seconds} s. If another process is still sending it, "
            "that process will cancel it."
        )
    await save_submission(run, submission, is_open=False)
