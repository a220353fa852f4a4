"""Sessions and messages to and from table rows."""

import json
import os
import platform
import sqlite3
import time
from functools import lru_cache
from typing import Literal

from claude_tui.config.layers import Layer
from claude_tui.json_values import Json
from claude_tui.model.agent_link import AgentLink
from claude_tui.model.message import Message
from claude_tui.model.restrictions import NO_WAIVER, UNRESTRICTED, RestrictionRecord, Restrictions, Waiver
from claude_tui.model.session import Comparison, Session, saved_options
from claude_tui.text import digest, well_formed

HEARTBEAT_SECONDS = 5
"""A streaming reply is saved at least this often even when silent, to show that its writer lives."""

SHARED_DETAILS: tuple[Literal["system", "tools"], ...] = ("system", "tools")
"""Long, and the same from reply to reply. Each is stored once, and a message's row has its hash."""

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
_IMPORTED = "options_imported"


def dumped(value: object) -> str:
    return well_formed(json.dumps(value, ensure_ascii=False, separators=(",", ":")))


def _plain(value: object, names: tuple[str, ...]) -> Json:
    values = {name: getattr(value, name) for name in names}
    return {name: well_formed(each) if isinstance(each, str) else each for name, each in values.items()}


def session_row(session: Session) -> Json:
    comparisons = [_comparison_json(each) for each in session.comparisons]
    return _plain(session, _PLAIN_SESSION_COLUMNS) | {
        "pinned": session.pinned,
        "options": dumped(session.options.to_json()),
        "options_imported": session.options_imported,
        "comparisons": dumped(comparisons) if comparisons else None,
        "kept": None if session.restrictions == UNRESTRICTED else dumped(session.restrictions.to_json()),
        "waiver": None if session.waiver == NO_WAIVER else dumped(session.waiver.to_json()),
        "agent": dumped(session.agent.to_json()) if session.agent else None,
    }


def read_session(row: sqlite3.Row) -> Session:
    return Session(
        **{name: row[name] for name in _PLAIN_SESSION_COLUMNS},
        pinned=bool(row["pinned"]),
        options=_read_options(row["options"]),
        options_imported=bool(row["options_imported"]),
        comparisons=[_read_comparison(each) for each in json.loads(row["comparisons"] or "[]")],
        restrictions=Restrictions.from_json(json.loads(row["kept"])) if row["kept"] else UNRESTRICTED,
        waiver=Waiver.from_json(json.loads(row["waiver"])) if row["waiver"] else NO_WAIVER,
        agent=AgentLink(**json.loads(row["agent"])) if row["agent"] else None,
    )


@lru_cache(maxsize=32)  # most sessions of a list have the same
def _read_options(column: str | None) -> Layer:
    return saved_options(json.loads(column or "{}"))


def _comparison_json(comparison: Comparison) -> Json:
    """Which panes were imported stands beside the comparison, where no imported key can reach it."""
    return {
        "id": comparison.id,
        "comparison": comparison.to_json(),
        _IMPORTED: [p.options_imported for p in comparison.panes],
    }


def _read_comparison(saved: Json) -> Comparison:
    comparison = Comparison.from_json(saved["comparison"], imported=True)
    comparison.id = saved["id"]
    for pane, imported in zip(comparison.panes, saved[_IMPORTED], strict=True):
        pane.options_imported = imported
    return comparison


def message_row(message: Message) -> Json:
    """Without the details that `shared_texts` holds."""
    details = {key: value for key, value in message.details.items() if key not in SHARED_DETAILS}
    return _plain(message, _PLAIN_MESSAGE_COLUMNS) | {
        "excluded": message.excluded,
        "usage": dumped(message.usage),
        "details": dumped(details),
        "content": dumped(message.content),
        "record": record_column(message.record),
        "writer": this_process() if message.status == "streaming" else None,
        "written_at": time.time(),
    }


def read_message(row: sqlite3.Row) -> Message:
    """Without the details that `shared_texts` holds."""
    message = Message(
        **{name: row[name] for name in _PLAIN_MESSAGE_COLUMNS},
        excluded=bool(row["excluded"]),
        usage=json.loads(row["usage"]),
        details=json.loads(row["details"]),
        content=json.loads(row["content"]),
        record=_read_record(row["record"]),
    )
    if message.status == "streaming" and not _writer_lives(row["writer"], row["written_at"]):
        message.status = "interrupted"
    return message


def share(connection: sqlite3.Connection, value: object) -> str:
    """Store one of the `SHARED_DETAILS` if it is new, and return its hash."""
    text = dumped(value)
    sha256 = digest(text.encode())
    connection.execute("INSERT OR IGNORE INTO shared_texts VALUES (?, ?)", [sha256, text])
    return sha256


def record_column(record: RestrictionRecord) -> str | None:
    if not record.sent_under:
        return None
    return dumped({name: [each.to_json() for each in places] for name, places in vars(record).items()})


@lru_cache(maxsize=32)
def _read_record(column: str | None) -> RestrictionRecord:
    saved = json.loads(column or "{}")
    return RestrictionRecord(
        **{name: tuple(map(Restrictions.from_json, places)) for name, places in saved.items()}
    )


def this_process() -> str:
    return f"{os.getpid()}@{platform.node()}"


def is_other_live_process(writer: str) -> bool:
    return writer != this_process() and bool(_lives(writer))


def _writer_lives(writer: str, written_at: float) -> bool:
    return time.time() - written_at < HEARTBEAT_SECONDS * 4 and _lives(writer) is not False


def _lives(writer: str) -> bool | None:
    """None where it cannot be told: on another host, and on Windows, where signal 0 is not harmless."""
    process, _, host = writer.partition("@")
    if os.name != "posix" or host != platform.node():
        return None
    try:
        os.kill(int(process), 0)
    except OSError:
        return False
    return True
