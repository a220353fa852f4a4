"""The one thing that would keep a chat going, when it is refused or nearly full."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.chat.context_window import is_nearly_full
from claude_tui.connections.targets import Target
from claude_tui.model.message import Message
from claude_tui.platforms.error_causes import ErrorCause

_SUMMARISES = "summarises the older turns"


class SuggestedFix(NamedTuple):
    action: Literal["leave_out", "compact"]
    reason: str
    effect: str


def offer(branch: Sequence[Message], target: Target) -> SuggestedFix | None:
    """A refusal that no small omission cures may be for the chat's size, in words that we do not know."""
    cause, is_full = _fixable_refusal_cause(branch), is_nearly_full(branch, target)
    if cause is None:
        return SuggestedFix("compact", "Nearly full", _SUMMARISES) if is_full else None
    searched = branch[-1].details.get("searched")
    if cause is ErrorCause.TOO_LARGE:
        return SuggestedFix("compact", "Too long", _SUMMARISES)
    if searched is None:
        return SuggestedFix("leave_out", "Refused", "leaves out what came since the last accepted request")
    if searched == "recent" and not is_full:
        return SuggestedFix("leave_out", "Still refused", "tries leaving out one earlier turn after another")
    from claude_tui.chat import refusal_omissions

    return (
        SuggestedFix("compact", "Still refused", _SUMMARISES)
        if refusal_omissions.last_accepted(branch)
        else None
    )


def _fixable_refusal_cause(branch: Sequence[Message]) -> ErrorCause | None:
    """Return the cause of the refusal that the branch ends in, if something can be done about it."""
    refused = branch[-1].details.get("refused", "").upper() if branch else ""
    fixable = (ErrorCause.UNEXPLAINED, ErrorCause.MEDIA, ErrorCause.TOO_LARGE)
    return next((cause for cause in fixable if cause.name == refused), None)
