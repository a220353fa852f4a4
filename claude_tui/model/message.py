"""Messages, and the tree that they form."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, TypedDict

from claude_tui.errors import UsageError
from claude_tui.json_values import Block, Json
from claude_tui.model.restrictions import (
    NO_RECORD,
    UNRESTRICTED,
    RequiredRestrictions,
    RestrictionRecord,
    Restrictions,
)
from claude_tui.text import one_line, repair_unicode, sha256_hex

Role = Literal["user", "assistant"]
Status = Literal["complete", "streaming", "stopped", "interrupted", "failed"]

THINKING_TYPES = ("thinking", "redacted_thinking")
SERVER_CALL_TYPES = ("server_tool_use", "mcp_tool_use")
CALL_TYPES = ("tool_use", *SERVER_CALL_TYPES)
GUARDRAIL_ACTION = "amazon-bedrock-guardrailAction"
CHAT_PREFIX = "chat:"  # `chat:ID` names a saved chat, in an `@` mention and in a link.
SENT_WITH_NAME = "named"
"""The key that marks an image or PDF block as one that is sent together with its file name.

Earlier releases sent no names, and the attachments that they saved are still sent without one.
"""


def new_id() -> str:
    return os.urandom(6).hex()


class Plot(TypedDict):
    """An image that the code execution sandbox generated, and of which a copy is stored locally."""

    file_id: str
    name: str
    sha256: str


class InstructionFile(TypedDict):
    """A chat's copy of a file with instructions for the model, such as CLAUDE.md."""

    name: str
    text: str


class ChatLink(TypedDict):
    """A saved chat that the `past_chats` tool showed to the model."""

    id: str
    title: str
    was_read: bool  # False if the model saw only an excerpt among search results.


class MessageDetails(TypedDict, total=False):
    """Extra data that is saved with a message, such as the request's settings and timings.

    A saved dict may have fields that are not listed here. Such fields are preserved.
    """

    request_ids: dict[str, str]
    model_id: str  # The model ID that was sent.
    credential: str  # The source of the credential, never its value.
    geo: str
    system: str
    tools: list[Json]
    parameters: Json  # The thinking, effort and output limit that were sent.
    response: Json  # The other fields of the response, such as id, container and stop_details.
    unknown_events: list[Json]
    unfinished_block: int  # The index of the block that was still arriving when the stream ended.
    # A hash of everything that the model saw before this reply. The reply's thinking is valid only after that
    # same content.
    prefix: str
    # The IDs of earlier replies whose thinking is omitted from this reply onward.
    dropped_thinking: list[str]
    excluded_blocks: list[int]  # The indexes of the attachments that are excluded from requests.
    uploads: dict[str, str]  # Files API IDs, keyed by "account/sha256".
    plots: list[Plot]  # The generated images that were downloaded. A copy of each is stored.
    reloaded: list[str]  # The hashes of the files that the request loaded again into a new sandbox.
    # The input size of the first pass, if server-side tools added later passes to the count.
    first_pass_tokens: int
    left_out_tokens: int  # The estimated tokens that were in the branch but excluded from the request.
    refused: str  # Why the server rejected the request, as far as is known, such as "too_large".
    window: int  # The size of the context window, as the server's error stated it.
    # Which messages were omitted, without success, to get the request accepted: "recent" or "all".
    searched: str
    copy_of: str  # The ID of the message that this one is a copy of, after a summary.
    notices: list[str]
    error: str
    first_token_s: float
    thinking_s: float
    total_s: float
    summary_of: str  # The ID of the last message of the branch that this message summarizes.
    agent_session: str  # The ID of the Managed Agent session whose log this message comes from.
    # On a prompt: the instructions and the date (as YYYY-MM-DD) that apply from this prompt onward.
    instructions: list[InstructionFile]
    date: str
    # True if the request kept the system prompt, tools and effort of an earlier one, and sent the changes as
    # system messages. `system`, `tools` and `parameters` then hold the settings after those changes.
    keeps_top: bool
    changes: list[str]  # How the settings differ from those of the previous reply, as phrases to show.
    hit_fast_limit: bool  # True if the request failed because fast mode had no capacity.
    used_chats: list[ChatLink]  # On the last reply of a turn: the saved chats that the turn drew on.
    # True if another program wrote the message. All of it is shown, but only its text and attachments are
    # sent to the model.
    foreign: bool


@dataclass
class Message:
    """One message from the user or the assistant. Messages form a tree through `parent_id`."""

    session_id: str
    parent_id: str | None
    role: Role
    content: list[Block]
    id: str = field(default_factory=new_id)  # Unique within the session.
    created_at: float = field(default_factory=time.time)
    status: Status = "complete"
    excluded: bool = False  # True if the message is omitted from later requests.
    model: str | None = None
    platform: str | None = None  # None unless claude-tui made the request.
    profile: str | None = None
    stop_reason: str | None = None
    usage: Json = field(default_factory=dict)
    cost_usd: float | None = None
    details: MessageDetails = field(default_factory=lambda: MessageDetails())
    record: RestrictionRecord = NO_RECORD  # The geographies and guardrails that it was sent under.

    @property
    def text(self) -> str:
        """The text of the message, as Markdown source.

        Adjacent text blocks of a reply are joined without a break, because they are one passage that the API
        split up at its citations.
        """
        passages = [""]
        for block in self.content:
            if block.get("type") == "text":
                passages[-1] += block.get("text", "")
            if block.get("type") != "text" or self.role == "user":
                passages.append("")
        return "\n\n".join(passage for passage in passages if passage.strip())

    @property
    def guardrail_intervened(self) -> bool:
        return self.details.get("response", {}).get(GUARDRAIL_ACTION) == "INTERVENED"

    @property
    def is_prompt(self) -> bool:
        """True for a user message, unless that message contains only tool results."""
        return self.role == "user" and any(block.get("type") != "tool_result" for block in self.content)


@dataclass(frozen=True)
class Attachment:
    """A file that is ready to be sent with a prompt.

    A message refers to the file by its hash, so the database stores the same bytes only once.
    """

    name: str
    # A "text" is UTF-8 with LF line endings. A "file" is uploaded through the Files API.
    kind: Literal["text", "image", "pdf", "file"]
    media_type: str
    data: bytes = field(repr=False)
    facts: Json = field(default_factory=dict)  # Width and height, or the number of pages, cells or files.
    note: str = ""  # What was changed while loading, such as scaling or a guessed encoding.
    restrictions: Restrictions = UNRESTRICTED  # For a saved chat, the restrictions that its text must keep.

    @classmethod
    def from_block(cls, block: Block, data: bytes) -> "Attachment":
        """Rebuild an attachment from its content block and its stored bytes."""
        standard_keys = ("type", "name", "kind", "media_type", "size", "sha256")
        facts = {key: value for key, value in block.items() if key not in standard_keys}
        return cls(block["name"], block["kind"], block["media_type"], data, facts)

    @property
    def change_notice(self) -> str:
        """A notice that tells the user how the app changed the file, for example by scaling an image down.

        It is an empty string if the file was not changed.
        """
        return f"{self.name}: {self.note}." if self.note else ""

    @cached_property
    def sha256(self) -> str:
        return sha256_hex(self.data)

    def to_block(self) -> Block:
        """Return the content block that represents this attachment in a message."""
        block: Block = {
            "type": "attachment",
            "name": self.name,
            "kind": self.kind,
            "media_type": self.media_type,
            "size": len(self.data),
            "sha256": self.sha256,
            **self.facts,
        }
        if self.kind in ("image", "pdf"):
            block[SENT_WITH_NAME] = True
        return block


class MessagePart(NamedTuple):
    """Identifies either a whole message or one attachment of a message."""

    message_id: str
    # The index of the attachment's content block, or None for the whole message.
    block: int | None = None

    def __str__(self) -> str:
        index = "" if self.block is None else self.block
        return f"{self.message_id}/{index}"

    @classmethod
    def parse(cls, text: str) -> "MessagePart":
        """Parse the "message_id/index" form that `str()` produces."""
        message_id, _, index = text.rpartition("/")
        return cls(message_id, int(index) if index.isdecimal() else None)


class MessageTree:
    """A chat's messages as a tree. Editing a prompt or retrying a reply adds a sibling of the original."""

    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._by_id: dict[str, Message] = {}
        self._children: dict[str | None, list[Message]] = {}
        for message in messages:
            self.add(message)

    def __iter__(self) -> Iterator[Message]:
        return iter(self._by_id.values())

    def __contains__(self, message_id: str | None) -> bool:
        return message_id in self._by_id

    def __getitem__(self, message_id: str) -> Message:
        return self._by_id[message_id]

    def add(self, message: Message) -> None:
        self._by_id[message.id] = message
        self._children.setdefault(message.parent_id, []).append(message)

    def remove(self, message: Message) -> None:
        del self._by_id[message.id]
        self._children[message.parent_id].remove(message)

    def siblings(self, message: Message) -> list[Message]:
        """Return all messages that have the same parent as `message`, including itself."""
        return self._children[message.parent_id]

    def branch(self, leaf_id: str | None) -> list[Message]:
        """Return the messages on the path from the root to `leaf_id`, oldest first."""
        branch = []
        while leaf_id in self._by_id:
            branch.append(self._by_id[leaf_id])
            leaf_id = branch[-1].parent_id
        return branch[::-1]

    def newest_leaf(self, under: str | None = None) -> str | None:
        """Follow the newest child of each message to the end of the chat, and return the last message's ID.

        Start at the message whose ID is `under`, or at the root if that is None.
        """
        while children := self._children.get(under):
            under = children[-1].id
        return under

    def leaf_or_newest(self, leaf_id: str | None) -> str | None:
        """Return `leaf_id` if a message has that ID. Otherwise return the result of `newest_leaf()`."""
        return leaf_id if leaf_id in self else self.newest_leaf()

    def leaf_containing(self, message_id: str | None, preferred: str | None) -> str | None:
        """Choose a branch that passes through `message_id`, and return the ID of the branch's last message.

        The branch that ends at the message ID `preferred` is chosen if it passes through `message_id`.
        Otherwise start at `message_id`, and follow the newest child of each message to the end.
        """
        contains_message = any(message.id == message_id for message in self.branch(preferred))
        return preferred if contains_message else self.newest_leaf(message_id)


def new_prompt(
    session_id: str, parent_id: str | None, text: str, attachments: Sequence[Attachment] = ()
) -> Message:
    """Create a user message with the attachments followed by the text.

    The message gets the restrictions of any attached chats. Raise `UsageError` if those contradict each
    other.
    """
    content = [attachment.to_block() for attachment in attachments]
    if text.strip():
        content.append({"type": "text", "text": repair_unicode(text)})
    restrictions = UNRESTRICTED
    for attachment in attachments:
        restrictions = restrictions.narrowed_by(attachment.restrictions)
        if not attachment.restrictions.are_satisfied_by(restrictions):
            raise UsageError(
                "The attached chats have different geographies or guardrails, so they cannot be "
                "sent together.",
                f"Remove {attachment.name}.",
            )
    return Message(session_id, parent_id, "user", content, record=RestrictionRecord.of(restrictions))


def sendable_messages(branch: Sequence[Message]) -> list[Message]:
    """Return the messages of `branch` that should be sent to the model.

    Messages marked as `excluded` are left out. If the model refused a prompt or a content filter blocked it,
    that prompt and its replies are left out too, because they would be refused again.
    """
    messages: list[Message] = []
    turn_start = 0
    for message in branch:
        if message.is_prompt:
            turn_start = len(messages)
        if message.stop_reason == "refusal" or message.guardrail_intervened:
            del messages[turn_start:]
        elif not message.excluded:
            messages.append(message)
    return messages


def required_restrictions_of(messages: Iterable[Message]) -> RequiredRestrictions:
    """Return the restrictions that a request must satisfy if it contains `messages`.

    A restriction is a required geography (where requests must run, such as `eu`) or a required guardrail (a
    content filter).
    """
    return frozenset(message.record for message in messages if message.record.sent_under)


def attachment_hashes(messages: Iterable[Message]) -> set[str]:
    """Return the hashes of all stored files that the messages refer to, including downloaded plots."""
    hashes: set[str] = set()
    for message in messages:
        hashes.update(block["sha256"] for block in message.content if block.get("type") == "attachment")
        hashes.update(plot["sha256"] for plot in message.details.get("plots", ()))
    return hashes


def title_for(prompt: Message) -> str:
    """Return a session title made from the prompt's text, or else from the names of its attachments."""
    names = [block.get("name", "") for block in prompt.content if block.get("type") == "attachment"]
    return one_line(prompt.text or ", ".join(names), 60) or "Untitled"
