"""The whole request for a list of messages. It needs no conversation, store or network."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from claude_tui.backends.backend_protocol import INTERACTIVE, BlobReader, RunMode
from claude_tui.backends.messages import document_citations, request_history, structured_output
from claude_tui.backends.messages.request_history import RequestContext, RequestHistory
from claude_tui.connections.request_parameters import with_output_limit
from claude_tui.connections.targets import Target
from claude_tui.json_values import Json
from claude_tui.model.message import Message, records_of
from claude_tui.platforms.error_causes import RequestTooLargeError
from claude_tui.platforms.messages_api import MessagesBody
from claude_tui.tools.tool_protocol import Toolbox


class Request(NamedTuple):
    content: MessagesBody
    replay: RequestHistory
    parameters: Json
    container_id: str | None


class Repairs(NamedTuple):
    """What the server has refused, and the request now goes without or changes."""

    thinking: bool = False
    container: bool = False
    uploads: bool = False
    output_limit: int | None = None
    simpler_schema: bool = False


NO_REPAIRS = Repairs()


def build(
    branch: Sequence[Message],
    target: Target,
    toolbox: Toolbox,
    blobs: BlobReader,
    file_ids: Mapping[str, str] | None = None,
    repairs: Repairs = NO_REPAIRS,
    manner: RunMode = INTERACTIVE,
) -> Request:
    """Its bounds come from the very messages that it holds, so no caller can leave one out."""
    check_media(branch, target)
    options, parameters, schema = target.options, target.parameters.body, manner.schema
    reuses_container = target.parameters.runs_code and not repairs.container
    container_id = _container_id(branch, target) if reuses_container else None
    cites = schema is None and not target.route.model.older_than(3, 5) and document_citations.can_cite(branch)
    surroundings = RequestContext(
        target.profile.platform,
        options.system,
        document_citations.tool_definitions(toolbox.definitions, branch, cites),
        options.cache,
        target.features.image_bytes,
        file_ids or {},
        without_thinking=repairs.thinking,
        new_sandbox=container_id is None,
        is_one_off=manner.is_one_off and not toolbox.definitions,  # a tool's result brings another request
        shares_system=manner.shares_its_system_prompt,
        cites=cites,
    )
    replayed = request_history.build(branch, surroundings, blobs)
    if repairs.output_limit:
        parameters = with_output_limit(parameters, repairs.output_limit)
    if schema is not None:
        structured_output.require_support(target)
        form = {
            "type": "json_schema",
            "schema": structured_output.simplified(schema) if repairs.simpler_schema else schema,
        }
        parameters = parameters | {"output_config": parameters.get("output_config", {}) | {"format": form}}
    body = parameters | replayed.body
    resumes_a_pause = container_id and body["messages"][-1]["role"] == "assistant"
    if toolbox.skills and not resumes_a_pause:
        body["container"] = {"skills": list(toolbox.skills)} | ({"id": container_id} if container_id else {})
    elif container_id:
        body["container"] = container_id
    if toolbox.remote_servers:
        body["mcp_servers"] = list(toolbox.remote_servers)
    content = MessagesBody(body, target.bounds | records_of(branch), toolbox.betas)
    return Request(content, replayed, parameters, container_id)


def media_limit(target: Target) -> int:
    """How many images, or pages of PDF, one request may hold."""
    return 600 if (target.route.model.context or 0) >= 1_000_000 else 100


def check_media(branch: Sequence[Message], target: Target) -> None:
    blocks = [block for _, block in request_history.attachments(branch)]
    counts = {
        "images": sum(block.get("kind") == "image" for block in blocks),
        "pages of PDF": sum(pages for block in blocks if isinstance(pages := block.get("pages"), int)),
    }
    for what, count in counts.items():
        if count > media_limit(target):
            raise RequestTooLargeError(
                f"This chat holds {count} {what}, and the model takes {media_limit(target)}.",
                "Leave some out with /exclude.",
            )


def _container_id(branch: Sequence[Message], target: Target) -> str | None:
    for message in reversed(branch):
        container = message.details.get("response", {}).get("container")
        if isinstance(container, dict):
            same_account = (message.platform, message.profile) == (
                target.profile.platform,
                target.profile.name,
            )
            return container.get("id") if same_account else None
        if "reloaded" in message.details:  # any earlier one is gone
            return None
    return None
