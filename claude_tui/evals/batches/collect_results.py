"""Wait for an eval's batches, find any whose creation was not confirmed, and save their results."""

import asyncio
import math
import time
from collections.abc import Sequence
from functools import partial

from claude_tui.chat.reply_recorder import finished_reply
from claude_tui.errors import AppError, RequestError
from claude_tui.evals import storage
from claude_tui.evals.batches.submit_batches import (
    get_client,
    request_id,
    save_submission,
    stop_if_cancelled,
    submission_tasks,
)
from claude_tui.evals.eval_types import State
from claude_tui.evals.runner.eval_run import EvalRun, EvalTask
from claude_tui.evals.storage import Submission, TaskOutcome
from claude_tui.json_values import Json, as_dict
from claude_tui.platforms import batches_api, messages_api
from claude_tui.platforms.batches_api import Batch
from claude_tui.platforms.client import Client
from claude_tui.text import plural
from claude_tui.wire import error_responses
from claude_tui.wire.message_assembler import MessageAssembler

FIRST_LOOK_SECONDS = 0.5  # The first interval between two polls.
# How long a new batch may take to appear in the account's list. A large batch is given longer.
SECONDS_TO_APPEAR = 30
_EXTRA_SECONDS_PER_MEGABYTE = 3
_MAX_POLL_INTERVAL_SECONDS = 30
_MAX_CLOCK_SKEW_SECONDS = 24 * 3600
_MAX_FAILED_POLLS = 12
_MAX_POLLS_FOR_NEW_BATCH = 6  # The platform may not know a batch for a moment after it has created it.
_UNSENT_REASONS: dict[State, str] = {
    "expired": "expired: the platform did not process the request within 24 hours.",
    "canceled": "canceled before it was sent.",
}


async def collect(run: EvalRun, *, waits: bool, may_give_up: bool) -> bool:
    """Poll the eval's batches and save their results. Return True if all the results have been collected.

    If `waits` is false, poll only once.

    A batch is missing if it was sent, but the platform neither confirmed it nor lists it. A missing batch
    normally raises `AppError`. If `may_give_up` is true, the batch is instead recorded as never created,
    after a time limit.
    """
    interval = FIRST_LOOK_SECONDS
    failed_polls = 0
    started_at = time.time()
    while submissions := await run.load_open_submissions():
        try:
            still_open = []
            for submission in submissions:
                if not await _poll(run, submission, started_at, may_give_up):
                    still_open.append(submission)
            failed_polls = 0
        except RequestError as error:  # A laptop may wake up before its network does.
            failed_polls += 1
            is_new = (
                time.time() < max(submission.sent_at for submission in submissions) + SECONDS_TO_APPEAR * 4
            )
            may_appear = error.status == 404 and is_new and failed_polls <= _MAX_POLLS_FOR_NEW_BATCH
            if may_appear and not waits:
                return False
            if not (error.retryable or may_appear) or not waits or failed_polls == _MAX_FAILED_POLLS:
                raise
            run.notify(f"{error.message} Trying again.")
            still_open = submissions
        if still_open and not waits:
            return False
        if still_open:
            requests = plural(sum(len(submission.keys) for submission in still_open), "request")
            run.activity = f"waiting for {requests} in {plural(len(still_open), 'batch', 'batches')}"
            await asyncio.sleep(interval)
            interval = min(interval * 1.3, _MAX_POLL_INTERVAL_SECONDS)
    run.activity = ""
    return True


async def _poll(run: EvalRun, submission: Submission, started_at: float, may_give_up: bool) -> bool:
    """Check one batch. If it has ended, save its results. Return True if no more polling is needed.

    A batch is missing if it was sent, but the platform neither confirmed it nor lists it. A missing batch
    normally raises `AppError`. If `may_give_up` is true and the batch was sent before `started_at`, the batch
    is instead recorded as never created, after a time limit.
    """
    client = await get_client(run, submission_tasks(submission)[0])
    if submission.remote_id is None:
        return await _find_unconfirmed_batch(
            run, client, submission, may_give_up and submission.sent_at < started_at
        )
    try:
        batch = await batches_api.get_batch(client, submission.remote_id)
        if not batch.has_ended:
            await stop_if_cancelled(run, client, submission)
            return False
        return await _save_batch_results(run, client, submission, batch)
    except RequestError as error:
        if error.status == 404:
            error.hint = (
                "Use the account and workspace that created the batch. Results are kept for 29 days. After "
                f"that, run `claude-tui eval cancel {run.eval.id} --forget` to stop tracking the batch."
            )
        raise


async def _find_unconfirmed_batch(
    run: EvalRun, client: Client, submission: Submission, may_give_up: bool
) -> bool:
    """Search the account's batches for one that was sent but never confirmed, and save its results.

    Return True if the search is over, or False if the caller should search again later.

    If no batch matches, `may_give_up` decides what happens. If it is false, raise `AppError`. If it is true,
    the search ends after a time limit, and the batch is recorded as never created.
    """
    try:
        candidates = await find_candidate_batches(run, client, submission)
    except RequestError as error:
        if not error.retryable:
            error.message = f"Could not check whether the batch was created. {error.message}"
            error.hint += (
                " If you are sure that the batch was not created, run `claude-tui eval cancel "
                f"{run.eval.id} --forget` to stop tracking it."
            )
        raise
    # Batches have no names, so only the request IDs in the results can identify the right one.
    for batch in candidates:
        run.notify(f"Batch {batch.id} might be the unconfirmed batch. Its results will show whether it is.")
        if batch.has_ended:
            if await _save_batch_results(run, client, submission, batch):
                return True
            submission.strangers.append(batch.id)
            await save_submission(run, submission)
    if candidates:
        return False
    if not may_give_up:
        raise AppError(
            "The batch has not appeared in the account's list of batches.",
            f"Run `claude-tui eval resume {run.eval.id}` to check again. The batch is resent only if it is "
            "still missing.",
        )
    if seconds_left_to_appear(submission):
        return False
    run.notify(
        "The unconfirmed batch did not appear in the account's list, so it was never created.", always=True
    )
    await save_submission(run, submission, is_open=False)
    return True


def seconds_left_to_appear(submission: Submission) -> int:
    """Return how many more seconds to wait for a batch to appear in the account's list of batches.

    This is for a batch that was sent, but whose creation the platform never confirmed.
    """
    deadline = submission.sent_at + SECONDS_TO_APPEAR + submission.size / 1e6 * _EXTRA_SECONDS_PER_MEGABYTE
    return max(0, math.ceil(deadline - time.time()))


async def find_candidate_batches(run: EvalRun, client: Client, submission: Submission) -> list[Batch]:
    """Return the account's batches whose creation time and number of requests fit `submission`.

    `submission` records a batch that was sent, but whose creation the platform never confirmed.
    """
    excluded_ids = await run.core.history.read(storage.known_batch_ids) | {*submission.strangers}
    candidates = []
    async for batch in batches_api.list_batches(client):
        is_older = (
            batch.created_at is not None and batch.created_at < submission.sent_at - _MAX_CLOCK_SKEW_SECONDS
        )
        if is_older or batch.id == submission.newest_before:
            break
        if batch.id not in excluded_ids and batch.requests in (0, len(submission.keys)):
            candidates.append(batch)
    return candidates


async def _save_batch_results(run: EvalRun, client: Client, submission: Submission, batch: Batch) -> bool:
    """Download and save the results of a batch that has ended, and return True.

    `submission` lists the requests that this eval sent. If `batch` turns out to hold other requests instead,
    save nothing and return False.
    """
    pending = {request_id(submission.name, task): task for task in submission_tasks(submission)}
    succeeded = 0
    is_ours = submission.remote_id is not None
    # Results that were cut short are read again from the start, and must not be counted twice.
    saved_ids = await run.core.history.read(partial(storage.load_billed_names, eval_id=run.eval.id))

    async def save_lines(lines: Sequence[Json]) -> bool:
        nonlocal succeeded, is_ours
        our_lines = []
        for line in lines:
            custom_id = str(line.get("custom_id"))
            if custom_id in pending:
                our_lines.append((line, pending.pop(custom_id)))
        is_ours |= bool(our_lines)
        succeeded += sum(_result_in(line).get("type") == "succeeded" for line, _ in our_lines)
        await run.save_outcomes(
            [
                _parse_outcome(run, task, line)
                for line, task in our_lines
                if line["custom_id"] not in saved_ids
            ]
        )
        return is_ours or not lines

    run.activity = f"collecting {batch.id}"
    await batches_api.read_results(client, batch.id, save_lines)
    if not is_ours:
        return False
    if pending and succeeded < batch.succeeded:
        raise RequestError(
            f"The download of the results of {batch.id} was incomplete.", kind="cut", retryable=True
        )
    state: State = "canceled" if batch.was_canceled else "errored"
    reason = _UNSENT_REASONS.get(state, "The batch returned no result for this request.")
    await run.save_outcomes([run.failure_outcome(task, [], reason, state) for task in pending.values()])
    submission.remote_id = batch.id
    await save_submission(run, submission, is_open=False)
    return True


def _result_in(line: Json) -> Json:
    return as_dict(line.get("result"))


def _parse_outcome(run: EvalRun, task: EvalTask, line: Json) -> TaskOutcome:
    """Convert one line of a batch's results into a graded reply or a failure."""
    result = _result_in(line)
    for state, reason in _UNSENT_REASONS.items():
        if result.get("type") == state:
            return run.failure_outcome(task, [], reason, state)
    if result.get("type") != "succeeded":
        error = error_responses.from_event(as_dict(result.get("error")))
        return run.failure_outcome(task, [], f"{error.kind or result.get('type')}: {error.message}")
    try:
        assembler = MessageAssembler.from_message(result.get("message", {}))
    except RequestError as error:
        return run.failure_outcome(task, [], error.message)
    assembler.usage["service_tier"] = "batch"  # A gateway may not report the tier.
    target = run.build_request(task).target
    reply = finished_reply(run.eval.id, target, assembler)
    if warning := messages_api.unconfirmed_geo_warning(target.route, assembler.usage):
        run.notify(f"{run.label(task.target_number)}: {warning}")
    return run.grade_reply(task, [storage.with_spend_id(run.eval.id, reply, line["custom_id"])], None)
