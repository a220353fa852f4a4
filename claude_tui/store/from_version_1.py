"""Fills the columns of version 2 from the rows of version 1."""

import json
import sqlite3

from claude_tui.json_values import Json
from claude_tui.sessions.first_release import ProfileRestrictions, add_records
from claude_tui.sessions.messages import Message
from claude_tui.sessions.session import Comparison, Session, saved_options
from claude_tui.store.rows import dumped, record_column, session_row, share


def convert(connection: sqlite3.Connection, of_profile: ProfileRestrictions) -> None:
    for (session_id,) in connection.execute("SELECT id FROM sessions").fetchall():
        _convert_session(connection, session_id, of_profile)
    # Counting a draft left its attachments behind, though no message held them.
    connection.execute(
        """DELETE FROM blob_uses WHERE NOT EXISTS (
            SELECT 1 FROM messages
            WHERE session_id = blob_uses.session_id AND instr(content, blob_uses.sha256)
        )"""
    )
    connection.execute("DELETE FROM blobs WHERE sha256 NOT IN (SELECT sha256 FROM blob_uses)")


def _convert_session(
    connection: sqlite3.Connection, session_id: str, of_profile: ProfileRestrictions
) -> None:
    leaf_id, options, imported, comparison = connection.execute(
        "SELECT leaf_id, options, options_imported, comparison FROM sessions WHERE id = ?", [session_id]
    ).fetchone()
    session = Session(
        session_id,
        leaf_id=leaf_id,
        options=saved_options(json.loads(options or "{}")),
        options_imported=bool(imported),
        comparisons=[Comparison.from_json(json.loads(comparison), bool(imported))] if comparison else [],
    )
    rows = connection.execute(
        """SELECT id, parent_id, role, platform, profile, details FROM messages
        WHERE session_id = ? ORDER BY seq""",
        [session_id],
    ).fetchall()
    messages = [
        Message(
            session_id,
            parent_id,
            role,
            [],
            id_,
            platform=platform,
            profile=profile,
            details=json.loads(details),
        )
        for id_, parent_id, role, platform, profile, details in rows
    ]
    add_records(session, messages, of_profile)
    connection.execute(
        """UPDATE sessions SET comparison = NULL, comparisons = :comparisons, kept = :kept, waiver = :waiver
        WHERE id = :id""",
        session_row(session),
    )
    for message in messages:
        details: Json = dict(message.details)
        hashes = [
            share(connection, details.pop(key)) if key in details else None for key in ("system", "tools")
        ]
        if any(hashes) or message.record.sent_under:
            connection.execute(
                """UPDATE messages SET details = ?, record = ?, system_sha256 = ?, tools_sha256 = ?
                WHERE session_id = ? AND id = ?""",
                [dumped(details), record_column(message.record), *hashes, session_id, message.id],
            )
