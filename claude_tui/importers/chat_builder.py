"""What the other programs' formats share: loose fields, derived IDs, and nodes that become a tree."""

import json
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from claude_tui.importers.json_stream import parse_line
from claude_tui.importers.limits import BadChatError
from claude_tui.importers.validation import LATEST_TIME, is_time
from claude_tui.json_values import Block, Json, object_in
from claude_tui.model.message import Message, MessageDetails, MessageTree, Role, Status, title_for
from claude_tui.model.session import Chat, Session
from claude_tui.text import digest, one_line

SUBAGENT = "Subagent: "  # starts the title of its chat


@dataclass
class SourceMessage:
    """A message under its own program's keys. Without content, it only links its children to its parent."""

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
    is_recovered: bool = False  # the first release passed over it

    @property
    def shown(self) -> bool:
        return bool(self.content) or self.status != "complete"


@dataclass
class ImportedChat(Chat):
    """With what it takes to mend an earlier import of the same chat. Messages are named by ID."""

    recovered: set[str] = field(default_factory=set)  # passed over then, rather than written since
    retracted: set[str] = field(default_factory=set)  # may have been imported, but nobody said them
    stopgap_titles: set[str] = field(default_factory=set)  # may have been given for want of a better one
    former_leaf: str | None = None  # where the first release opened it
    unknown: Counter[str] = field(default_factory=Counter)  # records that hold text, by kind


def text_in(value: Any) -> str:
    return value if isinstance(value, str) else ""


def key_in(value: Any) -> str | None:
    return str(value) if type(value) in (str, int) and value != "" else None


def json_in(text: str) -> Any:
    """None unless it is JSON, within the limits."""
    try:
        return parse_line(text)
    except (ValueError, BadChatError):
        return None


def object_or_json(value: Any) -> Json:
    return object_in(json_in(value) if isinstance(value, str) else value)


def time_in(value: Any) -> float | None:
    """Epoch seconds or milliseconds, or ISO 8601, which is UTC unless it says otherwise."""
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.strip())
            value = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            try:
                value = float(value)
            except ValueError:
                return None
    if type(value) in (int, float) and 1e12 <= value < LATEST_TIME * 1000:
        value /= 1000
    return float(value) if is_time(value) and value else None


def text_blocks(text: str) -> list[Block]:
    return [{"type": "text", "text": text}] if text.strip() else []


def derived_id(*parts: Any) -> str:
    """The same on every import, which is what keeps a second one from adding anything. Never change it."""
    return digest(json.dumps(parts, sort_keys=True).encode())[:12]


def assemble(
    session_id: str,
    nodes: Mapping[str, SourceMessage],
    blobs: dict[str, bytes],
    *,
    title: str = "",
    leaf: str | None = None,
    created_at: float | None = None,
    updated_at: float | None = None,
) -> ImportedChat:
    """An unknown parent is the root. Without a `leaf`, the newest branch is the one on show."""
    times = [node.time for node in nodes.values() if node.time and node.shown]
    start = created_at or min(times, default=updated_at) or time.time()
    messages, nearest = _messages(session_id, nodes, start)
    tree = MessageTree(messages)
    chosen = nearest.get(leaf or "")
    if chosen is None and messages:
        parents = {message.parent_id for message in messages}
        leaves = [message for message in reversed(messages) if message.id not in parents]
        chosen = max(leaves, key=lambda message: message.created_at).id
    prompt = next((message for message in messages if message.is_prompt), None)
    session = Session(
        id=session_id,
        title=one_line(title) or (title_for(prompt) if prompt else "Untitled"),
        created_at=start,
        updated_at=max(start, updated_at or 0, *times),
        leaf_id=chosen,
        model=next((message.model for message in reversed(tree.branch(chosen)) if message.model), None),
    )
    recovered = {
        derived_id(session_id, key) for key, node in nodes.items() if node.is_recovered and node.shown
    }
    return ImportedChat(session, messages, blobs, recovered=recovered)


def shown_parents(nodes: Mapping[str, SourceMessage]) -> dict[str, str | None]:
    """For each key, parents first, the nearest node above it that is shown."""
    parents: dict[str, str | None] = {}
    for key in nodes:
        # Without recursion. A loop of parents is cut where it closes.
        chain: dict[str, SourceMessage] = {}
        above: str | None = key
        while above and above in nodes and above not in parents and above not in chain:
            chain[above] = nodes[above]
            above = nodes[above].parent
        parent = (above if nodes[above].shown else parents[above]) if above in parents else None
        for link, node in reversed(chain.items()):
            parents[link] = parent
            parent = link if node.shown else parent
    return parents


def _messages(
    session_id: str, nodes: Mapping[str, SourceMessage], start: float
) -> tuple[list[Message], dict[str, str | None]]:
    """The messages in the store's order, and for each node's key the ID of the nearest that is shown."""
    nearest: dict[str, str | None] = {}
    by_id: dict[str, Message] = {}
    for key, parent in shown_parents(nodes).items():
        nearest[key] = parent_id = nearest[parent] if parent else None
        if nodes[key].shown:
            fallback = by_id[parent_id].created_at if parent_id else start
            message = _message(session_id, key, nodes[key], parent_id, fallback)
            by_id[message.id], nearest[key] = message, message.id
    children: dict[str | None, list[Message]] = {}
    for message in sorted(by_id.values(), key=lambda message: message.created_at):
        children.setdefault(message.parent_id, []).append(message)
    ordered, pending = [], children.get(None, [])[::-1]
    while pending:
        ordered.append(pending.pop())
        pending += children.get(ordered[-1].id, [])[::-1]
    return ordered, nearest


def _message(
    session_id: str, key: str, node: SourceMessage, parent_id: str | None, fallback_time: float
) -> Message:
    details = MessageDetails(foreign=True)
    if node.error:
        details["error"] = node.error
    if node.is_summary and parent_id:
        details["summary_of"] = parent_id
    return Message(
        session_id,
        parent_id,
        node.role,
        node.content,
        id=derived_id(session_id, key),
        created_at=node.time or fallback_time,
        status=node.status,
        model=(node.model or None) if node.role == "assistant" else None,
        stop_reason=node.stop_reason or None,
        usage=node.usage,
        details=details,
    )
