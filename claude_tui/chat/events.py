"""The events that a conversation emits to the interface that displays it."""

from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.errors import AppError, StoreError
from claude_tui.model.message import Message
from claude_tui.model.session import Thread
from claude_tui.platforms.progress import Retrying, SignInOutput


class MessageAdded(NamedTuple):
    """A prompt or a reply was added to the chat. `thread` is the sequence of messages that it extends."""

    thread: Thread
    message: Message


class ReplyUpdated(NamedTuple):
    """More of a streaming reply has arrived."""

    thread: Thread
    reply: Message


class ReplyEnded(NamedTuple):
    """A reply has ended. Its `status` says whether it completed, was stopped or failed."""

    thread: Thread
    reply: Message


class ToolResultAdded(NamedTuple):
    """One of a reply's tool calls has a new result."""

    thread: Thread
    reply: Message
    results: Message


class ReplyNoticeAdded(NamedTuple):
    """A notice for the user was added to a reply, and is saved with it.

    For example, it may say that a setting was changed to suit the model, or that a backup connection was
    used.
    """

    thread: Thread
    reply: Message
    text: str


class Waiting(NamedTuple):
    """A request is waiting for a retry, or for a sign-in command to finish."""

    thread: Thread
    reason: Retrying | SignInOutput


class UserNotified(NamedTuple):
    """A message for the user that should be shown immediately. It is not saved with any reply."""

    text: str


class TurnStarted(NamedTuple):
    """Work on answering a prompt has started."""

    thread: Thread


class TurnEnded(NamedTuple):
    """Work on answering a prompt has ended, whether it succeeded, failed or was stopped."""

    thread: Thread
    error: AppError | None
    stopped: bool
    seconds: float


class BranchChanged(NamedTuple):
    """The list of messages that the chat will send with its next request has changed.

    This happens when the chat switches to another branch of its message tree. It also happens when a message
    is excluded from requests or included again.
    """


class OptionsChanged(NamedTuple):
    """The chat's settings have changed, so its next request may be different.

    This includes a change to the chat's restrictions, such as a rule that requests must run in the EU."""


class SessionChanged(NamedTuple):
    """A chat's metadata has changed, such as its title or whether it is pinned or deleted."""


class QueueChanged(NamedTuple):
    """The queue of prompts has gained or lost a prompt.

    A queued prompt is sent after the replies in progress have ended."""


class DraftAttachmentRead(NamedTuple):
    """A file or other item that is attached to the unsent prompt has been read, or has failed to be read."""

    warnings: Sequence[str] = ()


class SaveFailed(NamedTuple):
    """The chat could not be saved. It continues in memory, and is saved by the next successful write."""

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
    | DraftAttachmentRead
    | SaveFailed
)
