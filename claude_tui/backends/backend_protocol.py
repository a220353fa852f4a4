"""What a backend must do, and what it says while it does it. `Turn` turns its events into saved messages."""

from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Protocol

from claude_tui.connections.targets import Target
from claude_tui.json_values import Block, Json
from claude_tui.model.message import Message, Piece
from claude_tui.platforms.progress import Progress
from claude_tui.tools.local_tool import Caution
from claude_tui.wire.message_assembler import Assembly

Blobs = Callable[[str], bytes | None]
"""An attachment's bytes by their hash. Blocks."""


class Ability(Enum):
    CONNECTIONS = auto()  # profiles, the doctor, live model lists and generated files
    BRANCHES = auto()  # editing, retrying, comparing and compacting
    OPTIONS = auto()  # changing a chat's model and settings, and counting its next request
    LASTING = auto()  # sessions and settings outlive the run


class ToolRequest(NamedTuple):
    call: Block
    switch: str  # the tool's name in `--tool`
    caution: Caution | None = None  # with one, no earlier approval counts

    @property
    def name(self) -> str:
        return str(self.call.get("name"))

    def why_denied_unasked(self, named_tools: Container[str]) -> str | None:
        """With nobody to ask, naming a tool with --tool is its approval."""
        if self.switch not in named_tools:
            return f"Denied {self.name}: pass --tool {self.switch} to allow it."
        if self.caution and not self.caution.is_allowed_in_ask:
            return f"Denied {self.name}: {self.caution.reason} allow_in_ask, in [tools.files], can allow it."
        return None


class Manner(NamedTuple):
    """How a chat that a program drives differs from a person's."""

    is_one_off: bool = False  # it ends with its next turn, so its prompt is not worth caching
    shares_its_system_prompt: bool = False  # with other one-off chats, so that is worth caching
    is_watched: bool = True  # its reply is drawn as it comes
    is_attended: bool = True  # someone is there to answer a question
    schema: Json | None = None  # that its answers must fit


AS_A_PERSON_CHATS = Manner()


class Sending(NamedTuple):
    """The request for the reply under way goes out."""

    tools: list[Json]
    prefix: str
    dropped_thinking: list[str]
    parameters: Json
    reloaded: list[str] | None  # None unless it starts a new sandbox in place of an earlier one


class Blamed(NamedTuple):
    """The refusal that follows points at these."""

    pieces: list[Piece]


class Received(NamedTuple):
    """There is more of the reply."""

    assembly: Assembly
    request_ids: dict[str, str]
    credential: str  # the one that signed in, which a chain of them tells only now


class Completed(NamedTuple):
    """The reply is whole."""


class Continuing(NamedTuple):
    """The turn goes on with another reply."""


class Doing(NamedTuple):
    """What goes on between two replies, in a few words."""

    activity: str


class ToolAnswered(NamedTuple):
    result: Block


class Uploaded(NamedTuple):
    message_id: str
    key: str  # the account, and the file's hash
    file_id: str


BackendEvent = Sending | Blamed | Received | Completed | Continuing | Doing | ToolAnswered | Uploaded


class Job(NamedTuple):
    """What a backend is given to answer one prompt."""

    target: Target
    branch: Callable[[], list[Message]]  # Returns the messages to send now, without the unfinished reply.
    blobs: Blobs
    may_run: Callable[[ToolRequest], Awaitable[bool]]
    folder: Path
    emit: Callable[[BackendEvent], Awaitable[None]]  # When it returns, the event has been handled.
    progress: Progress  # Reports notices, retries and the output of a sign-in command.
    manner: Manner = AS_A_PERSON_CHATS


class Backend(Protocol):
    @property
    def lacks(self) -> Mapping[Ability, str]:
        """What it cannot do, each with the reason."""

    @property
    def disclaimer(self) -> str | None:
        """What the user must be told about its replies."""

    async def generate(self, job: Job) -> None:
        """Answer the job's prompt, reporting each step to `job.emit`. A failure is raised as a `Problem`."""

    async def count(self, target: Target, branch: Sequence[Message], blobs: Blobs) -> int:
        """The tokens of the request that `branch` would make."""
