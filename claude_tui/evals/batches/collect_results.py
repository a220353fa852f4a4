"""Waiting for batches, finding one whose creation was not confirmed, and taking in their results."""

import asyncio
import math
import time
from collections.abc import Sequence
from functools import partial

from claude_tui.chat.reply_recorder import finished_reply
from claude_tui.errors import AppError, RequestError
from claude_tui.evals import storage
from claude_tui.evals.batches.submit_batches import client_of, request_id, save, stop_if_cancelled, tasks_of
from claude_tui.evals.eval_types import State
from claude_tui.evals.runner.eval_run import EvalRun, EvalTask
from claude_tui.evals.storage import Submission, TaskOutcome
from claude_tui.json_values import Json, object_in
from claude_tui.platforms import batches_api, messages_api
from claude_tui.platforms.batches_api import Batch
from claude_tui.platforms.client import Client
from claude_tui.text import plural
from claude_tui.wire import error_responses
from claude_tui.wire.message_assembler import MessageAssembler

FIRST_LOOK_SECONDS = 0.5
SECONDS_TO_APPEAR = 30  # in the account's list; a large batch is given longer
_SECONDS_FOR_A_MEGABYTE = 3
_LONGEST_PAUSE_SECONDS = 30
_CLOCKS_MAY_DIFFER_SECONDS = 24 * 3600
_FAILED_LOOKS = 12
_LOOKS_FOR_A_NEW_BATCH = 6  # The platform may not know a batch for a moment after it has created it.
_UNSENT: dict[State, str] = {
    "expired": "expired: the platform did not get to it within 24 hours.",
    "canceled": "canceled before it was sent.",
}


async def collect(run: EvalRun, *, waits: bool, may_give_up: bool) -> bool:
    """True once no batch is open. With `may_give_up`, one that is still not listed was never made."""
    pause, failed_looks, began = FIRST_LOOK_SECONDS, 0, time.time()
    while submissions := await run.open_submissions():
        try:
            still_open = [each for each in submissions if not await _look_at(run, each, began, may_give_up)]
            failed_looks = 0
        except RequestError as error:  # a laptop may wake before its network does
            failed_looks += 1
            is_new = time.time() < max(each.sent_at for each in submissions) + SECONDS_TO_APPEAR * 4
            may_appear = error.status == 404 and is_new and failed_looks <= _LOOKS_FOR_A_NEW_BATCH
            if may_appear and not waits:
                return False
            if not (error.retryable or may_appear) or not waits or failed_looks == _FAILED_LOOKS:
                raise
            run.tell(f"{error.message} Trying again.")
            still_open = submissions
        if still_open and not waits:
            return False
        if still_open:
            requests = plural(sum(len(each.keys) for each in still_open), "request")
            run.doing = f"waiting for {requests} in {plural(len(still_open), 'batch', 'batches')}"
            await asyncio.sleep(pause)
            pause = min(pause * 1.3, _LONGEST_PAUSE_SECONDS)
    run.doing = ""
    return True


async def _look_at(run: EvalRun, submission: Submission, began: float, may_give_up: bool) -> bool:
    """True if it is now closed."""
    client = await client_of(run, tasks_of(submission)[0])
    if submission.remote_id is None:
        return await _look_for(run, client, submission, may_give_up and submission.sent_at < began)
    try:
        batch = await batches_api.look_at(client, submission.remote_id)
        if not batch.has_ended:
            await stop_if_cancelled(run, client, submission)
        return batch.has_ended and await _take_in(run, client, submission, batch)
    except RequestError as error:
        if error.status == 404:
            error.hint = (
                "Use the account and workspace that made it. Results last 29 days; after that, "
                f"`claude-tui eval cancel {run.eval.id} --forget` forgets the batch."
            )
        raise


async def _look_for(run: EvalRun, client: Client, submission: Submission, may_give_up: bool) -> bool:
    """A batch has no name. It is ours for sure only once its results show our requests' IDs."""
    try:
        candidates = await lookalikes(run, client, submission)
    except RequestError as error:
        if not error.retryable:
            error.message = (
                f"It is not known whether the batch was made, since it cannot be looked for. {error.message}"
            )
            error.hint += (
                f" If you know that it was not, `claude-tui eval cancel {run.eval.id} --forget` forgets it."
            )
        raise
    for batch in candidates:
        run.tell(f"Batch {batch.id} looks like the one that was not confirmed. Its results will tell.")
        if batch.has_ended:
            if await _take_in(run, client, submission, batch):
                return True
            submission.strangers.append(batch.id)
            await save(run, submission)
    if candidates:
        return False
    if not may_give_up:
        raise AppError(
            "The batch is not in the account's list, or not yet.",
            f"`claude-tui eval resume {run.eval.id}` looks again, and sends it only if it is "
            "still not there.",
        )
    if seconds_left_to_appear(submission):
        return False
    run.tell("The batch that was not confirmed has not appeared, so it was never made.", always=True)
    await save(run, submission, is_open=False)
    return True


def seconds_left_to_appear(submission: Submission) -> int:
    due = submission.sent_at + SECONDS_TO_APPEAR + submission.size / 1e6 * _SECONDS_FOR_A_MEGABYTE
    return max(0, math.ceil(due - time.time()))


async def lookalikes(run: EvalRun, client: Client, submission: Submission) -> list[Batch]:
    others = await run.core.history.read(storage.known_batches) | {*submission.strangers}
    found = []
    async for batch in batches_api.newest_first(client):
        is_older = (
            batch.created_at is not None
            and batch.created_at < submission.sent_at - _CLOCKS_MAY_DIFFER_SECONDS
        )
        if is_older or batch.id == submission.newest_before:
            break
        if batch.id not in others and batch.requests in (0, len(submission.keys)):
            found.append(batch)
    return found


async def _take_in(run: EvalRun, client: Client, submission: Submission, batch: Batch) -> bool:
    """False if it turns out to be someone else's, of which nothing is kept."""
    awaited = {request_id(submission.name, task): task for task in tasks_of(submission)}
    succeeded, is_ours = 0, submission.remote_id is not None
    # Results that were cut short are read again from the start, and must not be counted twice.
    saved = await run.core.history.read(partial(storage.names_paid_for, eval_id=run.eval.id))

    async def take(lines: Sequence[Json]) -> bool:
        nonlocal succeeded, is_ours
        ours = [
            (line, awaited.pop(name)) for line in lines if (name := str(line.get("custom_id"))) in awaited
        ]
        is_ours |= bool(ours)
        succeeded += sum(_result_in(line).get("type") == "succeeded" for line, _ in ours)
        await run.keep([_finding(run, task, line) for line, task in ours if line["custom_id"] not in saved])
        return is_ours or not lines

    run.doing = f"collecting {batch.id}"
    await batches_api.read_results(client, batch.id, take)
    if not is_ours:
        return False
    if awaited and succeeded < batch.succeeded:
        raise RequestError(
            f"The results of {batch.id} ended before all had come.", kind="cut", retryable=True
        )
    state: State = "canceled" if batch.was_canceled else "errored"
    why = _UNSENT.get(state, "The batch's results have none for it.")
    await run.keep([run.failed(task, [], why, state) for task in awaited.values()])
    submission.remote_id = batch.id
    await save(run, submission, is_open=False)
    return True


def _result_in(line: Json) -> Json:
    return object_in(line.get("result"))


def _finding(run: EvalRun, task: EvalTask, line: Json) -> TaskOutcome:
    result = _result_in(line)
    for state, why in _UNSENT.items():
        if result.get("type") == state:
            return run.failed(task, [], why, state)
    if result.get("type") != "succeeded":
        error = error_responses.from_event(object_in(result.get("error")))
        return run.failed(task, [], f"{error.kind or result.get('type')}: {error.message}")
    try:
        assembly = MessageAssembler.of_message(result.get("message", {}))
    except RequestError as error:
        return run.failed(task, [], error.message)
    assembly.usage["service_tier"] = "batch"  # whether or not a gateway says so
    target = run.question(task).target
    reply = finished_reply(run.eval.id, target, assembly)
    if doubt := messages_api.unconfirmed_geo(target.route, assembly.usage):
        run.tell(f"{run.label(task.asks)}: {doubt}")
    return run.answered(task, [storage.paid_for(run.eval.id, reply, line["custom_id"])], None)
