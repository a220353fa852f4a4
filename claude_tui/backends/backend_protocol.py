"""What a backend must do, and what it says while it does it. `Turn` turns its events into saved messages."""

from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Protocol

from claude_tui.connections.targets import Target
from claude_tui.json_values import Block, Json
from claude_tui.model.message import Message, MessagePart
from claude_tui.platforms.progress import ProgressCallback
from claude_tui.tools.local_tool import ApprovalWarning
from claude_tui.wire.message_assembler import MessageAssembler

BlobReader = Callable[[str], bytes | None]
"""An attachment's bytes by their hash. Blocks."""


class Capability(Enum):
    CONNECTIONS = auto()  # profiles, the doctor, live model lists and generated files
    BRANCHES = auto()  # editing, retrying, comparing and compacting
    OPTIONS = auto()  # changing a chat's model and settings, and counting its next request
    LASTING = auto()  # sessions and settings outlive the run


class ToolRequest(NamedTuple):
    call: Block
    switch: str  # the tool's name in `--tool`
    caution: ApprovalWarning | None = None  # with one, no earlier approval counts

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


class RunMode(NamedTuple):
    """How a chat that a program drives differs from a person's."""

    is_one_off: bool = False  # it ends with its next turn, so its prompt is not worth caching
    shares_its_system_prompt: bool = False  # with other one-off chats, so that is worth caching
    is_watched: bool = True  # its reply is drawn as it comes
    is_attended: bool = True  # someone is there to answer a question
    schema: Json | None = None  # that its answers must fit


INTERACTIVE = RunMode()


class RequestSent(NamedTuple):
    """The request for the reply under way goes out."""

    tools: list[Json]
    prefix: str
    dropped_thinking: list[str]
    parameters: Json
    reloaded: list[str] | None  # None unless it starts a new sandbox in place of an earlier one


class RejectedParts(NamedTuple):
    """The refusal that follows points at these."""

    pieces: list[MessagePart]


class ReplyReceived(NamedTuple):
    """There is more of the reply."""

    assembly: MessageAssembler
    request_ids: dict[str, str]
    credential: str  # the one that signed in, which a chain of them tells only now


class ReplyCompleted(NamedTuple):
    """The reply is whole."""


class NextReplyStarted(NamedTuple):
    """The turn goes on with another reply."""


class ActivityChanged(NamedTuple):
    """What goes on between two replies, in a few words."""

    activity: str


class ToolFinished(NamedTuple):
    result: Block


class FileUploaded(NamedTuple):
    message_id: str
    key: str  # the account, and the file's hash
    file_id: str


BackendEvent = (
    RequestSent
    | RejectedParts
    | ReplyReceived
    | ReplyCompleted
    | NextReplyStarted
    | ActivityChanged
    | ToolFinished
    | FileUploaded
)


class Job(NamedTuple):
    """What a backend is given to answer one prompt."""

    target: Target
    branch: Callable[[], list[Message]]  # Returns the messages to send now, without the unfinished reply.
    blobs: BlobReader
    may_run: Callable[[ToolRequest], Awaitable[bool]]
    folder: Path
    emit: Callable[[BackendEvent], Awaitable[None]]  # When it returns, the event has been handled.
    progress: ProgressCallback  # Reports notices, retries and the output of a sign-in command.
    run_mode: RunMode = INTERACTIVE


class Backend(Protocol):
    @property
    def lacks(self) -> Mapping[Capability, str]:
        """What it cannot do, each with the reason."""

    @property
    def disclaimer(self) -> str | None:
        """What the user must be told about its replies."""

    async def generate(self, job: Job) -> None:
        """Answer the job's prompt, reporting each step to `job.emit`. A failure is raised as a `AppError`."""

    async def count(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        """The tokens of the request that `branch` would make."""
