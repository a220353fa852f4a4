"""Suggest one action that lets a chat continue after a rejected request, or when it is nearly full."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.chat.context_window import is_nearly_full
from claude_tui.connections.targets import Target
from claude_tui.model.message import Message
from claude_tui.platforms.error_causes import ErrorCause

_COMPACT_EFFECT = "summarizes the older turns"


class SuggestedFix(NamedTuple):
    """An action that is suggested to the user, with the reason for it and a description of its effect."""

    action: Literal["leave_out", "compact", "fast", "fallback"]  # The ID of the command that does it.
    reason: str
    effect: str


def suggest_fix(branch: Sequence[Message], target: Target) -> SuggestedFix | None:
    """Return a fix to suggest to the user for a problem with the chat, or None if there is none to suggest.

    If the server rejected the last request, or `branch` nearly fills the context window, the fix is to
    summarize the chat or to retry with some parts left out. A refusal and the limit of fast mode have fixes
    too.
    """
    if branch and branch[-1].details.get("hit_fast_limit") and target.options.fast:
        return SuggestedFix("fast", "Fast mode is at its limit", "retries at standard speed")
    is_refused = branch and branch[-1].stop_reason == "refusal"
    if is_refused and "fallbacks" not in target.parameters.body and target.supports("fallback"):
        return SuggestedFix("fallback", "Declined", "turns on the fallback, so that another model can answer")
    cause = _fixable_rejection_cause(branch)
    is_full = is_nearly_full(branch, target)
    if cause is None:
        return SuggestedFix("compact", "Nearly full", _COMPACT_EFFECT) if is_full else None
    searched = branch[-1].details.get("searched")
    if cause is ErrorCause.TOO_LARGE:
        return SuggestedFix("compact", "Too long", _COMPACT_EFFECT)
    if searched is None:
        return SuggestedFix("leave_out", "Rejected", "leaves out everything since the last accepted request")
    if searched == "recent" and not is_full:
        return SuggestedFix("leave_out", "Still rejected", "tries leaving out earlier turns, one at a time")
    from claude_tui.chat import rejected_parts

    # Leaving out small parts did not help, so the chat may simply be too large. This program does not
    # recognize every wording of the server's "too large" error.
    if rejected_parts.last_accepted_reply(branch):
        return SuggestedFix("compact", "Still rejected", _COMPACT_EFFECT)
    return None


def _fixable_rejection_cause(branch: Sequence[Message]) -> ErrorCause | None:
    """Return why the server rejected the request for the last message in `branch`.

    Return None if the request was not rejected, or if this program has no fix to suggest for that cause.
    """
    refused = branch[-1].details.get("refused", "").upper() if branch else ""
    fixable = (ErrorCause.UNEXPLAINED, ErrorCause.MEDIA, ErrorCause.TOO_LARGE)
    return next((cause for cause in fixable if cause.name == refused), None)
