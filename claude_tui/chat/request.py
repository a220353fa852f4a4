"""The whole request for a branch: history, parameters, tools, container and uploaded files."""

from collections.abc import Sequence
from dataclasses import dataclass

from claude_tui.backends.messages import replay
from claude_tui.backends.messages.replay import Replay, Surroundings
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.toolbox import Toolbox, open_toolbox
from claude_tui.chat.workspace import Target, account_of
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms import operations
from claude_tui.sessions.messages import Message
from claude_tui.threads import in_thread


@dataclass(frozen=True)
class Request:
    body: Json
    history: Replay


def media_limit(target: Target) -> int:
    """How many images, or pages of PDF, one request may hold."""
    return 600 if (target.route.model.context or 0) >= 1_000_000 else 100


async def prepare(
    conversation: Conversation,
    branch: Sequence[Message],
    target: Target,
    toolbox: Toolbox,
    *,
    without_thinking: bool = False,
    without_container: bool = False,
    upload: bool = True,
) -> Request:
    _check_media(branch, target)
    runs_code = toolbox.server.runs_code
    frame = Surroundings(
        target.profile.platform,
        target.options.system,
        toolbox.definitions,
        target.options.cache,
        target.features.image_bytes,
        await _uploaded(conversation, branch, target) if runs_code and upload else {},
        without_thinking,
    )
    built = await in_thread(lambda: replay.build(branch, frame, conversation.blob))
    body = target.parameters.body | built.body
    container_id = _container_id(branch, target) if runs_code and not without_container else None
    if toolbox.server.skills:
        body["container"] = {"skills": toolbox.server.skills} | ({"id": container_id} if container_id else {})
    elif container_id:
        body["container"] = container_id
    if toolbox.server.mcp_servers:
        body["mcp_servers"] = toolbox.server.mcp_servers
    return Request(body, built)


async def count_tokens(conversation: Conversation, target: Target, draft: Message) -> int:
    """The size of the request that `draft` would make."""
    toolbox = await open_toolbox(conversation.workspace, target)
    branch = [*conversation.branch(), *([draft] if draft.content else [])]
    request = await prepare(conversation, branch, target, toolbox, upload=False)
    return await operations.count_tokens(target.client, target.route, request.body, toolbox.server.betas)


def _check_media(branch: Sequence[Message], target: Target) -> None:
    blocks = [block for _, block in replay.attachments(branch)]
    counts = {
        "images": sum(block.get("kind") == "image" for block in blocks),
        "pages of PDF": sum(pages for block in blocks if isinstance(pages := block.get("pages"), int)),
    }
    for what, count in counts.items():
        if count > media_limit(target):
            raise UsageProblem(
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
    return None


async def _uploaded(conversation: Conversation, branch: Sequence[Message], target: Target) -> dict[str, str]:
    """The Files API ID of each data file. Each is uploaded once to an account."""
    ids = {}
    for message, block in replay.attachments(branch):
        if block.get("kind") != "file":
            continue
        key, uploads = f"{account_of(target.profile)}/{block['sha256']}", message.details.get("uploads", {})
        if key not in uploads and (data := conversation.blob(block["sha256"])):
            file_id = await operations.upload_file(target.client, block["name"], block["media_type"], data)
            message.details["uploads"] = uploads = message.details.get("uploads", {}) | {key: file_id}
            await conversation.save(message)
        if key in uploads:
            ids[block["sha256"]] = uploads[key]
    return ids
