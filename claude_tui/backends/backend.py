"""What a backend must do, and what it says while it does it. `Turn` turns its events into saved messages."""

from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from claude_tui.connections.targets import Target
from claude_tui.json_values import Block, Json
from claude_tui.platforms.progress import Retrying, SignInOutput
from claude_tui.sessions.messages import Message
from claude_tui.wire.assembly import Assembly

Blobs = Callable[[str], bytes | None]
"""An attachment's bytes by their hash. Blocks."""


class Ability(Enum):
    CONNECTIONS = auto()  # profiles, the doctor, live model lists and generated files
    BRANCHES = auto()  # editing, retrying, comparing and compacting
    LASTING = auto()  # sessions and settings outlive the run


@dataclass(frozen=True)
class ToolRequest:
    call: Block
    switch: str  # the tool's name in `--tool`

    @property
    def name(self) -> str:
        return str(self.call.get("name"))


@dataclass(frozen=True)
class Job:
    """One turn to answer."""

    target: Target
    branch: Callable[[], list[Message]]  # as it now stands, without the reply under way
    blobs: Blobs
    may_run: Callable[[ToolRequest], Awaitable[bool]]


@dataclass(frozen=True)
class Sending:
    """The request for the reply under way goes out."""

    tools: list[Json]
    prefix: str
    dropped_thinking: list[str]


@dataclass(frozen=True)
class Received:
    """There is more of the reply."""

    assembly: Assembly
    request_ids: dict[str, str]
    credential: str  # the one that signed in, which a chain of them tells only now


@dataclass(frozen=True)
class Completed:
    """The reply is whole."""


@dataclass(frozen=True)
class Continuing:
    """The turn goes on with another reply."""


@dataclass(frozen=True)
class Doing:
    """What goes on between two replies, in a few words."""

    activity: str


@dataclass(frozen=True)
class ToolAnswered:
    result: Block


@dataclass(frozen=True)
class Uploaded:
    message: Message
    key: str  # the account, and the file's hash
    file_id: str


@dataclass(frozen=True)
class Notice:
    """Something was adapted or left out. It is kept with the reply."""

    text: str


BackendEvent = (
    Sending
    | Received
    | Completed
    | Continuing
    | Doing
    | ToolAnswered
    | Uploaded
    | Notice
    | Retrying
    | SignInOutput
)


class Backend(Protocol):
    @property
    def lacks(self) -> Mapping[Ability, str]:
        """What it cannot do, each with the reason."""

    @property
    def disclaimer(self) -> str | None:
        """What the user must be told about its replies."""

    def answer(self, job: Job) -> AsyncGenerator[BackendEvent, None]:
        """Each event is taken in before the next is asked for. A failure is raised as a Problem."""

    async def count(self, target: Target, branch: Sequence[Message], blobs: Blobs) -> int:
        """The tokens of the request that `branch` would make."""
