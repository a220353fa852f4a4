"""One turn on the Messages API: requests, their repairs, and the loop of local tools."""

import asyncio
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import aclosing
from functools import partial

from claude_tui.backends.backend import (
    Ability,
    BackendEvent,
    Blobs,
    Completed,
    Continuing,
    Doing,
    Job,
    Notice,
    Received,
    Sending,
    ToolAnswered,
    ToolRequest,
    Uploaded,
)
from claude_tui.backends.messages import replay, request
from claude_tui.backends.messages.replay import RESUMED_STOPS
from claude_tui.backends.messages.request import NO_REPAIRS
from claude_tui.connections.targets import Connections, Target, account_of
from claude_tui.errors import RequestProblem
from claude_tui.json_values import Block
from claude_tui.platforms import operations
from claude_tui.platforms.client import Client
from claude_tui.platforms.operations import Content
from claude_tui.sessions.messages import Message, records_of
from claude_tui.sessions.parts import DENIED
from claude_tui.text import well_formed_json
from claude_tui.threads import in_thread
from claude_tui.tools.local import failed
from claude_tui.tools.tool import Toolbox
from claude_tui.wire.assembly import Assembly

MAX_PAUSES = 10
MAX_TOOL_ROUNDS = 25

Events = AsyncGenerator[BackendEvent, None]


class MessagesBackend:
    lacks: Mapping[Ability, str] = {}
    disclaimer = None

    def __init__(self, connections: Connections) -> None:
        self._connections = connections

    async def answer(self, job: Job) -> Events:
        client = await in_thread(lambda: self._connections.client(job.target.profile))
        toolbox = await self._connections.tools.open(job.target.parameters.tools)
        pauses = rounds = 0
        while True:
            async for event in _upload(client, job):
                yield event
            async with aclosing(_ask(client, job, toolbox)) as events:
                async for event in events:
                    yield event
            yield Completed()
            reply = job.branch()[-1]
            calls = [block for block in reply.content if block["type"] == "tool_use"]
            if reply.stop_reason in RESUMED_STOPS:
                pauses, calls = pauses + 1, []
            elif reply.stop_reason == "tool_use" and calls:
                rounds += 1
            else:
                return
            if pauses > MAX_PAUSES or rounds > MAX_TOOL_ROUNDS:
                yield Notice(f"Paused after {pauses + rounds} requests in one turn. /continue goes on.")
                return
            for call in calls:
                async for event in _run_tool(job, toolbox, call):
                    yield event
            yield Continuing()

    async def count(self, target: Target, branch: Sequence[Message], blobs: Blobs) -> int:
        client = await in_thread(lambda: self._connections.client(target.profile))
        toolbox = await self._connections.tools.open(target.parameters.tools)
        built = await in_thread(lambda: request.build(branch, target, toolbox, blobs))
        return await operations.count_tokens(client, target.route, built.content)


def _data_files(job: Job) -> list[tuple[Message, Block, str]]:
    """The files for the sandbox, each with its key among a message's uploads."""
    attached = replay.attachments(job.branch()) if job.target.parameters.runs_code else []
    account = account_of(job.target.profile)
    return [
        (m, block, f"{account}/{block['sha256']}") for m, block in attached if block.get("kind") == "file"
    ]


async def _upload(client: Client, job: Job) -> Events:
    """Each file is uploaded once to an account."""
    target = job.target
    for message, block, key in _data_files(job):
        if key not in message.details.get("uploads", {}) and (
            data := await in_thread(partial(job.blobs, block["sha256"]))
        ):
            bounds = target.bounds | records_of([message])
            file_id = await operations.upload_file(
                client, target.route, block["name"], block["media_type"], data, bounds
            )
            yield Uploaded(message, key, file_id)


async def _ask(client: Client, job: Job, toolbox: Toolbox) -> Events:
    """Sends the request, repairing it once for refused thinking and once for a dead container."""
    file_ids = {
        block["sha256"]: file_id
        for message, block, key in _data_files(job)
        if (file_id := message.details.get("uploads", {}).get(key))
    }
    repairs = NO_REPAIRS
    while True:
        built = await in_thread(
            partial(request.build, job.branch(), job.target, toolbox, job.blobs, file_ids, repairs)
        )
        body, replayed = built.content.body, built.replay
        yield Sending(body.get("tools", []), replayed.prefix, replayed.dropped_thinking)
        for notice in replayed.notices:
            yield Notice(notice)
        if replayed.dropped_thinking:
            why = "the server refused it" if repairs.thinking else "what came before it has changed"
            yield Notice(f"Earlier thinking is left out from here on: {why}.")
        try:
            async with aclosing(_stream(client, job.target, built.content)) as events:
                async for event in events:
                    yield event
            return
        except RequestProblem as problem:
            if problem.status not in (400, 404):
                raise
            if not repairs.thinking and _refuses_thinking(problem):
                repairs = repairs._replace(thinking=True)
            elif not repairs.container and "container" in body and problem.mentions("container"):
                repairs = repairs._replace(container=True)
                yield Notice("The sandbox has expired, so its files are gone. A new one is used.")
            else:
                raise


async def _stream(client: Client, target: Target, content: Content) -> Events:
    """The client reports by calling back, from inside its retries. A queue turns that into events."""
    news: asyncio.Queue[BackendEvent | None] = asyncio.Queue()

    def arrived(assembly: Assembly, request_ids: dict[str, str]) -> None:
        news.put_nowait(Received(assembly, request_ids, client.credential.source))

    def ended(task: "asyncio.Task[None]") -> None:
        if not task.cancelled():
            task.exception()  # or asyncio would log one that a stop has made moot
        news.put_nowait(None)

    sending = asyncio.create_task(
        operations.stream_reply(client, target.route, content, arrived, news.put_nowait)
    )
    sending.add_done_callback(ended)
    try:
        while (event := await news.get()) is not None:
            yield event
        await sending
    finally:
        sending.cancel()
        await asyncio.wait([sending])


async def _run_tool(job: Job, toolbox: Toolbox, call: Block) -> Events:
    name, arguments = str(call.get("name")), call.get("input")
    yield Doing(f"Waiting for approval of {name}")
    if not (tool := toolbox.local_tool(name)):
        output = failed(f"There is no tool {name}.")
    elif not await job.may_run(ToolRequest(call, toolbox.switches[name])):
        output = failed(DENIED)
    else:
        yield Doing(f"Running {name}")
        output = await tool.run(arguments if isinstance(arguments, dict) else {})
    result = {
        "type": "tool_result",
        "tool_use_id": call.get("id"),
        "content": well_formed_json(output.content),
    }
    yield ToolAnswered(result | ({"is_error": True} if output.is_error else {}))


def _refuses_thinking(problem: RequestProblem) -> bool:
    about_history = problem.mentions("signature", "cannot be modified", "redacted_thinking")
    return problem.mentions("bound to a different conversation") or (
        problem.mentions("thinking") and about_history
    )
