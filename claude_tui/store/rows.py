"""Converts sessions and messages to and from database rows."""

import json
import os
import platform
import sqlite3
import time
from functools import lru_cache
from typing import Literal

from claude_tui.config.layers import Layer
from claude_tui.json_values import Json
from claude_tui.model.message import Message
from claude_tui.model.restrictions import NO_WAIVER, UNRESTRICTED, RestrictionRecord, Restrictions, Waiver
from claude_tui.model.session import Comparison, Session, parse_saved_options
from claude_tui.text import repair_unicode, sha256_hex

HEARTBEAT_SECONDS = 5
"""The longest time between saves of a streaming reply. Each save shows that its process is still running."""

SHARED_DETAILS: tuple[Literal["system", "tools"], ...] = ("system", "tools")
"""The message details that are long and repeat from reply to reply: the system prompt and the tools.

Each distinct value is stored once, and a message's row holds only its hash.
"""

_PLAIN_SESSION_COLUMNS = (
    "id",
    "title",
    "created_at",
    "updated_at",
    "leaf_id",
    "model",
    "profile",
    "deleted_at",
    "draft",
    "folder",
)
_PLAIN_MESSAGE_COLUMNS = (
    "session_id",
    "id",
    "parent_id",
    "role",
    "created_at",
    "status",
    "model",
    "platform",
    "profile",
    "stop_reason",
    "cost_usd",
)
_IMPORTED_KEY = "options_imported"


def to_compact_json(value: object) -> str:
    """Return `value` as compact JSON, with any invalid Unicode replaced so that SQLite accepts it."""
    return repair_unicode(json.dumps(value, ensure_ascii=False, separators=(",", ":")))


def _attribute_columns(source: object, names: tuple[str, ...]) -> Json:
    """Return the named attributes of an object as a dictionary, with invalid Unicode in strings replaced."""
    values = {name: getattr(source, name) for name in names}
    return {
        name: repair_unicode(value) if isinstance(value, str) else value for name, value in values.items()
    }


def session_row(session: Session) -> Json:
    """Return the column values that store a session in the `sessions` table."""
    comparisons = [_comparison_json(comparison) for comparison in session.comparisons]
    return _attribute_columns(session, _PLAIN_SESSION_COLUMNS) | {
        "pinned": session.pinned,
        "options": to_compact_json(session.options.to_json()),
        "options_imported": session.options_imported,
        "comparisons": to_compact_json(comparisons) if comparisons else None,
        "kept": None
        if session.restrictions == UNRESTRICTED
        else to_compact_json(session.restrictions.to_json()),
        "waiver": None if session.waiver == NO_WAIVER else to_compact_json(session.waiver.to_json()),
        "agent": to_compact_json(session.agent.to_json()) if session.agent else None,
    }


def read_session(row: sqlite3.Row) -> Session:
    """Build a `Session` from a row of the `sessions` table."""
    agent = None
    if row["agent"]:
        from claude_tui.model.agent_link import AgentLink

        agent = AgentLink(**json.loads(row["agent"]))
    return Session(
        **{name: row[name] for name in _PLAIN_SESSION_COLUMNS},
        pinned=bool(row["pinned"]),
        options=_read_options(row["options"]),
        options_imported=bool(row["options_imported"]),
        comparisons=[_read_comparison(saved) for saved in json.loads(row["comparisons"] or "[]")],
        restrictions=Restrictions.from_json(json.loads(row["kept"])) if row["kept"] else UNRESTRICTED,
        waiver=Waiver.from_json(json.loads(row["waiver"])) if row["waiver"] else NO_WAIVER,
        agent=agent,
    )


@lru_cache(maxsize=32)  # Most sessions in a list have the same options.
def _read_options(column: str | None) -> Layer:
    return parse_saved_options(json.loads(column or "{}"))


def _comparison_json(comparison: Comparison) -> Json:
    """Return the JSON that stores a side-by-side comparison of models."""
    return {
        "id": comparison.id,
        "comparison": comparison.to_json(),
        # These flags mark settings as untrusted. They are stored outside `comparison.to_json()`, so that an
        # imported file cannot overwrite them.
        _IMPORTED_KEY: [pane.options_imported for pane in comparison.panes],
    }


def _read_comparison(saved: Json) -> Comparison:
    """Build a `Comparison` from the JSON that is stored in the database."""
    comparison = Comparison.from_json(saved["comparison"], imported=True)
    comparison.id = saved["id"]
    for pane, imported in zip(comparison.panes, saved[_IMPORTED_KEY], strict=True):
        pane.options_imported = imported
    return comparison


def message_row(message: Message) -> Json:
    """Return the column values that store a message in the `messages` table.

    The system prompt and tool definitions are omitted, because the `shared_texts` table holds them.
    """
    details = {key: value for key, value in message.details.items() if key not in SHARED_DETAILS}
    return _attribute_columns(message, _PLAIN_MESSAGE_COLUMNS) | {
        "excluded": message.excluded,
        "usage": to_compact_json(message.usage),
        "details": to_compact_json(details),
        "content": to_compact_json(message.content),
        "record": record_column(message.record),
        "writer": current_process_id() if message.status == "streaming" else None,
        "written_at": time.time(),
    }


def read_message(row: sqlite3.Row) -> Message:
    """Build a `Message` from a row of the `messages` table.

    The system prompt and tool definitions are not loaded, because they are in the `shared_texts` table.

    The status "streaming" becomes "interrupted" if no process seems to be receiving the reply any more.
    """
    message = Message(
        **{name: row[name] for name in _PLAIN_MESSAGE_COLUMNS},
        excluded=bool(row["excluded"]),
        usage=json.loads(row["usage"]),
        details=json.loads(row["details"]),
        content=json.loads(row["content"]),
        record=_read_record(row["record"]),
    )
    if message.status == "streaming" and not _is_still_streaming(row["writer"], row["written_at"]):
        message.status = "interrupted"
    return message


def store_shared_text(connection: sqlite3.Connection, value: object) -> str:
    """Store a system prompt or tool list in the `shared_texts` table if it is new, and return its hash."""
    text = to_compact_json(value)
    sha256 = sha256_hex(text.encode())
    connection.execute("INSERT OR IGNORE INTO shared_texts VALUES (?, ?)", [sha256, text])
    return sha256


def record_column(record: RestrictionRecord) -> str | None:
    """Convert a message's rules, such as "run only in the EU", to JSON for the `record` column.

    Return None if the message has no rules.
    """
    if not record.sent_under:
        return None
    return to_compact_json(
        {
            name: [restrictions.to_json() for restrictions in alternatives]
            for name, alternatives in vars(record).items()
        }
    )


@lru_cache(maxsize=32)
def _read_record(column: str | None) -> RestrictionRecord:
    """Parse a message's `record` column: the rules that it was sent under, such as "EU only"."""
    saved = json.loads(column or "{}")
    return RestrictionRecord(
        **{name: tuple(map(Restrictions.from_json, alternatives)) for name, alternatives in saved.items()}
    )


def current_process_id() -> str:
    """Return an identifier for the current process, in the form `pid@host`."""
    return f"{os.getpid()}@{platform.node()}"


def is_other_live_process(writer: str) -> bool:
    """Return True if the process `writer` (given as `pid@host`) is running and is not the current process.

    Return False if there is no way to tell whether it is running.
    """
    return writer != current_process_id() and bool(_is_process_running(writer))


def _is_still_streaming(writer: str, written_at: float) -> bool:
    """Return True if a reply that was saved unfinished is probably still being received.

    `written_at` is the time of the save, and `writer` is the process that saved it, as `pid@host`. The result
    is False if the save is old, or if that process has certainly ended.
    """
    return time.time() - written_at < HEARTBEAT_SECONDS * 4 and _is_process_running(writer) is not False


def _is_process_running(writer: str) -> bool | None:
    """Return whether the process `writer` (a `pid@host` identifier) is running, or None if that is unknown.

    The answer is unknown for another host, and on Windows, where probing with signal 0 is not harmless.
    """
    pid, _, host = writer.partition("@")
    if os.name != "posix" or host != platform.node():
        return None
    try:
        os.kill(int(pid), 0)
    except OSError:
        return False
    return True
