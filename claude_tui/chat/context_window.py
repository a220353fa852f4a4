"""Find the size of a chat's context window, and check whether the chat is about to fill it."""

from collections.abc import Sequence

from claude_tui.connections.targets import Target
from claude_tui.model import context_usage
from claude_tui.model.message import Attachment, Message

NEARLY_FULL_SHARE = 0.8
# Compaction keeps the latest turns unchanged, up to this share of the window.
SHARE_KEPT_BY_COMPACTION = 0.25
_TOKENS_RESERVED_FOR_REPLY = 4_096


def context_window_size(branch: Sequence[Message], target: Target) -> int | None:
    """Return the size of the model's context window in tokens, or None if the size is unknown.

    A message in `branch` may record a size that the server reported for this model. That size takes priority
    over the size in the app's built-in list of models.
    """
    if target.route.betas:  # A beta gives a longer window under the same model ID.
        return target.route.model.context
    same_model = (
        message for message in reversed(branch) if message.details.get("model_id") == target.route.model_id
    )
    stated = next((message.details["window"] for message in same_model if "window" in message.details), None)
    return stated or target.route.model.context


def is_nearly_full(branch: Sequence[Message], target: Target) -> bool:
    window = context_window_size(branch, target)
    return window is not None and context_usage.used_tokens(branch) >= window * NEARLY_FULL_SHARE


def needs_compaction_to_fit(
    branch: Sequence[Message], text: str, attachments: Sequence[Attachment], target: Target
) -> bool:
    """Return True if the chat should be summarized to make room for a new prompt.

    The prompt consists of `text` and `attachments`. The result is True only if both of these hold: the prompt
    is unlikely to fit in the context window now, and it would fit after `branch` is summarized.
    """
    if not branch:
        return False
    window = context_window_size(branch, target)
    if window is None:
        return False
    blocks = [{"type": "text", "text": text}, *(attachment.to_block() for attachment in attachments)]
    size = sum(map(context_usage.estimate_block_tokens, blocks)) + _TOKENS_RESERVED_FOR_REPLY
    fits_after_summary = size < window * (NEARLY_FULL_SHARE - SHARE_KEPT_BY_COMPACTION)
    return fits_after_summary and context_usage.used_tokens(branch) + size > window
