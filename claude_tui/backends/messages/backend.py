"""Answer a prompt through the Messages API: send requests, retry rejected ones, and run local tools."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from claude_tui.account import files_api
from claude_tui.backends.backend_protocol import (
    ActivityChanged,
    BlobReader,
    Capability,
    FileUploaded,
    Job,
    NextReplyStarted,
    RejectedParts,
    ReplyCompleted,
    ReplyReceived,
    RequestSent,
    ToolFinished,
    ToolRequest,
)
from claude_tui.backends.messages import request_builder, request_history, request_repairs
from claude_tui.backends.messages.request_builder import NO_REPAIRS, Repairs, Request
from claude_tui.backends.messages.request_history import RESUMABLE_STOP_REASONS
from claude_tui.catalog import title_of
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.account_cache import account_key_for
from claude_tui.connections.model_discovery import ModelIdSearch
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import RequestError
from claude_tui.json_values import Block, as_dict
from claude_tui.model.cost import usage_iterations
from claude_tui.model.message import Message, required_restrictions_of
from claude_tui.model.parts import TOOL_DENIED_MESSAGE
from claude_tui.platforms import messages_api
from claude_tui.platforms.client import Client
from claude_tui.platforms.progress import Notice
from claude_tui.platforms.service_client import GateInput, ServiceClient
from claude_tui.text import redact, redact_json, repair_unicode_in_json
from claude_tui.threads import in_thread
from claude_tui.tools.local_tool import error_output
from claude_tui.tools.tool_protocol import Toolbox
from claude_tui.wire.message_assembler import MessageAssembler

MAX_PAUSES = 10
MAX_TOOL_ROUNDS = 25


class MessagesBackend:
    """The backend that gets replies from the Messages API."""

    unsupported_capabilities: Mapping[Capability, str] = {}
    disclaimer = None

    def __init__(self, connections: Connections) -> None:
        self._connections = connections

    async def generate(self, job: Job) -> None:
        """Get the model's complete answer to a prompt, which may take several requests.

        Request a reply, and run the tools that the reply calls. Repeat this until the model ends its turn.
        """
        client = await self._connections.client_async(job.target.profile)
        toolbox = await self._connections.open_tools(job.target, job.folder, job.session_id, job.record)
        _require_named_tools(toolbox, job.target)
        for name, error in toolbox.failures.items():
            job.progress(Notice(f"{name} is off for this reply. {redact(str(error))}"))
        for notice in toolbox.notices:
            job.progress(Notice(notice))
        file_ids = await _upload_attachments(client, job)
        pauses = rounds = 0
        while True:
            await _request_reply(client, job, toolbox, file_ids)
            await job.emit(ReplyCompleted())
            reply = job.branch()[-1]
            if warning := messages_api.unconfirmed_geo_warning(job.target.route, reply.usage):
                job.progress(Notice(warning))
            if usage_iterations(reply.usage, "fallback_message"):
                asked, answering = job.target.route.model.title, title_of(reply.model or "Another model")
                job.progress(
                    Notice(f"{answering} answered in place of {asked}, as a fallback for a refusal.")
                )
            # A call that comes before a fallback block belongs to the attempt that was refused.
            final_attempt = takewhile(lambda block: block["type"] != "fallback", reversed(reply.content))
            calls = [block for block in final_attempt if block["type"] == "tool_use"][::-1]
            if reply.stop_reason in RESUMABLE_STOP_REASONS:
                pauses += 1
                calls = []
            elif reply.stop_reason == "tool_use" and calls:
                rounds += 1
            else:
                return
            if pauses > MAX_PAUSES or rounds > MAX_TOOL_ROUNDS:
                job.progress(
                    Notice(f"Paused after {pauses + rounds} requests in one turn. Use /continue to resume.")
                )
                return
            for call in calls:
                await _run_tool(job, toolbox, call)
            await job.emit(NextReplyStarted())

    async def count_tokens(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        id_search = ModelIdSearch(self._connections, target)
        await id_search.begin()
        target = id_search.target
        client = await self._connections.client_async(target.profile)
        toolbox = await self._connections.open_tools(target, Path())  # No definition depends on the folder.
        _require_named_tools(toolbox, target)
        # The token counting endpoint rejects these.
        countable = replace(toolbox, remote_servers=(), betas=())
        request = await in_thread(lambda: request_builder.build_request(branch, target, countable, blobs))
        return await messages_api.count_tokens(client, target.route, request.content)


def _require_named_tools(toolbox: Toolbox, target: Target) -> None:
    """If the tools were chosen with `--tool` and one of them failed to start, raise its error."""
    if toolbox.failures and target.options.layer.origin(ChatOptions.tools) == ChatOptions.tools.flag:
        raise next(iter(toolbox.failures.values()))


async def _request_reply(client: Client, job: Job, toolbox: Toolbox, file_ids: dict[str, str]) -> None:
    """Build the request for `job`, send it, and stream the reply.

    If the server rejects the request for a reason that can be fixed, adjust the request and send it again.
    `file_ids` maps the hash of each uploaded attachment to its ID in the Files API.
    """
    repairs = NO_REPAIRS
    while True:
        build = partial(
            request_builder.build_request,
            job.branch(),
            job.target,
            toolbox,
            job.blobs,
            file_ids,
            repairs,
            job.run_mode,
        )
        is_quick_to_build = not job.run_mode.is_watched and not request_history.sendable_attachments(
            job.branch()
        )
        request = await in_thread(build, unless=is_quick_to_build)
        await job.emit(_sending_event(request, repairs))
        relay = _ReplyRelay(client, job, request, repairs)
        try:
            return await messages_api.stream_reply(
                client,
                job.target.route,
                request.content,
                relay.on_update,
                job.progress,
                is_watched=job.run_mode.is_watched,
            )
        except RequestError as error:
            next_repairs = None
            if not relay.is_accepted:
                next_repairs = request_repairs.choose_next_repairs(error, request, repairs, file_ids.values())
            if not next_repairs:
                _suggest_sign_in(error, toolbox)
                await job.emit(RejectedParts(request_repairs.find_rejected_parts(error, request)))
                raise
        if next_repairs.uploads and not repairs.uploads:
            file_ids.clear()
            file_ids |= await _upload_attachments(client, job, ignore_earlier_uploads=True)
        repairs = next_repairs


def _suggest_sign_in(error: RequestError, toolbox: Toolbox) -> None:
    """If an MCP server that the platform calls has turned the platform away, name the command to sign in."""
    if error.status == 400 and error.mentions("mcp") and error.mentions("authenticat", "authoriz"):
        names = [server["name"] for server in toolbox.remote_servers]
        if names := [name for name in names if error.mentions(name)] or names:
            error.hint = f"If the server needs you to sign in, run: claude-tui mcp login {names[0]}"


def _sending_event(request: Request, repairs: Repairs) -> RequestSent:
    history = request.history
    reloaded = history.reloaded if history.reloaded or repairs.container else None
    return RequestSent(
        request.setup.system,
        list(request.setup.tools),
        history.prefix,
        history.dropped_thinking,
        request.parameters,
        reloaded,
        request.keeps_top,
        request.changes,
    )


@dataclass
class _ReplyRelay:
    """Tells the chat about a reply while the reply streams in.

    Each time more of the reply arrives, this emits a `ReplyReceived` event on `job`.
    """

    client: Client
    job: Job
    request: Request
    repairs: Repairs
    is_accepted: bool = False

    async def on_update(self, assembler: MessageAssembler, request_ids: dict[str, str]) -> None:
        if assembler.fields and not self.is_accepted:
            self.is_accepted = True
            for notice in request_repairs.repair_notices(self.request, self.repairs):
                self.job.progress(Notice(notice))
        await self.job.emit(ReplyReceived(assembler, request_ids, self.client.credential.source))


async def _upload_attachments(
    client: Client, job: Job, *, ignore_earlier_uploads: bool = False
) -> dict[str, str]:
    """Upload the attachments that the code execution tool needs. Return their file IDs, keyed by file hash.

    A file that was already uploaded to the same account is not uploaded again. If the account has lost such a
    file, pass `ignore_earlier_uploads=True` to upload all the files again.
    """
    target, account = job.target, account_key_for(job.target.profile)
    file_ids: dict[str, str] = {}
    if not target.parameters.runs_code:
        return file_ids
    for message, block in request_history.sendable_attachments(job.branch()):
        sha256 = block["sha256"]
        if block.get("kind") != "file" or sha256 in file_ids:
            continue
        key = f"{account}/{sha256}"
        earlier_id = message.details.get("uploads", {}).get(key)
        if earlier_id and not ignore_earlier_uploads:
            file_ids[sha256] = earlier_id
        elif data := await in_thread(partial(job.blobs, sha256)):
            # A workspace stores its files in the US, which is its only geography. A deployment stores them in
            # the deployment's own geography.
            gate_input = GateInput(
                target.required_restrictions | required_restrictions_of([message]),
                target.route.geo,
                "an upload",
            )
            file_ids[sha256] = await files_api.upload(
                ServiceClient(client), block["name"], block["media_type"], data, gate_input
            )
            await job.emit(FileUploaded(message.id, key, file_ids[sha256]))
    return file_ids


async def _run_tool(job: Job, toolbox: Toolbox, call: Block) -> None:
    """Run a local tool that the model asked for, and emit a `ToolFinished` event with the result.

    If the user does not allow the call, the tool does not run, and the result is an error.
    """
    name = str(call.get("name"))
    arguments = as_dict(call.get("input"))
    await job.emit(ActivityChanged(f"Waiting for approval of {name}"))
    tool = toolbox.local_tool(name)
    if not tool:
        output = error_output(f"There is no tool {name}.")
    elif not await job.may_run(
        ToolRequest(call, toolbox.switch_names[name], await tool.get_approval_warning(arguments))
    ):
        output = error_output(TOOL_DENIED_MESSAGE)
    else:
        await job.emit(ActivityChanged(f"Running {name}"))
        output = await tool.run(arguments)
    if output.notice:
        job.progress(Notice(redact(output.notice)))
    result = {
        "type": "tool_result",
        "tool_use_id": call.get("id"),
        "content": redact_json(repair_unicode_in_json(output.content)),
    }
    if output.is_error:
        result["is_error"] = True
    await job.emit(ToolFinished(result, output.used_chats))
