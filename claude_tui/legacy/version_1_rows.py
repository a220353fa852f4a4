"""Read a session from database rows in the format of release 0.1.0."""

import json
import sqlite3

from claude_tui.model.message import Message
from claude_tui.model.session import Comparison, Session, parse_saved_options


def read_version_1_session(connection: sqlite3.Connection, session_id: str) -> tuple[Session, list[Message]]:
    """Read a session and its messages from a database that release 0.1.0 wrote.

    The result is meant only for working out which region and guardrail the chat must keep using. Columns that
    are not needed for this are skipped, so the messages have no content.
    """
    leaf_id, options, imported, comparison = connection.execute(
        "SELECT leaf_id, options, options_imported, comparison FROM sessions WHERE id = ?", [session_id]
    ).fetchone()
    session = Session(
        session_id,
        leaf_id=leaf_id,
        options=parse_saved_options(json.loads(options or "{}")),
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
    return session, messages
