"""Creating batches. Each is written down first, so that no failure can lead to a second."""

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
from claude_tui.model.message import new_id, new_prompt
from claude_tui.model.restrictions import RequiredRestrictions
from claude_tui.platforms import batches_api
from claude_tui.platforms.client import Client
from claude_tui.platforms.progress import describe
from claude_tui.text import plural
from claude_tui.threads import in_thread
from claude_tui.tools.tool_protocol import Toolbox
from claude_tui.wire import error_responses


class _Destination(NamedTuple):
    """Requests can share a batch if the gate and the headers would be the same for each."""

    client: Client
    geo: str | None
    betas: tuple[str, ...]


@dataclass
class _Load:
    name: str = field(default_factory=new_id)
    tasks: list[EvalTask] = field(default_factory=list)
    items: list[bytes] = field(default_factory=list)
    size: int = 0
    bounds: RequiredRestrictions = frozenset()


def request_id(submission_name: str, task: EvalTask) -> str:
    return "-".join(map(str, [submission_name, *task.key]))


def tasks_of(submission: Submission) -> list[EvalTask]:
    return [EvalTask(key, submission.is_the_judges) for key in submission.keys]


async def client_of(run: EvalRun, task: EvalTask) -> Client:
    return await run.core.connections.reached(run.targets[task.asks].profile)


async def submit(run: EvalRun, tasks: Sequence[EvalTask]) -> None:
    """All are for replies, or all for the judge."""
    toolboxes, destinations = {}, {}
    for number, task in {task.asks: task for task in tasks}.items():
        target, client = run.targets[number], await client_of(run, task)
        toolboxes[number] = toolbox = await _toolbox(run, target)
        destinations[number] = _Destination(
            client, target.route.geo, tuple(client.betas(target.route, toolbox.betas))
        )
    for destination in dict.fromkeys(destinations.values()):
        loads = _loads(run, [task for task in tasks if destinations[task.asks] == destination], toolboxes)
        while load := await in_thread(partial(next, loads, None)):
            if await run.is_cancelled():
                return
            await _create(run, destination, load)


async def _toolbox(run: EvalRun, target: Target) -> Toolbox:
    toolbox = await run.core.connections.tools.open(target.parameters.tools, target.offered, run.core.folder)
    for error in toolbox.failures.values():
        raise error
    return toolbox


def _loads(run: EvalRun, tasks: Sequence[EvalTask], toolboxes: dict[int, Toolbox]) -> Iterator[_Load]:
    """Blocks. Only one is in memory at a time."""
    store, load = run.core.history.open(), _Load()
    for task in tasks:
        target, text, manner = run.question(task, run.reply_to_judge(store, task))
        prompt = new_prompt(run.eval.id, None, text)
        content = request_builder.build(
            [prompt], target, toolboxes[task.asks], lambda _: None, manner=manner
        ).content
        item = batches_api.item(request_id(load.name, task), target.route, content)
        if load.items and (
            len(load.items) == batches_api.MOST_REQUESTS or load.size + len(item) > batches_api.MOST_BYTES
        ):
            yield load
            load = _Load()
            item = batches_api.item(request_id(load.name, task), target.route, content)
        load.tasks.append(task)
        load.items.append(item)
        load.size, load.bounds = load.size + len(item) + 1, load.bounds | content.bounds
    yield load


async def _create(run: EvalRun, destination: _Destination, load: _Load) -> None:
    client, first, newest = destination.client, load.tasks[0], None
    run.doing = f"sending a batch of {plural(len(load.tasks), 'request')}"
    with suppress(
        RequestError
    ):  # it only helps to tell our batch from others, should this one go unconfirmed
        newest = await anext(batches_api.newest_first(client, page_size=1), None)
    keys = [task.key for task in load.tasks]
    submission = Submission(load.name, first.is_judging, keys, load.size, time.time(), newest and newest.id)
    await save(run, submission)
    try:
        route = run.targets[first.asks].route
        batch = await batches_api.create(
            client, route, load.items, load.bounds, destination.betas, lambda news: run.tell(describe(news))
        )
    except AppError as error:
        if not error_responses.may_have_worked(error):
            await save(run, submission, is_open=False)
            raise
        submission.sent_at = time.time()  # as late as it can have arrived
        await save(run, submission)
        run.tell(
            f"{error.message} The batch may have been made all the same, so it is not sent again.",
            always=True,
        )
        return
    submission.remote_id = batch.id
    await save(run, submission)
    run.tell(f"Batch {batch.id} has {plural(len(keys), 'request')}.", always=True)
    await stop_if_cancelled(run, client, submission)


async def stop_if_cancelled(run: EvalRun, client: Client, submission: Submission) -> None:
    """Whoever cancelled the eval could not stop a batch that was still on its way."""
    if submission.is_stopped or not submission.remote_id or not await run.is_cancelled():
        return
    try:
        if not (await batches_api.look_at(client, submission.remote_id)).has_ended:
            await batches_api.cancel(client, submission.remote_id)
    except RequestError as error:
        if error.status != 400 or not (await batches_api.look_at(client, submission.remote_id)).has_ended:
            raise
    submission.is_stopped = True
    await save(run, submission)


async def save(run: EvalRun, submission: Submission, *, is_open: bool = True) -> None:
    await run.core.history.write(
        lambda store: storage.save_submission(store, run.eval.id, submission, is_open=is_open)
    )
