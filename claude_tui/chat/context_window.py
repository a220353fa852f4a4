"""How large a chat's context window is, and whether the chat is about to fill it."""

from collections.abc import Sequence

from claude_tui.connections.targets import Target
from claude_tui.model import context_usage
from claude_tui.model.message import Attachment, Message

NEARLY_FULL = 0.8
SHARE_KEPT_BY_COMPACTION = 0.25  # Up to this share of the window stays word for word.
_ROOM_FOR_A_REPLY = 4_096


def window_of(branch: Sequence[Message], target: Target) -> int | None:
    """What the server has said of this model beats the catalog."""
    if target.route.betas:  # for a longer window, under the same ID
        return target.route.model.context
    of_this_model = (m for m in reversed(branch) if m.details.get("model_id") == target.route.model_id)
    stated = next((each.details["window"] for each in of_this_model if "window" in each.details), None)
    return stated or target.route.model.context


def is_nearly_full(branch: Sequence[Message], target: Target) -> bool:
    window = window_of(branch, target)
    return window is not None and context_usage.used(branch) >= window * NEARLY_FULL


def would_make_room(
    branch: Sequence[Message], text: str, attachments: Sequence[Attachment], target: Target
) -> bool:
    """Whether the prompt is unlikely to fit now, and likely to after a summary."""
    if not branch or (window := window_of(branch, target)) is None:
        return False
    blocks = [{"type": "text", "text": text}, *(each.block() for each in attachments)]
    size = sum(map(context_usage.estimate_block, blocks)) + _ROOM_FOR_A_REPLY
    return (
        size < window * (NEARLY_FULL - SHARE_KEPT_BY_COMPACTION)
        and context_usage.used(branch) + size > window
    )
