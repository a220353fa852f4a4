"""Our own JSON."""

import base64
from typing import Any

from claude_tui.export.json_format import MESSAGE_FIELDS, SESSION_FIELDS, VERSION
from claude_tui.importers import validation
from claude_tui.importers.limits import BadChatError, BadFileError
from claude_tui.json_values import Json
from claude_tui.model.message import Message, records_of
from claude_tui.model.restrictions import RestrictionRecord, Restrictions
from claude_tui.model.session import Chat, Comparison, Session, saved_options
from claude_tui.text import digest, one_line


def check_version(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise BadFileError(f"Its `version` cannot be {one_line(repr(version), 40)}.")
    if version > VERSION:
        raise BadFileError(
            f"It was written by a newer claude-tui: its format is version {version}, not {VERSION}.",
            "Upgrade claude-tui.",
        )


def read(record: Any) -> Chat:
    """Plain fields are taken as they come; `validation.check` judges their types."""
    _require(record, "The session", "id", "created_at", "updated_at", "messages")
    validation.check_session_json(record)
    session = Session(
        **{key: value for key, value in record.items() if key in SESSION_FIELDS},
        options=saved_options(record.get("options", {})),
        options_imported=bool(record.get("options")),
        comparisons=[Comparison.from_json(each, imported=True) for each in validation.comparisons_in(record)],
        restrictions=Restrictions.from_json(record.get("restrictions", {})),
    )
    if not isinstance(record["messages"], list):
        raise BadChatError("Its `messages` is not a list.")
    messages = []
    for number, entry in enumerate(record["messages"], 1):
        _require(entry, f"Message {number}", "id", "parent_id", "role", "content", "created_at")
        validation.check_message_json(entry, f"Message {number}")
        known = {key: value for key, value in entry.items() if key in MESSAGE_FIELDS}
        sent_under = map(Restrictions.from_json, entry.get("sent_under", ()))
        messages.append(Message(session.id, **known, record=RestrictionRecord.of(*sent_under)))
    if "leaf_id" not in record and messages:
        session.leaf_id = messages[-1].id
    lacks_records = "restrictions" not in record and not records_of(messages)
    return Chat(session, messages, _blobs(record.get("attachments", {})), lacks_records)


def _require(entry: Any, where: str, *keys: str) -> None:
    if not isinstance(entry, dict):
        raise BadChatError(f"{where} is not an object.")
    for key in keys:
        if key not in entry:
            raise BadChatError(f"{where}: `{key}` is missing.")


def _blobs(attachments: Json) -> dict[str, bytes]:
    _require(attachments, "Its `attachments`")
    blobs = {}
    while attachments:  # popped, so that the text and the bytes of them all are never held together
        sha256, encoded = attachments.popitem()
        try:
            blobs[sha256] = base64.b64decode(encoded, validate=True)
        except (TypeError, ValueError):
            raise BadChatError(f"The attachment {sha256[:12]} is not base64.") from None
        if digest(blobs[sha256]) != sha256:
            raise BadChatError(f"The attachment {sha256[:12]} does not match its hash.")
    return blobs
