"""Create an eval's batches.

Each batch is recorded in the database before it is sent, so that no failure can cause it to be sent twice.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from claude_tui.backends.messages import request_builder
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, RequestError
from claude_tui.evals import storage
from claude_tui.evals.runner.eval_run import EvalRun, EvalTask
from claude_tui.evals.storage import Submission
from claude_tui.model.message import new_id
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.platforms import batches_api
from claude_tui.platforms.client import Client
from claude_tui.platforms.progress import describe
from claude_tui.text import plural
from claude_tui.threads import in_thread
from claude_tui.tools.tool_protocol import Toolbox
from claude_tui.wire import error_responses


class _Destination(NamedTuple):
    """The connection and settings with which a batch is sent. All requests in one batch must share them.

    `geo` is the geographic area where the requests must run, such as `eu`. `betas` lists the API's beta
    features to turn on.
    """

    client: Client  # Each Bedrock guardrail (content filter) has its own client, and so its own batches.
    geo: str | None
    betas: tuple[str, ...]


@dataclass
class _BatchPayload:
    """The encoded requests that will be sent together as one batch."""

    name: str = field(default_factory=new_id)
    tasks: list[EvalTask] = field(default_factory=list)
    items: list[bytes] = field(default_factory=list)
    size: int = 0
    required_restrictions: RequiredRestrictions = frozenset()


def request_id(submission_name: str, task: EvalTask) -> str:
    """Return the ID (the API's `custom_id`) of a task's request in the batch named `submission_name`."""
    return "-".join(map(str, [submission_name, *task.key]))


def submission_tasks(submission: Submission) -> list[EvalTask]:
    return [EvalTask(key, submission.is_the_judges) for key in submission.keys]


async def get_client(run: EvalRun, task: EvalTask) -> Client:
    """Return the API client to use for sending the request of `task`."""
    return await run.core.connections.client_async(run.targets[task.target_number].profile)


async def submit(run: EvalRun, tasks: Sequence[EvalTask]) -> None:
    """Send the tasks in as many batches as they need.

    Do not mix tasks that ask for a reply with tasks that grade a reply.
    """
    toolboxes, destinations = {}, {}
    for number, task in {task.target_number: task for task in tasks}.items():
        target = run.targets[number]
        client = await get_client(run, task)
        toolboxes[number] = toolbox = await _open_toolbox(run, target)
        destinations[number] = _Destination(
            client, target.route.geo, tuple(client.collect_betas(target.route, toolbox.betas))
        )
    for destination in dict.fromkeys(destinations.values()):
        payloads = _build_payloads(
            run, [task for task in tasks if destinations[task.target_number] == destination], toolboxes
        )
        while payload := await in_thread(partial(next, payloads, None)):
            if await run.is_cancelled():
                return
            await _create_batch(run, destination, payload)


async def _open_toolbox(run: EvalRun, target: Target) -> Toolbox:
    toolbox = await run.core.connections.open_tools(target, run.core.folder)
    for error in toolbox.failures.values():
        raise error
    return toolbox


def _build_payloads(
    run: EvalRun, tasks: Sequence[EvalTask], toolboxes: dict[int, Toolbox]
) -> Iterator[_BatchPayload]:
    """Encode the tasks as requests, and yield them in groups that each fit in one batch.

    Only one group is in memory at a time. This reads the database, so call it off the event loop.
    """
    store = run.core.history.open()
    payload = _BatchPayload()
    for task in tasks:
        request = run.build_request(task, run.load_reply_to_judge(store, task))
        target, toolbox = request.target, toolboxes[task.target_number]
        content = request_builder.build_request(
            request.opening_messages(run.eval.id), target, toolbox, lambda _: None, run_mode=request.run_mode
        ).content
        item = batches_api.encode_request(request_id(payload.name, task), target.route, content)
        is_at_request_limit = len(payload.items) == batches_api.MAX_REQUESTS
        would_be_too_large = payload.size + len(item) > batches_api.MAX_BYTES
        if payload.items and (is_at_request_limit or would_be_too_large):
            yield payload
            payload = _BatchPayload()
            item = batches_api.encode_request(request_id(payload.name, task), target.route, content)
        payload.tasks.append(task)
        payload.items.append(item)
        payload.size += len(item) + 1
        payload.required_restrictions |= content.required_restrictions
    yield payload


async def _create_batch(run: EvalRun, destination: _Destination, payload: _BatchPayload) -> None:
    """Record a batch in the database, then create it on the platform."""
    client = destination.client
    first_task = payload.tasks[0]
    newest = None
    run.activity = f"sending a batch of {plural(len(payload.tasks), 'request')}"
    # This lookup may fail. It only helps to identify our batch if its creation is not confirmed.
    with suppress(RequestError):
        newest = await anext(batches_api.list_batches(client, page_size=1), None)
    keys = [task.key for task in payload.tasks]
    submission = Submission(
        payload.name, first_task.is_judging, keys, payload.size, time.time(), newest and newest.id
    )
    await save_submission(run, submission)
    try:
        route = run.targets[first_task.target_number].route
        batch = await batches_api.create(
            client,
            route,
            payload.items,
            payload.required_restrictions,
            destination.betas,
            lambda event: run.notify(describe(event)),
        )
    except AppError as error:
        if not error_responses.may_have_succeeded(error):
            await save_submission(run, submission, is_open=False)
            raise
        submission.sent_at = time.time()  # This is the latest time at which it can have arrived.
        await save_submission(run, submission)
        run.notify(
            f"{error.message} The batch might have been created anyway, so it was not sent again.",
            always=True,
        )
        return
    submission.remote_id = batch.id
    await save_submission(run, submission)
    run.notify(f"Batch {batch.id} has {plural(len(keys), 'request')}.", always=True)
    await stop_if_cancelled(run, client, submission)


async def stop_if_cancelled(run: EvalRun, client: Client, submission: Submission) -> None:
    """If the eval has been canceled, ask the platform to cancel the batch `submission`.

    Call this after sending a batch, and while waiting for the batch's results. Another claude-tui process may
    have canceled the eval just before this batch was created, which would leave the batch running.
    """
    if submission.is_stopped or not submission.remote_id or not await run.is_cancelled():
        return
    try:
        if not (await batches_api.get_batch(client, submission.remote_id)).has_ended:
            await batches_api.cancel(client, submission.remote_id)
    except RequestError as error:
        if error.status != 400 or not (await batches_api.get_batch(client, submission.remote_id)).has_ended:
            raise
    submission.is_stopped = True
    await save_submission(run, submission)


async def save_submission(run: EvalRun, submission: Submission, *, is_open: bool = True) -> None:
    """Save the local record of a batch. If no more results are expected from it, pass `is_open=False`."""
    await run.core.history.write(
        lambda store: storage.save_submission(store, run.eval.id, submission, is_open=is_open)
    )
