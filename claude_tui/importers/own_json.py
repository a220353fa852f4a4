"""Import a chat from claude-tui's own JSON export."""

import base64
from typing import Any

from claude_tui.export.json_format import MESSAGE_FIELDS, SESSION_FIELDS, VERSION
from claude_tui.importers import validation
from claude_tui.importers.limits import BadChatError, BadFileError
from claude_tui.json_values import Json
from claude_tui.model.message import Message, required_restrictions_of
from claude_tui.model.restrictions import RestrictionRecord, Restrictions
from claude_tui.model.session import Chat, Comparison, Session, parse_saved_options
from claude_tui.text import one_line, sha256_hex


def check_version(version: Any) -> None:
    """Raise `BadFileError` if an export's format version is invalid, or newer than this program supports."""
    if type(version) is not int or version < 1:
        raise BadFileError(f"Its `version` cannot be {one_line(repr(version), 40)}.")
    if version > VERSION:
        raise BadFileError(
            f"The file was written by a newer claude-tui: its format is version {version}, not {VERSION}.",
            "Upgrade claude-tui.",
        )


def read_session(record: Any) -> Chat:
    """Convert one session of a claude-tui export to a chat. Raise `BadChatError` if it is malformed.

    Simple fields are copied without checking their types, so pass the result to `validation.validate_chat`.
    """
    _require_keys(record, "The chat", "id", "created_at", "updated_at", "messages")
    validation.validate_session_json(record)
    session = Session(
        **{key: value for key, value in record.items() if key in SESSION_FIELDS},
        options=parse_saved_options(record.get("options", {})),
        options_imported=bool(record.get("options")),
        comparisons=[
            Comparison.from_json(comparison, imported=True)
            for comparison in validation.list_comparisons(record)
        ],
        restrictions=Restrictions.from_json(record.get("restrictions", {})),
    )
    if not isinstance(record["messages"], list):
        raise BadChatError("Its `messages` is not a list.")
    messages = []
    for number, entry in enumerate(record["messages"], 1):
        _require_keys(entry, f"Message {number}", "id", "parent_id", "role", "content", "created_at")
        validation.validate_message_json(entry, f"Message {number}")
        known_fields = {key: value for key, value in entry.items() if key in MESSAGE_FIELDS}
        sent_under = map(Restrictions.from_json, entry.get("sent_under", ()))
        messages.append(Message(session.id, **known_fields, record=RestrictionRecord.of(*sent_under)))
    if "leaf_id" not in record and messages:
        session.leaf_id = messages[-1].id
    lacks_records = "restrictions" not in record and not required_restrictions_of(messages)
    return Chat(session, messages, _decode_attachments(record.get("attachments", {})), lacks_records)


def _require_keys(entry: Any, location: str, *keys: str) -> None:
    """Raise `BadChatError` unless `entry` is a JSON object that has all the `keys`."""
    if not isinstance(entry, dict):
        raise BadChatError(f"{location} is not an object.")
    for key in keys:
        if key not in entry:
            raise BadChatError(f"{location}: `{key}` is missing.")


def _decode_attachments(attachments: Json) -> dict[str, bytes]:
    """Convert an export's `{SHA-256: base64}` attachments to bytes, verifying each hash.

    This empties `attachments`, to save memory.
    """
    _require_keys(attachments, "Its `attachments`")
    blobs = {}
    # Each entry is removed as it is decoded, so that all the text and all the bytes are never in memory
    # together.
    while attachments:
        sha256, encoded = attachments.popitem()
        try:
            blobs[sha256] = base64.b64decode(encoded, validate=True)
        except (TypeError, ValueError):
            raise BadChatError(f"The attachment {sha256[:12]} is not valid base64.") from None
        if sha256_hex(blobs[sha256]) != sha256:
            raise BadChatError(f"The attachment {sha256[:12]} does not match its hash.")
    return blobs
