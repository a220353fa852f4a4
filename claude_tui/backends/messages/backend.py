"""One turn on the Messages API: requests, their repairs, and the loop of local tools."""

import asyncio
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from pathlib import Path

from claude_tui.backends.backend_protocol import (
    Ability,
    BackendEvent,
    Blamed,
    Blobs,
    Completed,
    Continuing,
    Doing,
    Job,
    Received,
    Sending,
    ToolAnswered,
    ToolRequest,
    Uploaded,
)
from claude_tui.backends.messages import request_builder, request_history, request_repairs
from claude_tui.backends.messages.request_builder import NO_REPAIRS
from claude_tui.backends.messages.request_history import RESUMED_STOPS
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.account_cache import account_of
from claude_tui.connections.model_discovery import Approach
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import RequestProblem
from claude_tui.json_values import Block, object_in
from claude_tui.model.message import Message, records_of
from claude_tui.model.parts import DENIED
from claude_tui.platforms import messages_api
from claude_tui.platforms.client import Client
from claude_tui.platforms.messages_api import Content
from claude_tui.platforms.progress import Notice
from claude_tui.platforms.service_client import Kept, Service
from claude_tui.services import files
from claude_tui.text import redact, redact_json, well_formed_json
from claude_tui.threads import in_thread
from claude_tui.tools.local_tool import failed
from claude_tui.tools.tool_protocol import Toolbox
from claude_tui.wire.message_assembler import Assembly

MAX_PAUSES = 10
MAX_TOOL_ROUNDS = 25

Events = AsyncGenerator[BackendEvent, None]


class MessagesBackend:
    lacks: Mapping[Ability, str] = {}
    disclaimer = None

    def __init__(self, connections: Connections) -> None:
        self._connections = connections

    async def answer(self, job: Job) -> Events:
        client = await self._connections.reached(job.target.profile)
        toolbox = await self._toolbox(job.target, job.folder)
        for name, problem in toolbox.failures.items():
            yield Notice(f"{name} is off for this reply. {redact(str(problem))}")
        for notice in toolbox.notices:
            yield Notice(notice)
        pauses = rounds = 0
        file_ids: dict[str, str] = {}
        async for event in _upload(client, job, file_ids):
            yield event
        while True:
            async with aclosing(_ask(client, job, toolbox, file_ids)) as events:
                async for event in events:
                    yield event
            yield Completed()
            reply = job.branch()[-1]
            if doubt := messages_api.unconfirmed_geo(job.target.route, reply.usage):
                yield Notice(doubt)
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

    async def _toolbox(self, target: Target, folder: Path) -> Toolbox:
        """A tool that cannot start spoils only itself, unless a flag asked for it."""
        toolbox = await self._connections.tools.open(target.parameters.tools, target.offered, folder)
        if toolbox.failures and target.options.layer.origin(ChatOptions.tools) == ChatOptions.tools.flag:
            raise next(iter(toolbox.failures.values()))
        return toolbox

    async def count(self, target: Target, branch: Sequence[Message], blobs: Blobs) -> int:
        approach = Approach(self._connections, target)
        await approach.begin()
        target = approach.target
        client = await self._connections.reached(target.profile)
        toolbox = await self._toolbox(target, Path())  # no tool's definition names the folder
        countable = replace(toolbox, remote_servers=(), betas=())  # the endpoint refuses them
        built = await in_thread(lambda: request_builder.build(branch, target, countable, blobs))
        return await messages_api.count_tokens(client, target.route, built.content)


async def _upload(client: Client, job: Job, file_ids: dict[str, str], *, anew: bool = False) -> Events:
    """Fills `file_ids`, by hash. Each file is uploaded once to an account, unless it is lost there."""
    target, account = job.target, account_of(job.target.profile)
    attached = request_history.attachments(job.branch()) if target.parameters.runs_code else []
    for message, block in attached:
        sha256 = block["sha256"]
        if block.get("kind") != "file" or sha256 in file_ids:
            continue
        key = f"{account}/{sha256}"
        if not anew and (file_id := message.details.get("uploads", {}).get(key)):
            file_ids[sha256] = file_id
        elif data := await in_thread(partial(job.blobs, sha256)):
            # A workspace keeps its files in the US, its only geography, and a deployment in its own.
            kept = Kept(target.bounds | records_of([message]), target.route.geo, "an upload")
            file_ids[sha256] = await files.upload(
                Service(client), block["name"], block["media_type"], data, kept
            )
            yield Uploaded(message.id, key, file_ids[sha256])


async def _ask(client: Client, job: Job, toolbox: Toolbox, file_ids: dict[str, str]) -> Events:
    """Sends the request, and again for as long as there is a repair to try."""
    made = NO_REPAIRS
    while True:
        build = partial(request_builder.build, job.branch(), job.target, toolbox, job.blobs, file_ids, made)
        is_small = not job.manner.is_watched and not request_history.attachments(job.branch())
        built = await in_thread(partial(build, job.manner), unless=is_small)
        replayed, is_accepted = built.replay, False
        reloaded = replayed.reloaded if replayed.reloaded or made.container else None
        tools = built.content.body.get("tools", [])
        yield Sending(tools, replayed.prefix, replayed.dropped_thinking, built.parameters, reloaded)
        try:
            async with aclosing(_stream(client, job, built.content)) as events:
                async for event in events:
                    if not is_accepted and isinstance(event, Received) and event.assembly.fields:
                        is_accepted = True
                        for notice in request_repairs.notices(built, made):
                            yield Notice(notice)
                    yield event
        except RequestProblem as problem:
            if is_accepted or not (further := request_repairs.after(problem, built, made, file_ids.values())):
                yield Blamed(request_repairs.blamed(problem, built))
                raise
            if further.uploads and not made.uploads:
                file_ids.clear()
                async for event in _upload(client, job, file_ids, anew=True):
                    yield event
            made = further
        else:
            return


async def _stream(client: Client, job: Job, content: Content) -> Events:
    """The client reports by calling back, from inside its retries. A queue turns that into events."""
    news: asyncio.Queue[BackendEvent | None] = asyncio.Queue()

    def arrived(assembly: Assembly, request_ids: dict[str, str]) -> None:
        news.put_nowait(Received(assembly, request_ids, client.credential.source))

    def ended(task: "asyncio.Task[None]") -> None:
        if not task.cancelled():
            task.exception()  # or asyncio would log one that a stop has made moot
        news.put_nowait(None)

    sending = asyncio.create_task(
        messages_api.stream_reply(
            client, job.target.route, content, arrived, news.put_nowait, is_watched=job.manner.is_watched
        )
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
    name, arguments = str(call.get("name")), object_in(call.get("input"))
    yield Doing(f"Waiting for approval of {name}")
    if not (tool := toolbox.local_tool(name)):
        output = failed(f"There is no tool {name}.")
    elif not await job.may_run(ToolRequest(call, toolbox.switches[name], await tool.caution(arguments))):
        output = failed(DENIED)
    else:
        yield Doing(f"Running {name}")
        output = await tool.run(arguments)
    if output.notice:
        yield Notice(redact(output.notice))
    result = {
        "type": "tool_result",
        "tool_use_id": call.get("id"),
        "content": redact_json(well_formed_json(output.content)),
    }
    yield ToolAnswered(result | ({"is_error": True} if output.is_error else {}))
