"""What a conversation tells whoever shows it."""

from dataclasses import dataclass

from claude_tui.errors import Problem, StoreProblem
from claude_tui.platforms.progress import Retrying, SignInOutput
from claude_tui.sessions.messages import Message
from claude_tui.sessions.session import Thread


@dataclass(frozen=True)
class MessageAdded:
    """It is the new end of the thread."""

    thread: Thread
    message: Message


@dataclass(frozen=True)
class ReplyGrew:
    thread: Thread
    reply: Message


@dataclass(frozen=True)
class ReplyEnded:
    """For whatever reason; its status says which."""

    thread: Thread
    reply: Message


@dataclass(frozen=True)
class ToolsAnswered:
    """There is a new result for one of the reply's calls."""

    thread: Thread
    reply: Message
    results: Message


@dataclass(frozen=True)
class Noticed:
    """Something was adapted or switched. It is also kept with the reply."""

    thread: Thread
    reply: Message
    text: str


@dataclass(frozen=True)
class Waiting:
    thread: Thread
    on: Retrying | SignInOutput


@dataclass(frozen=True)
class TurnStarted:
    thread: Thread


@dataclass(frozen=True)
class TurnEnded:
    thread: Thread
    problem: Problem | None
    stopped: bool
    seconds: float


@dataclass(frozen=True)
class BranchChanged:
    """Another branch is on show, or a message of this one was left out or put back."""


@dataclass(frozen=True)
class OptionsChanged:
    """Or the restrictions: either way, the next request may be another."""


@dataclass(frozen=True)
class SessionChanged:
    """Its title, its pin, or whether it is deleted."""


@dataclass(frozen=True)
class QueueChanged:
    due: str | None = None  # the prompt that was waiting, if its time has come


@dataclass(frozen=True)
class SaveFailed:
    """The chat goes on in memory, and is saved with the next write that works."""

    problem: StoreProblem


Event = (
    MessageAdded
    | ReplyGrew
    | ReplyEnded
    | ToolsAnswered
    | Noticed
    | Waiting
    | TurnStarted
    | TurnEnded
    | BranchChanged
    | OptionsChanged
    | SessionChanged
    | QueueChanged
    | SaveFailed
)
