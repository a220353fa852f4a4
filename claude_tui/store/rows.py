"""Sessions and messages to and from table rows."""

import json
import os
import platform
import sqlite3
import time
from dataclasses import fields
from typing import Any

from claude_tui.json_values import Json
from claude_tui.sessions.messages import Message, Session
from claude_tui.text import well_formed

HEARTBEAT_SECONDS = 5
"""A streaming reply is saved at least this often even when silent, to show that its writer lives."""

_JSON_COLUMNS = {"options", "comparison", "usage", "details", "content"}
_FLAG_COLUMNS = {"pinned", "options_imported", "excluded"}
_SESSION_COLUMNS = [field.name for field in fields(Session)]
_MESSAGE_COLUMNS = [field.name for field in fields(Message)]


def to_column(name: str, value: Any) -> Any:
    if name in _JSON_COLUMNS and value is not None:
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return well_formed(value) if isinstance(value, str) else value


def _from_column(name: str, value: Any) -> Any:
    if name in _JSON_COLUMNS and value is not None:
        return json.loads(value)
    return bool(value) if name in _FLAG_COLUMNS else value


def session_row(session: Session) -> Json:
    return {name: to_column(name, getattr(session, name)) for name in _SESSION_COLUMNS}


def message_row(message: Message) -> Json:
    row = {name: to_column(name, getattr(message, name)) for name in _MESSAGE_COLUMNS}
    writer = this_process() if message.status == "streaming" else None
    return row | {"writer": writer, "written_at": time.time()}


def read_session(row: sqlite3.Row) -> Session:
    return Session(**{name: _from_column(name, row[name]) for name in _SESSION_COLUMNS})


def read_message(row: sqlite3.Row) -> Message:
    message = Message(**{name: _from_column(name, row[name]) for name in _MESSAGE_COLUMNS})
    if message.status == "streaming" and not _writer_lives(row["writer"], row["written_at"]):
        message.status = "interrupted"
    return message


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
