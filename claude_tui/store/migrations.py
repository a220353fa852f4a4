"""Defines the database schema as a list of numbered migration steps.

Never change a step that has been released. Add a new step instead.
"""

import sqlite3
from collections.abc import Callable
from typing import TYPE_CHECKING

from claude_tui.legacy.version_1_profiles import ProfileRestrictions

if TYPE_CHECKING:
    from sqlite_utils import Database


def _m001_initial(db: "Database", of_profile: ProfileRestrictions) -> None:
    """Create the tables for sessions, messages, attachments, costs, small saved values and search."""
    db.table("sessions").create(
        {
            "id": str,
            "title": str,
            "created_at": float,
            "updated_at": float,
            "leaf_id": str,
            "model": str,
            "profile": str,
            "pinned": int,
            "deleted_at": float,
            "options_imported": int,
            "options": str,
            "comparison": str,
            "draft": str,
        },
        pk="id",
        not_null=["id", "title", "created_at", "updated_at", "pinned"],
    )
    db.table("sessions").create_index(["pinned", "updated_at"])
    db.table("sessions").create_index(["updated_at"])
    db.table("messages").create(
        {
            "seq": int,
            "session_id": str,
            "id": str,
            "parent_id": str,
            "role": str,
            "created_at": float,
            "status": str,
            "writer": str,
            "written_at": float,
            "excluded": int,
            "model": str,
            "platform": str,
            "profile": str,
            "stop_reason": str,
            "cost_usd": float,
            "usage": str,
            # The large columns come last, so that a scan of the other columns does not have to read them.
            "details": str,
            "content": str,
        },
        pk="seq",
        not_null=["session_id", "id", "role", "created_at", "status", "content"],
        foreign_keys=[("session_id", "sessions", "id")],
    )
    db.table("messages").create_index(["session_id", "id"], unique=True)
    db.table("blobs").create({"sha256": str, "data": bytes}, pk="sha256")
    db.table("blob_uses").create(
        {"session_id": str, "sha256": str},
        pk=("session_id", "sha256"),
        foreign_keys=[("session_id", "sessions", "id")],
    )
    # This table has one row per request, and no message text. Its rows survive when a session is purged,
    # because the money was still spent.
    db.table("spend").create(
        {"message_id": str, "created_at": float, "platform": str, "profile": str, "model": str}
        | {"usage": str, "cost_usd": float},
        pk="message_id",
    )
    db.table("state").create({"key": str, "value": str}, pk="key")
    db.execute(
        "CREATE VIRTUAL TABLE search USING fts5"
        "(text, prefix='2', tokenize=\"unicode61 remove_diacritics 0 categories 'L* N* M*' tokenchars '+#'\")"
    )


def _m002_records(db: "Database", of_profile: ProfileRestrictions) -> None:
    """Upgrade the database to version 2, and convert the existing rows.

    Version 2 stores:

    - Restrictions, which are rules such as "requests must run in the EU".
    - All of a session's side-by-side comparisons of models.
    - System prompts and tool definitions in their own table, so that each distinct text is stored once.
    """
    from claude_tui.store import migrate_version_1

    for table, columns in {
        "sessions": ("comparisons", "kept", "waiver"),
        "messages": ("record", "system_sha256", "tools_sha256"),
    }.items():
        for column in columns:
            db.table(table).add_column(column, str)
    db.table("shared_texts").create({"sha256": str, "json": str}, pk="sha256")
    migrate_version_1.convert(db.conn, of_profile)


def _m003_folders(db: "Database", of_profile: ProfileRestrictions) -> None:
    """Add a column for each session's working folder, and a table for the data of draft attachments.

    The table holds only attachments that do not come from a file, such as a pasted image.
    """
    db.table("sessions").add_column("folder", str)
    db.table("draft_files").create({"draft": str, "sha256": str, "data": bytes}, pk=("draft", "sha256"))


def _m004_evals(db: "Database", of_profile: ProfileRestrictions) -> None:
    """Create the tables for evals and their cases, results, replies, batches and votes."""
    db.table("evals").create({"id": str, "created_at": float, "cancelled": int, "plan": str}, pk="id")
    of_an_eval, its_eval = {"eval_id": str}, [("eval_id", "evals", "id")]
    db.table("eval_cases").create(
        of_an_eval | {"row": int, "expected": str, "rubric": str, "system": str, "prompt": str},
        pk=("eval_id", "row"),
        foreign_keys=its_eval,
    )
    db.table("eval_results").create(
        {"seq": int, "eval_id": str, "row": int, "target": int, "repeat": int, "state": str, "is_done": int}
        | {"checked": int, "judged": int, "cost_usd": float, "judge_cost_usd": float, "seconds": float}
        | {"stop_reason": str, "error": str, "reason": str, "preview": str},
        pk="seq",
        foreign_keys=its_eval,
    )
    db.table("eval_results").create_index(["eval_id", "row", "target", "repeat"], unique=True)
    # Replies are stored separately, so that listing the results does not have to read every reply.
    db.table("eval_replies").create(
        of_an_eval | {"row": int, "target": int, "repeat": int, "messages": str},
        pk=("eval_id", "row", "target", "repeat"),
        foreign_keys=its_eval,
    )
    db.table("eval_batches").create(
        of_an_eval | {"name": str, "is_open": int, "remote_id": str, "about": str},
        pk=("eval_id", "name"),
        foreign_keys=its_eval,
    )
    db.table("eval_votes").create(
        of_an_eval | {"row": int, "repeat": int, "target": int},
        pk=("eval_id", "row", "repeat"),
        foreign_keys=its_eval,
    )


def _m005_agents(db: "Database", of_profile: ProfileRestrictions) -> None:
    """Add the column that links a chat to the session of a remote agent."""
    db.table("sessions").add_column("agent", str)


def _m006_eval_answers(db: "Database", of_profile: ProfileRestrictions) -> None:
    """Add columns for an eval row's choices and other parts, and for the answer found in a reply."""
    db.table("eval_cases").add_column("extra", str)
    db.table("eval_results").add_column("extracted", str)


STEPS: list[Callable[["Database", ProfileRestrictions], None]] = [
    _m001_initial,
    _m002_records,
    _m003_folders,
    _m004_evals,
    _m005_agents,
    _m006_eval_answers,
]


def apply(connection: sqlite3.Connection, applied: int, of_profile: ProfileRestrictions) -> None:
    """Upgrade the database to the latest schema, inside the caller's transaction.

    The first `applied` migration steps are skipped, because they have already run.

    `of_profile` returns the rules of a named connection profile, such as "run only in the EU". It is needed
    to convert chats that were saved with schema version 1.
    """
    # This package is slow to import, and is needed only when the schema changes.
    from sqlite_utils import Database

    db = Database(connection, execute_plugins=False)
    for step in STEPS[applied:]:
        step(db, of_profile)
    connection.execute(f"PRAGMA user_version = {len(STEPS)}")
