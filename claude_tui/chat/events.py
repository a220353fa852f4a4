"""What a conversation tells whoever shows it."""

from typing import NamedTuple

from claude_tui.errors import AppError, StoreError
from claude_tui.model.message import Message
from claude_tui.model.session import Thread
from claude_tui.platforms.progress import Retrying, SignInOutput


class MessageAdded(NamedTuple):
    """It is the new end of the thread."""

    thread: Thread
    message: Message


class ReplyUpdated(NamedTuple):
    thread: Thread
    reply: Message


class ReplyEnded(NamedTuple):
    """For whatever reason; its status says which."""

    thread: Thread
    reply: Message


class ToolResultAdded(NamedTuple):
    """There is a new result for one of the reply's calls."""

    thread: Thread
    reply: Message
    results: Message


class ReplyNoticeAdded(NamedTuple):
    """Something was adapted or switched. It is also kept with the reply."""

    thread: Thread
    reply: Message
    text: str


class Waiting(NamedTuple):
    thread: Thread
    on: Retrying | SignInOutput


class UserNotified(NamedTuple):
    """Something for the user to know now, which is kept with no reply."""

    text: str


class TurnStarted(NamedTuple):
    thread: Thread


class TurnEnded(NamedTuple):
    thread: Thread
    error: AppError | None
    stopped: bool
    seconds: float


class BranchChanged(NamedTuple):
    """Another branch is on show, or a message of this one was left out or put back."""


class OptionsChanged(NamedTuple):
    """Or the restrictions: either way, the next request may be another."""


class SessionChanged(NamedTuple):
    """Its title, its pin, or whether it is deleted."""


class QueueChanged(NamedTuple):
    """A prompt now waits for the running turns, or no longer does."""


class SaveFailed(NamedTuple):
    """The chat goes on in memory, and is saved with the next write that works."""

    error: StoreError


Event = (
    MessageAdded
    | ReplyUpdated
    | ReplyEnded
    | ToolResultAdded
    | ReplyNoticeAdded
    | Waiting
    | UserNotified
    | TurnStarted
    | TurnEnded
    | BranchChanged
    | OptionsChanged
    | SessionChanged
    | QueueChanged
    | SaveFailed
)
