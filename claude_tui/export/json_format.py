"""Export chats in claude-tui's own JSON format, which holds all their data, with one message per line."""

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
from claude_tui.text import repair_unicode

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

# JSON allows these characters unescaped, but a terminal or an editor would treat them as control codes.
_UNSAFE_CHARACTER = re.compile("[\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufdd0-\ufdef]")


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    """Yield the JSON document in pieces. `options` is ignored, because this format includes everything."""
    yield f'{{"format": "{FORMAT}", "version": {VERSION}, "sessions": ['
    for number, chat in enumerate(chats):
        yield ",\n" if number else "\n"
        yield from _serialize_chat(chat)
    yield "\n]}\n"


def _serialize_chat(chat: Chat) -> Iterator[str]:
    """Yield one chat as a JSON object with the session's fields, its messages and its attachments."""
    yield _serialize(_session_fields(chat)).removesuffix("}") + ', "messages": ['
    for number, message in enumerate(chat.messages):
        separator = ",\n  " if number else "\n  "
        yield separator + _serialize(_message_fields(message))
    yield '\n], "attachments": {'
    for number, sha256 in enumerate(sorted(chat.blobs)):
        separator = ",\n  " if number else "\n  "
        yield f'{separator}{_serialize(sha256)}: "{base64.b64encode(chat.blobs[sha256]).decode()}"'
    yield "\n}}" if chat.blobs else "}}"


def _session_fields(chat: Chat) -> Json:
    """Return a chat's title, settings and other fields for the export, but no messages or attachments."""
    session = chat.session
    comparisons = [comparison.to_json() for comparison in session.comparisons]
    values = _get_attributes(session, SESSION_FIELDS)
    values["options"] = session.options.to_json()
    values["comparison"] = comparisons.pop() if comparisons else None
    if comparisons:
        values["earlier_comparisons"] = comparisons
    # If the user has lifted a rule, such as "requests must run in the EU", that fact is left out on purpose.
    # Otherwise importing the file would lift the rule in another installation too.
    if session.restrictions != UNRESTRICTED or any(message.platform for message in chat.messages):
        values["restrictions"] = session.restrictions.to_json()
    return values


def _message_fields(message: Message) -> Json:
    sent_under = [restrictions.to_json() for restrictions in message.record.sent_under]
    values = _get_attributes(message, MESSAGE_FIELDS)
    if sent_under:
        values["sent_under"] = sent_under
    return values


def _get_attributes(value: object, names: Iterable[str]) -> Json:
    return {name: getattr(value, name) for name in names}


def _serialize(value: Any) -> str:
    """Return `value` as JSON text, with control characters escaped so that the text is safe to display."""
    text = repair_unicode(json.dumps(value, ensure_ascii=False))
    return _UNSAFE_CHARACTER.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
