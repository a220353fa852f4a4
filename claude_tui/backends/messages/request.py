"""The whole request for a list of messages. It needs no conversation, store or network."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from claude_tui.backends.backend import Blobs
from claude_tui.backends.messages import replay
from claude_tui.backends.messages.replay import Replay, Surroundings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageProblem
from claude_tui.platforms.operations import Content
from claude_tui.sessions.messages import Message, records_of
from claude_tui.tools.tool import Toolbox


class Request(NamedTuple):
    content: Content
    replay: Replay


class Repairs(NamedTuple):
    """What the server has refused, and the request now goes without."""

    thinking: bool = False
    container: bool = False


NO_REPAIRS = Repairs()


def build(
    branch: Sequence[Message],
    target: Target,
    toolbox: Toolbox,
    blobs: Blobs,
    file_ids: Mapping[str, str] | None = None,
    repairs: Repairs = NO_REPAIRS,
) -> Request:
    """Its bounds come from the very messages that it holds, so no caller can leave one out."""
    check_media(branch, target)
    options = target.options
    surroundings = Surroundings(
        target.profile.platform,
        options.system,
        toolbox.definitions,
        options.cache,
        target.features.image_bytes,
        file_ids or {},
        repairs.thinking,
    )
    replayed = replay.build(branch, surroundings, blobs)
    body = target.parameters.body | replayed.body
    reuses_container = target.parameters.runs_code and not repairs.container
    container_id = _container_id(branch, target) if reuses_container else None
    if toolbox.skills:
        body["container"] = {"skills": list(toolbox.skills)} | ({"id": container_id} if container_id else {})
    elif container_id:
        body["container"] = container_id
    if toolbox.remote_servers:
        body["mcp_servers"] = list(toolbox.remote_servers)
    return Request(Content(body, target.bounds | records_of(branch), toolbox.betas), replayed)


def media_limit(target: Target) -> int:
    """How many images, or pages of PDF, one request may hold."""
    return 600 if (target.route.model.context or 0) >= 1_000_000 else 100


def check_media(branch: Sequence[Message], target: Target) -> None:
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
