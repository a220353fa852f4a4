"""Messages, and the tree that they form."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, TypedDict

from claude_tui.json_values import Block, Json
from claude_tui.model.restrictions import NO_RECORD, RequiredRestrictions, RestrictionRecord
from claude_tui.text import digest, one_line, well_formed

Role = Literal["user", "assistant"]
Status = Literal["complete", "streaming", "stopped", "interrupted", "failed"]

THINKING_TYPES = ("thinking", "redacted_thinking")
SERVER_CALL_TYPES = ("server_tool_use", "mcp_tool_use")
CALL_TYPES = ("tool_use", *SERVER_CALL_TYPES)
GUARDRAIL_ACTION = "amazon-bedrock-guardrailAction"
NAMED = "named"
"""Marks an image or a PDF that is sent with its name. Earlier releases sent none, and theirs stay so."""


def new_id() -> str:
    return os.urandom(6).hex()


class Plot(TypedDict):
    file_id: str
    name: str
    sha256: str


class MessageDetails(TypedDict, total=False):
    """What is kept about a message beside its blocks. Keys that this version does not know are kept too."""

    request_ids: dict[str, str]
    model_id: str  # as sent
    credential: str  # where it came from, never its value
    geo: str
    system: str
    tools: list[Json]
    parameters: Json  # thinking, effort and output limit, as sent
    response: Json  # the reply's other fields: id, container, stop_details, ...
    unknown_events: list[Json]
    unfinished_block: int  # the block that was still arriving when the stream ended
    prefix: str  # digest of what the model saw before this reply; its thinking is bound to that
    dropped_thinking: list[str]  # earlier replies whose thinking stays out from this one on
    excluded_blocks: list[int]
    uploads: dict[str, str]  # "account/sha256" -> Files API ID
    plots: list[Plot]  # the images among its generated files that were downloaded; a copy of each is stored
    reloaded: list[str]  # the files, by hash, that its request gave again to a new sandbox
    first_pass_tokens: int  # the prompt's size, where server tools have added later passes to the count
    left_out_tokens: int  # by estimate, of what its branch held and its request did not
    refused: str  # why its request was turned down, as far as is known, such as "too_large"
    window: int  # the context window, as the refusal stated it
    searched: str  # what it was in vain to leave out: the "recent" messages, or "all"
    copy_of: str  # the message that this one repeats, after a summary
    notices: list[str]
    error: str
    first_token_s: float
    thinking_s: float
    total_s: float
    summary_of: str  # the last message of the branch that this one summarises
    agent_session: str  # the Managed Agent's session, from whose log it comes
    foreign: bool  # written by another program: shown whole, but only text and attachments are replayed


@dataclass
class Message:
    session_id: str
    parent_id: str | None
    role: Role
    content: list[Block]
    id: str = field(default_factory=new_id)  # unique within its session
    created_at: float = field(default_factory=time.time)
    status: Status = "complete"
    excluded: bool = False  # left out of later requests
    model: str | None = None
    platform: str | None = None  # None unless claude-tui made the request
    profile: str | None = None
    stop_reason: str | None = None
    usage: Json = field(default_factory=dict)
    cost_usd: float | None = None
    details: MessageDetails = field(default_factory=lambda: MessageDetails())
    record: RestrictionRecord = NO_RECORD

    @property
    def text(self) -> str:
        """The Markdown source. A reply's adjacent text blocks are one passage, cut up by citations."""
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
        """False for replies, and for the user messages that only carry tool results."""
        return self.role == "user" and any(block.get("type") != "tool_result" for block in self.content)


@dataclass(frozen=True)
class Attachment:
    """A file ready to send. Its block names the bytes, which the store keeps once."""

    name: str
    kind: Literal["text", "image", "pdf", "file"]  # text is UTF-8 with LF; a file goes by the Files API
    media_type: str
    data: bytes = field(repr=False)
    facts: Json = field(default_factory=dict)  # width and height, pages, cells or files
    note: str = ""  # what was changed on the way in, such as scaling or a guessed encoding

    @classmethod
    def from_block(cls, block: Block, data: bytes) -> "Attachment":
        own = ("type", "name", "kind", "media_type", "size", "sha256")
        facts = {key: value for key, value in block.items() if key not in own}
        return cls(block["name"], block["kind"], block["media_type"], data, facts)

    @property
    def remark(self) -> str:
        return f"{self.name}: {self.note}." if self.note else ""

    @cached_property
    def sha256(self) -> str:
        return digest(self.data)

    def block(self) -> Block:
        return {
            "type": "attachment",
            "name": self.name,
            "kind": self.kind,
            "media_type": self.media_type,
            "size": len(self.data),
            "sha256": self.sha256,
            **self.facts,
            **({NAMED: True} if self.kind in ("image", "pdf") else {}),
        }


class MessagePart(NamedTuple):
    """A whole message, or one attachment of it."""

    message_id: str
    block: int | None = None

    def __str__(self) -> str:
        return f"{self.message_id}/{'' if self.block is None else self.block}"

    @classmethod
    def parse(cls, text: str) -> "MessagePart":
        message_id, _, index = text.rpartition("/")
        return cls(message_id, int(index) if index.isdecimal() else None)


class MessageTree:
    """A session's messages. Edits and retries are siblings."""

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
        return self._children[message.parent_id]

    def branch(self, leaf_id: str | None) -> list[Message]:
        """The messages from the root to `leaf_id`."""
        branch = []
        while leaf_id in self._by_id:
            branch.append(self._by_id[leaf_id])
            leaf_id = branch[-1].parent_id
        return branch[::-1]

    def newest_leaf(self, under: str | None = None) -> str | None:
        while children := self._children.get(under):
            under = children[-1].id
        return under

    def leaf_or_newest(self, leaf_id: str | None) -> str | None:
        return leaf_id if leaf_id in self else self.newest_leaf()

    def leaf_through(self, message_id: str | None, preferred: str | None) -> str | None:
        """The end of a branch that holds the message: `preferred` if its branch does, else the newest."""
        holds_it = any(message.id == message_id for message in self.branch(preferred))
        return preferred if holds_it else self.newest_leaf(message_id)


def new_prompt(
    session_id: str, parent_id: str | None, text: str, attachments: Iterable[Attachment] = ()
) -> Message:
    content = [attachment.block() for attachment in attachments]
    if text.strip():
        content.append({"type": "text", "text": well_formed(text)})
    return Message(session_id, parent_id, "user", content)


def sendable(branch: Sequence[Message]) -> list[Message]:
    """Without what the user left out, and without refused turns, which would be refused again."""
    kept: list[Message] = []
    turn_start = 0
    for message in branch:
        turn_start = len(kept) if message.is_prompt else turn_start
        if message.stop_reason == "refusal" or message.guardrail_intervened:
            del kept[turn_start:]
        elif not message.excluded:
            kept.append(message)
    return kept


def records_of(messages: Iterable[Message]) -> RequiredRestrictions:
    return frozenset(message.record for message in messages if message.record.sent_under)


def attachment_hashes(messages: Iterable[Message]) -> set[str]:
    """Of every stored file that they hold, downloaded plots too."""
    hashes: set[str] = set()
    for message in messages:
        hashes.update(block["sha256"] for block in message.content if block.get("type") == "attachment")
        hashes.update(plot["sha256"] for plot in message.details.get("plots", ()))
    return hashes


def title_for(prompt: Message) -> str:
    names = [block.get("name", "") for block in prompt.content if block.get("type") == "attachment"]
    return one_line(prompt.text or ", ".join(names), 60) or "Untitled"
