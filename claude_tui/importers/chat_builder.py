"""Helpers shared by the importers for other programs' formats.

They read loosely typed fields, derive stable IDs, and build a chat from messages that point to their parents.
"""

import json
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from claude_tui.importers.json_stream import parse_line
from claude_tui.importers.limits import BadChatError
from claude_tui.importers.validation import MAX_TIMESTAMP, is_timestamp
from claude_tui.json_values import Block, Json, as_dict
from claude_tui.model.message import Message, MessageDetails, MessageTree, Role, Status, title_for
from claude_tui.model.session import Chat, Session
from claude_tui.text import one_line, sha256_hex

SUBAGENT_TITLE_PREFIX = "Subagent: "  # The prefix of the title of a subagent's chat.


@dataclass
class SourceMessage:
    """A message that was read from another program's file, and is not yet part of a chat.

    The importers call such a message a "node", and call its ID in the file a "key".
    """

    # The key of the parent message.
    parent: str | None
    role: Role = "user"
    content: list[Block] = field(default_factory=list)
    time: float | None = None
    model: str | None = None
    status: Status = "complete"
    stop_reason: str | None = None
    usage: Json = field(default_factory=dict)
    error: str = ""
    is_summary: bool = False
    is_recovered: bool = False  # True if the first release of claude-tui skipped this message when importing.

    # A message that is not visible is skipped, and its children move up to its parent.
    @property
    def is_visible(self) -> bool:
        """True if this message should be imported: it has content, or it is a reply that ended early."""
        return bool(self.content) or self.status != "complete"


@dataclass
class ImportedChat(Chat):
    """A chat that was read from another program's file.

    It extends `Chat` mainly with data for correcting mistakes that an older version of claude-tui made when
    it imported the same chat.
    """

    # The IDs of messages that an earlier import skipped, as opposed to messages written since then.
    recovered_ids: set[str] = field(default_factory=set)
    # The IDs of messages that an earlier import may have stored, although nobody really wrote them.
    retracted_ids: set[str] = field(default_factory=set)
    # Titles that an earlier import may have used because it had no better one.
    fallback_titles: set[str] = field(default_factory=set)
    first_release_leaf_id: str | None = (
        None  # The ID of the message at which the first release opened the chat.
    )
    # The number of unrecognized records that contain text, by kind.
    unknown_records: Counter[str] = field(default_factory=Counter)


def as_text(value: Any) -> str:
    """Return `value` if it is a string. Otherwise return ""."""
    return value if isinstance(value, str) else ""


def as_key(value: Any) -> str | None:
    """Convert an ID from a JSON file to a string.

    Return None if `value` is neither an integer nor a non-empty string.
    """
    return str(value) if type(value) in (str, int) and value != "" else None


def try_parse_json(text: str) -> Any:
    """Parse text as JSON. Return None if the text is invalid or exceeds the import limits."""
    try:
        return parse_line(text)
    except (ValueError, BadChatError):
        return None


def as_json_object(value: Any) -> Json:
    """Return `value` if it is a dict, or parse it if it is the JSON text of a dict. Otherwise return `{}`."""
    if isinstance(value, str):
        value = try_parse_json(value)
    return as_dict(value)


def parse_timestamp(value: Any) -> float | None:
    """Convert a JSON value to a Unix timestamp in seconds, or return None if it is not a valid time.

    The value may be in Unix seconds, in Unix milliseconds, or in ISO 8601. A time without a zone is UTC.
    """
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.strip())
            value = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            try:
                value = float(value)
            except ValueError:
                return None
    if type(value) in (int, float) and 1e12 <= value < MAX_TIMESTAMP * 1000:
        value /= 1000
    return float(value) if is_timestamp(value) and value else None


def text_blocks(text: str) -> list[Block]:
    """Return a list with one text block, or an empty list if the text is blank."""
    return [{"type": "text", "text": text}] if text.strip() else []


def derive_id(*parts: Any) -> str:
    """Return an ID that is a hash of the arguments.

    Never change this function. Importing a file again adds no duplicates only because the IDs are the same
    every time.
    """
    return sha256_hex(json.dumps(parts, sort_keys=True).encode())[:12]


def build_chat(
    session_id: str,
    nodes: Mapping[str, SourceMessage],
    blobs: dict[str, bytes],
    *,
    title: str = "",
    leaf: str | None = None,
    created_at: float | None = None,
    updated_at: float | None = None,
) -> ImportedChat:
    """Build a chat from the messages of an imported file.

    `nodes` maps each message's ID in that file to the message. `blobs` holds the attachments' bytes. `leaf`
    is the ID of the last message to show when the chat opens. By default, that is the newest message with no
    children.
    """
    times = [node.time for node in nodes.values() if node.time and node.is_visible]
    start = created_at or min(times, default=updated_at) or time.time()
    # A message whose parent is not in `nodes` gets no parent.
    messages, message_id_by_key = _build_messages(session_id, nodes, start)
    tree = MessageTree(messages)
    leaf_id = message_id_by_key.get(leaf or "")
    if leaf_id is None and messages:
        parents = {message.parent_id for message in messages}
        leaves = [message for message in reversed(messages) if message.id not in parents]
        leaf_id = max(leaves, key=lambda message: message.created_at).id
    first_prompt = next((message for message in messages if message.is_prompt), None)
    title = one_line(title)
    if not title:
        title = title_for(first_prompt) if first_prompt else "Untitled"
    session = Session(
        id=session_id,
        title=title,
        created_at=start,
        updated_at=max(start, updated_at or 0, *times),
        leaf_id=leaf_id,
        model=next((message.model for message in reversed(tree.branch(leaf_id)) if message.model), None),
    )
    recovered = {
        derive_id(session_id, key) for key, node in nodes.items() if node.is_recovered and node.is_visible
    }
    return ImportedChat(session, messages, blobs, recovered_ids=recovered)


def find_visible_parents(nodes: Mapping[str, SourceMessage]) -> dict[str, str | None]:
    """Return a map from each message's ID to its parent's ID, skipping parents that will not be imported.

    If a parent's `is_visible` is false, the nearest visible ancestor takes its place, or None if there is
    none. In the result, parents come before their children.
    """
    parents: dict[str, str | None] = {}
    for key in nodes:
        # Walk up to a node that is already done, without recursion. A cycle is cut where it closes.
        chain: dict[str, SourceMessage] = {}
        ancestor: str | None = key
        while ancestor and ancestor in nodes and ancestor not in parents and ancestor not in chain:
            chain[ancestor] = nodes[ancestor]
            ancestor = nodes[ancestor].parent
        parent = None
        if ancestor in parents:
            parent = ancestor if nodes[ancestor].is_visible else parents[ancestor]
        for chain_key, node in reversed(chain.items()):
            parents[chain_key] = parent
            if node.is_visible:
                parent = chain_key
    return parents


def _build_messages(
    session_id: str, nodes: Mapping[str, SourceMessage], start: float
) -> tuple[list[Message], dict[str, str | None]]:
    """Convert the messages of an imported file to chat messages.

    Return the new messages, and a map from each ID in the file to the new message's ID. The ID of a skipped
    message maps to the ID of its nearest imported ancestor, or to None.
    """
    message_id_by_key: dict[str, str | None] = {}
    by_id: dict[str, Message] = {}
    for key, parent in find_visible_parents(nodes).items():
        parent_id = message_id_by_key[parent] if parent else None
        message_id_by_key[key] = parent_id
        if nodes[key].is_visible:
            # A message without a time gets its parent's time, or `start` if it has no parent.
            fallback_time = by_id[parent_id].created_at if parent_id else start
            message = _build_message(session_id, key, nodes[key], parent_id, fallback_time)
            by_id[message.id] = message
            message_id_by_key[key] = message.id
    # The database needs the messages depth first, with older siblings first.
    children: dict[str | None, list[Message]] = {}
    for message in sorted(by_id.values(), key=lambda message: message.created_at):
        children.setdefault(message.parent_id, []).append(message)
    ordered = []
    pending = children.get(None, [])[::-1]
    while pending:
        ordered.append(pending.pop())
        pending += children.get(ordered[-1].id, [])[::-1]
    return ordered, message_id_by_key


def _build_message(
    session_id: str, key: str, node: SourceMessage, parent_id: str | None, fallback_time: float
) -> Message:
    details = MessageDetails(foreign=True)
    if node.error:
        details["error"] = node.error
    if node.is_summary and parent_id:
        details["summary_of"] = parent_id
    model = node.model if node.role == "assistant" else None
    return Message(
        session_id,
        parent_id,
        node.role,
        node.content,
        id=derive_id(session_id, key),
        created_at=node.time or fallback_time,
        status=node.status,
        model=model or None,
        stop_reason=node.stop_reason or None,
        usage=node.usage,
        details=details,
    )
