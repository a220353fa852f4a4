"""The interface that a backend implements, and the events that it emits while it answers a prompt.

`Turn` converts these events into saved messages.
"""

from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple, Protocol

from claude_tui.connections.targets import Target
from claude_tui.json_values import Block, Json
from claude_tui.model.message import ChatLink, Message, MessagePart
from claude_tui.model.restrictions import NO_RECORD, RestrictionRecord
from claude_tui.platforms.progress import ProgressCallback
from claude_tui.tools.local_tool import ApprovalWarning
from claude_tui.wire.message_assembler import MessageAssembler

BlobReader = Callable[[str], bytes | None]
"""A function that returns an attachment's bytes by their hash. It does I/O, so call it off the event loop."""


class Capability(Enum):
    """A group of app features that a backend may or may not support, such as editing and retrying."""

    CONNECTIONS = auto()  # Profiles, the doctor command, live model lists and generated files.
    BRANCHES = auto()  # Editing, retrying, comparing and compacting.
    OPTIONS = auto()  # Changing a chat's model and settings, and counting the tokens of its next request.
    PERSISTENCE = auto()  # Sessions and settings are still there after the program exits.


class ToolRequest(NamedTuple):
    """A tool call that needs the user's approval before it runs."""

    call: Block
    option_name: str  # The tool's name in the `--tool` option.
    warning: ApprovalWarning | None = None  # If there is a warning, earlier approvals do not apply.

    @property
    def name(self) -> str:
        return str(self.call.get("name"))

    def non_interactive_denial_reason(self, named_tools: Container[str]) -> str | None:
        """Decide whether this tool call may run when there is no user to ask for approval.

        Return None if it may run, and otherwise a message that says why not. A tool must be in `named_tools`,
        the tools that the user allowed with the `--tool` flag.
        """
        if self.option_name not in named_tools:
            return f"Denied {self.name}: pass --tool {self.option_name} to allow it."
        if self.warning and not self.warning.is_allowed_in_ask:
            return (
                f"Denied {self.name}: {self.warning.reason} To allow it, "
                "use the allow_in_ask setting in [tools.files]."
            )
        return None


class RunMode(NamedTuple):
    """Tells a backend how a chat is being used, such as whether a user is present to answer questions.

    The defaults describe an interactive chat. Scripts and evals set other values.
    """

    is_one_off: bool = False  # The chat ends after its next turn, so its prompt is not worth caching.
    # Other one-off chats use the same system prompt, so that is worth caching.
    shares_system_prompt: bool = False
    is_watched: bool = True  # The reply is displayed while it streams.
    is_attended: bool = True  # A user is present to answer questions.
    schema: Json | None = None  # A JSON schema that the answers must match.
    may_fall_back: bool = True  # Another model may answer after a refusal, if the chat's settings ask for it.


INTERACTIVE = RunMode()


class RequestSent(NamedTuple):
    """Event: the request for the current reply is being sent."""

    system: str
    tools: list[Json]
    prefix: str  # A hash of everything that the model sees before its reply.
    dropped_thinking: list[str]  # The IDs of the replies whose thinking is omitted for the first time.
    parameters: Json
    # The hashes of the files loaded into a new sandbox. None unless that sandbox replaces an earlier one.
    reloaded: list[str] | None
    keeps_top: bool = False  # Whether changes of the settings are sent as system messages.
    changes: Sequence[str] = ()  # How the settings differ from those of the previous reply.


class RejectedParts(NamedTuple):
    """Event: the server rejected the request, and `parts` lists the messages or attachments that it blamed.

    The backend raises the server's error right after this event.
    """

    parts: list[MessagePart]


class ReplyReceived(NamedTuple):
    """Event: more of the reply has arrived."""

    assembler: MessageAssembler
    request_ids: dict[str, str]
    # The source of the credential that was used. With a chain of credentials, it is not known any earlier.
    credential: str


class ReplyCompleted(NamedTuple):
    """Event: the current reply has arrived completely."""


class NextReplyStarted(NamedTuple):
    """Event: a further reply to the same prompt begins, for example after tool calls."""


class ActivityChanged(NamedTuple):
    """Event: the backend is now busy with something other than writing a reply.

    `activity` describes it for the user, as in "Running read_file".
    """

    activity: str


class ToolFinished(NamedTuple):
    """Event: a local tool call has produced its result."""

    result: Block
    used_chats: Sequence[ChatLink] = ()  # The saved chats that the result comes from.


class FileUploaded(NamedTuple):
    """Event: an attachment was uploaded to the Files API."""

    message_id: str
    key: str  # The account and the file's hash, as "account/sha256".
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
    """Everything that a backend needs to answer one prompt: the model, the messages and callbacks."""

    target: Target
    branch: Callable[[], list[Message]]  # Returns the messages to send now, without the unfinished reply.
    blobs: BlobReader
    may_run: Callable[[ToolRequest], Awaitable[bool]]
    folder: Path
    emit: Callable[[BackendEvent], Awaitable[None]]  # When it returns, the event has been handled.
    progress: ProgressCallback  # Reports notices, retries and the output of a sign-in command.
    run_mode: RunMode = INTERACTIVE
    session_id: str = ""
    # The restrictions that the replies and tool results are saved with.
    record: RestrictionRecord = NO_RECORD


class Backend(Protocol):
    """The interface of an object that generates replies, such as the Messages API or the scripted demo."""

    @property
    def unsupported_capabilities(self) -> Mapping[Capability, str]:
        """The capabilities that this backend does not support, each with a reason to show to the user."""

    @property
    def disclaimer(self) -> str | None:
        """A warning about this backend's replies that the user must see, or None."""

    async def generate(self, job: Job) -> None:
        """Answer the job's prompt, and report each step to `job.emit`. Raise `AppError` on failure."""

    async def count_tokens(self, target: Target, branch: Sequence[Message], blobs: BlobReader) -> int:
        """Return the number of input tokens in a request that sends the messages in `branch` to a model."""
