"""The one thing that would keep a chat going, when it is refused or nearly full."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.chat import compaction, recovery
from claude_tui.connections.targets import Target
from claude_tui.platforms.causes import Cause
from claude_tui.sessions.messages import Message, sendable


class Offer(NamedTuple):
    action: Literal["leave_out", "compact"]
    reason: str
    effect: str


def offer(branch: Sequence[Message], target: Target) -> Offer | None:
    cause = recovery.offered_for(branch)
    if cause is Cause.TOO_LARGE and any(message.content for message in sendable(branch)):
        return Offer("compact", "Too long", "summarises the older turns")
    if cause in (Cause.UNEXPLAINED, Cause.MEDIA):
        searched = branch[-1].details.get("searched")
        if searched is None:
            return Offer("leave_out", "Refused", "leaves out what came since the last accepted request")
        return (
            Offer("leave_out", "Still refused", "looks in earlier turns too")
            if searched == "recent"
            else None
        )
    if compaction.is_nearly_full(branch, target):
        return Offer("compact", "Nearly full", "summarises the older turns")
    return None
