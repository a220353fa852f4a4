"""Build a complete Messages API request from a list of messages, without any database or network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from claude_tui.backends.backend_protocol import INTERACTIVE, BlobReader, RunMode
from claude_tui.backends.messages import (
    document_citations,
    mid_chat_changes,
    request_history,
    structured_output,
    tool_versions,
)
from claude_tui.backends.messages.mid_chat_changes import Layout, Setup
from claude_tui.backends.messages.request_history import RequestContext, RequestHistory
from claude_tui.connections.request_parameters import with_output_limit
from claude_tui.connections.targets import Target
from claude_tui.json_values import Json
from claude_tui.model import instructions
from claude_tui.model.message import Message, required_restrictions_of
from claude_tui.platforms.error_causes import RequestTooLargeError
from claude_tui.platforms.messages_api import MessagesBody
from claude_tui.tools.server_tools import is_filtering
from claude_tui.tools.tool_protocol import Toolbox


class Request(NamedTuple):
    """A Messages API request that is ready to send.

    `content` is what is sent. The other fields record how it was built, which helps to correct the request if
    the server rejects it.
    """

    content: MessagesBody
    history: RequestHistory
    # These apply to the reply. The body may instead hold an earlier effort, and a message that changes it.
    parameters: Json
    container_id: str | None
    setup: Setup
    keeps_top: bool
    changes: list[str]  # How the settings differ from those of the previous reply.


class Repairs(NamedTuple):
    """The changes to make to a rejected API request before it is sent again."""

    thinking: bool = False  # Omit the thinking of earlier replies.
    container: bool = False  # Use a new sandbox.
    uploads: bool = False  # Upload the files again.
    output_limit: int | None = None  # Lower `max_tokens` to this.
    simpler_schema: bool = False  # Reduce the JSON schema to what the API supports.
    new_top: bool = False  # Put the latest settings at the top, and send no system messages.
    without_tool_search: bool = False


NO_REPAIRS = Repairs()


def build_request(
    branch: Sequence[Message],
    target: Target,
    toolbox: Toolbox,
    blobs: BlobReader,
    file_ids: Mapping[str, str] | None = None,
    repairs: Repairs = NO_REPAIRS,
    run_mode: RunMode = INTERACTIVE,
) -> Request:
    """Build the Messages API request that sends the messages in `branch` to the model in `target`.

    An attachment whose hash is a key of `file_ids` is sent as that Files API ID instead of as data.
    """
    check_media(branch, target)
    options = target.options
    parameters = target.parameters.body
    if not run_mode.may_fall_back:
        parameters = {key: value for key, value in parameters.items() if key != "fallbacks"}
    schema = run_mode.schema
    # Filtering web results uses a sandbox too, but needs it only until the turn ends.
    turn_start = max((index for index, message in enumerate(branch) if message.is_prompt), default=0)
    if target.parameters.runs_code:
        container_id = _container_id(branch, target)
    else:
        container_id = _container_id(branch[turn_start:], target) if _filtered(branch) else None
    if repairs.container:
        container_id = None
    cites = (
        schema is None and not target.route.model.is_older_than(3, 5) and document_citations.can_cite(branch)
    )
    earlier = mid_chat_changes.earlier_setups(branch)
    tools, notices = _define_tools(branch, earlier, target, toolbox, repairs, cites)
    setup = Setup(
        mid_chat_changes.NEXT_REPLY,
        instructions.system_prompt(options.system, branch),
        instructions.date_in(branch),
        tools,
        mid_chat_changes.effort_in(parameters),
    )
    first_date = instructions.date_in(branch[:1])
    layout = mid_chat_changes.choose_layout(() if repairs.new_top else earlier, setup, target, first_date)
    if toolbox.skills and not any(tool.get("name") == "code_execution" for tool in layout.top.tools):
        layout = Layout(setup)  # Skills need code execution in the request's own list of tools.
    context = RequestContext(
        target.profile.platform,
        layout,
        options.cache,
        target.features.image_bytes,
        file_ids or {},
        without_thinking=repairs.thinking,
        new_sandbox=container_id is None,
        # A tool result would lead to another request.
        is_one_off=run_mode.is_one_off and not toolbox.definitions,
        shares_system=run_mode.shares_system_prompt,
        cites=cites,
    )
    try:
        history = request_history.build_history(branch, context, blobs)
    except request_history.MisplacedChangeError:
        layout = Layout(setup)
        history = request_history.build_history(branch, replace(context, layout=layout), blobs)
    history.notices.extend(notices)
    if repairs.output_limit:
        parameters = with_output_limit(parameters, repairs.output_limit)
    if schema is not None:
        structured_output.require_support(target)
        if repairs.simpler_schema:
            schema = structured_output.simplify_schema(schema)
        output_format = {"type": "json_schema", "schema": schema}
        parameters = parameters | {
            "output_config": parameters.get("output_config", {}) | {"format": output_format}
        }
    body = _with_effort(parameters, layout.top.effort) | history.body
    resumes_a_pause = container_id and body["messages"][-1]["role"] == "assistant"
    if toolbox.skills and not resumes_a_pause:
        body["container"] = {"skills": list(toolbox.skills)}
        if container_id:
            body["container"]["id"] = container_id
    elif container_id:
        body["container"] = container_id
    if toolbox.remote_servers:
        body["mcp_servers"] = list(toolbox.remote_servers)
    # Include the messages' own rules, such as "only in the EU", so that a caller cannot forget them.
    restrictions = target.required_restrictions | required_restrictions_of(branch)
    content = MessagesBody(body, restrictions, (*toolbox.betas, *target.parameters.betas, *layout.betas))
    changes = mid_chat_changes.describe_changes(earlier[-1], setup, target, first_date) if earlier else []
    return Request(content, history, parameters, container_id, setup, layout.keeps_top, changes)


def _define_tools(
    branch: Sequence[Message],
    earlier: Sequence[Setup],
    target: Target,
    toolbox: Toolbox,
    repairs: Repairs,
    cites: bool,
) -> tuple[list[Json], list[str]]:
    """Return the definitions of the tools that are on, and any notices about them."""
    tools = document_citations.tool_definitions(toolbox.definitions, branch, cites)
    tools_of_replies = [message.details["tools"] for message in branch if message.details.get("tools")]
    tools, version_notices = tool_versions.choose_versions(tools, tools_of_replies, target)
    deferrable = () if repairs.without_tool_search else toolbox.deferrable
    previous = earlier[-1].tools if earlier else ()
    tools, search_notices = tool_versions.defer_definitions(tools, deferrable, previous, target)
    return tools, version_notices + search_notices


def _filtered(branch: Sequence[Message]) -> bool:
    """Return True if the latest request of the chat had a web tool that filters its results."""
    tools = next((message.details["tools"] for message in reversed(branch) if "tools" in message.details), ())
    return any(map(is_filtering, tools))


def _with_effort(parameters: Json, effort: str | None) -> Json:
    if effort == mid_chat_changes.effort_in(parameters):
        return parameters
    output_config = parameters.get("output_config", {}) | {"effort": effort}
    others = {key: value for key, value in parameters.items() if key != "output_config"}
    output_config = {key: value for key, value in output_config.items() if value is not None}
    return others | {"output_config": output_config} if output_config else others


def media_limit(target: Target) -> int:
    """Return the maximum number of images, or of PDF pages, that one request may contain."""
    return 600 if (target.route.model.context or 0) >= 1_000_000 else 100


def check_media(branch: Sequence[Message], target: Target) -> None:
    """Raise `RequestTooLargeError` if the chat has more images or PDF pages than one request allows."""
    blocks = [block for _, block in request_history.sendable_attachments(branch)]
    counts = {
        "images": sum(block.get("kind") == "image" for block in blocks),
        "PDF pages": sum(block["pages"] for block in blocks if isinstance(block.get("pages"), int)),
    }
    for kind, count in counts.items():
        if count > media_limit(target):
            raise RequestTooLargeError(
                f"This chat contains {count} {kind}, but the model accepts at most {media_limit(target)}.",
                "Leave some out with /exclude.",
            )


def _container_id(branch: Sequence[Message], target: Target) -> str | None:
    """Return the ID of the code execution sandbox that the next request should reuse, or None.

    Only the newest sandbox in `branch` can be reused. The reply that used that sandbox must have the same
    profile and platform as `target`, because a sandbox belongs to one account.
    """
    for message in reversed(branch):
        container = message.details.get("response", {}).get("container")
        if isinstance(container, dict):
            profile = target.profile
            same_account = message.platform == profile.platform and message.profile == profile.name
            return container.get("id") if same_account else None
        if "reloaded" in message.details:  # This reply started a new sandbox, so any earlier one is gone.
            return None
    return None
