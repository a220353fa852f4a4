"""Our own JSON: everything, a message to a line."""

import base64
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from claude_tui.export.export_options import ExportOptions
from claude_tui.json_values import Json
from claude_tui.model.message import Message
from claude_tui.model.restrictions import UNRESTRICTED
from claude_tui.model.session import Chat
from claude_tui.text import well_formed

FORMAT = "claude-tui"
VERSION = 1
# These fields are written as they are. They are listed here, and not taken from the classes, so that a new
# field cannot change the format unnoticed.
SESSION_FIELDS = (
    *("id", "title", "created_at", "updated_at", "leaf_id", "model", "profile", "pinned", "deleted_at"),
    "draft",
)
MESSAGE_FIELDS = (
    *("id", "parent_id", "role", "created_at", "status", "excluded", "model", "platform", "profile"),
    *("stop_reason", "usage", "cost_usd", "details", "content"),
)

# JSON allows these raw, but a terminal or an editor would act on them.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufdd0-\ufdef]")


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    yield f'{{"format": "{FORMAT}", "version": {VERSION}, "sessions": ['
    for number, chat in enumerate(chats):
        yield ",\n" if number else "\n"
        yield from _session(chat)
    yield "\n]}\n"


def _session(chat: Chat) -> Iterator[str]:
    yield _json(_session_fields(chat)).removesuffix("}") + ', "messages": ['
    for number, message in enumerate(chat.messages):
        yield (",\n  " if number else "\n  ") + _json(_message_fields(message))
    yield '\n], "attachments": {'
    for number, sha256 in enumerate(sorted(chat.blobs)):
        yield f'{"," if number else ""}\n  {_json(sha256)}: "{base64.b64encode(chat.blobs[sha256]).decode()}"'
    yield "\n}}" if chat.blobs else "}}"


def _session_fields(chat: Chat) -> Json:
    """What the user lifted is left out: it holds here, and a file cannot lift anything elsewhere."""
    session = chat.session
    comparisons = [each.to_json() for each in session.comparisons]
    values = _fields(session, SESSION_FIELDS)
    values |= {"options": session.options.to_json(), "comparison": comparisons.pop() if comparisons else None}
    if comparisons:
        values["earlier_comparisons"] = comparisons
    if session.restrictions != UNRESTRICTED or any(message.platform for message in chat.messages):
        values["restrictions"] = session.restrictions.to_json()
    return values


def _message_fields(message: Message) -> Json:
    sent_under = [each.to_json() for each in message.record.sent_under]
    return _fields(message, MESSAGE_FIELDS) | ({"sent_under": sent_under} if sent_under else {})


def _fields(value: object, names: Iterable[str]) -> Json:
    return {name: getattr(value, name) for name in names}


def _json(value: Any) -> str:
    text = well_formed(json.dumps(value, ensure_ascii=False))
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
