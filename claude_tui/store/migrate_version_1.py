"""Migrates saved chats from schema version 1 to version 2, by filling in the new columns."""

import sqlite3

from claude_tui.json_values import Json
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.legacy.version_1_restrictions import add_restriction_records
from claude_tui.legacy.version_1_rows import read_version_1_session
from claude_tui.model.message import Message
from claude_tui.model.session import Session
from claude_tui.store.rows import read_session, record_column, session_row, store_shared_text, to_compact_json


def convert(connection: sqlite3.Connection, profile_restrictions: ProfileRestrictions) -> None:
    """Convert every session to schema version 2. Also delete the attachments that no message refers to."""
    for (session_id,) in connection.execute("SELECT id FROM sessions").fetchall():
        _convert_session(connection, session_id, profile_restrictions)
    # The first release stored a draft's attachments when it counted tokens, even if they were never sent.
    connection.execute(
        """DELETE FROM blob_uses WHERE NOT EXISTS (
            SELECT 1 FROM messages
            WHERE session_id = blob_uses.session_id AND instr(content, blob_uses.sha256)
        )"""
    )
    connection.execute("DELETE FROM blobs WHERE sha256 NOT IN (SELECT sha256 FROM blob_uses)")


def convert_late_rows(
    connection: sqlite3.Connection,
    session_id: str,
    reply_ids: set[str],
    profile_restrictions: ProfileRestrictions,
) -> None:
    """Convert the replies in `reply_ids`, and their prompts, from schema version 1 to version 2.

    This is for messages that the migration missed. If release 0.1.0 of the app is still running after the
    migration, it keeps saving messages in the old format.
    """
    old_session, messages = read_version_1_session(connection, session_id)
    add_restriction_records(old_session, messages, profile_restrictions)
    session = read_session(connection.execute("SELECT * FROM sessions WHERE id = ?", [session_id]).fetchone())
    session.restrictions = session.restrictions.narrowed_by(old_session.restrictions)
    for (
        comparison
    ) in old_session.comparisons:  # The old window saves the whole comparison again with each turn.
        others = [other for other in session.comparisons if other.base_id != comparison.base_id]
        session.comparisons = [*others, comparison]
    late_ids = reply_ids | {message.parent_id for message in messages if message.id in reply_ids}
    _write_new_columns(connection, session, [message for message in messages if message.id in late_ids])


def _convert_session(
    connection: sqlite3.Connection, session_id: str, profile_restrictions: ProfileRestrictions
) -> None:
    session, messages = read_version_1_session(connection, session_id)
    add_restriction_records(session, messages, profile_restrictions)
    _write_new_columns(connection, session, messages)


def _write_new_columns(connection: sqlite3.Connection, session: Session, messages: list[Message]) -> None:
    """Write the columns that are new in schema version 2, for a session and the given messages."""
    connection.execute(
        """UPDATE sessions SET comparison = NULL, comparisons = :comparisons, kept = :kept, waiver = :waiver
        WHERE id = :id""",
        session_row(session),
    )
    for message in messages:
        details: Json = dict(message.details)
        hashes = [
            store_shared_text(connection, details.pop(key)) if key in details else None
            for key in ("system", "tools")
        ]
        if any(hashes) or message.record.sent_under:
            connection.execute(
                """UPDATE messages SET details = ?, record = coalesce(record, ?),
                    system_sha256 = coalesce(?, system_sha256), tools_sha256 = coalesce(?, tools_sha256)
                WHERE session_id = ? AND id = ?""",
                [to_compact_json(details), record_column(message.record), *hashes, session.id, message.id],
            )
