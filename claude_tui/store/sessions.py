"""Reads and writes sessions (saved chats), their messages and their attachments."""

import json
import sqlite3
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, Literal

from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.model.message import Message, attachment_hashes
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Chat, Session
from claude_tui.store import search
from claude_tui.store.database import Database
from claude_tui.store.rows import (
    SHARED_DETAILS,
    message_row,
    read_message,
    read_session,
    record_column,
    session_row,
    store_shared_text,
)
from claude_tui.store.session_filter import FILTER_SQL, NO_FILTER, SessionFilter
from claude_tui.text import one_line, repair_unicode

DRAFT_PREFIX = "draft:"


class Store(Database):
    """The history database, with queries for sessions, messages and attachments.

    Every method does blocking I/O, so call them off the event loop.
    """

    def sessions(self, only: SessionFilter = NO_FILTER, *, limit: int = -1) -> list[Session]:
        """Return the sessions that match the filter `only`. A `limit` of -1 means no limit.

        Pinned sessions come first. After that, the most recently updated ones come first.
        """
        rows = self.rows(
            f"SELECT * FROM sessions WHERE {FILTER_SQL} ORDER BY pinned DESC, updated_at DESC LIMIT :limit",
            only._asdict() | {"limit": limit},
        )
        return [read_session(row) for row in rows]

    def titles(self) -> list[tuple[str, str, float]]:
        """Return the ID, title and time of the last change of each chat that is not deleted, newest first."""
        rows = self.rows(
            "SELECT id, title, updated_at FROM sessions WHERE deleted_at IS NULL ORDER BY updated_at DESC"
        )
        return [(row[0], row[1], row[2]) for row in rows]

    def values_in_use(self, column: Literal["model", "profile", "folder"]) -> list[str]:
        """Return the distinct models, profiles or folders that saved sessions use, in sorted order."""
        rows = self.rows(f"SELECT DISTINCT {column} FROM sessions WHERE {column} IS NOT NULL ORDER BY 1")
        return [row[0] for row in rows]

    def session(self, name: str) -> Session:
        """Return the saved session whose ID equals `name` or starts with `name`.

        If `name` is "last", return the most recently updated session. Raise `UsageError` if no session
        matches, or if `name` is ambiguous.
        """
        if name == "last":
            rows = self.rows(
                "SELECT * FROM sessions WHERE deleted_at IS NULL ORDER BY updated_at DESC LIMIT 1"
            )
            if not rows:
                raise UsageError("There are no saved chats yet.")
        else:
            name = repair_unicode(name)
            rows = self.rows(
                "SELECT * FROM sessions WHERE id >= ? AND id < ? ORDER BY id LIMIT 2",
                [name, name + "\U0010ffff"],
            )
        if not rows or not name:
            raise UsageError(f"No chat has the ID {name!r}.", "See `claude-tui sessions list`.")
        if len(rows) > 1 and rows[0]["id"] != name:
            raise UsageError(f"Several chat IDs start with {name!r}.", "Type more characters of the ID.")
        return read_session(rows[0])

    def chat_ids_by_agent_session(self) -> dict[str, str]:
        """Return a mapping from the ID of each remote agent session to the ID of its local chat."""
        rows = self.rows(
            "SELECT json_extract(agent, '$.session_id'), id FROM sessions WHERE agent IS NOT NULL"
        )
        return {row[0]: row[1] for row in rows}

    def uploads_used_only_by(self, session_ids: Collection[str]) -> dict[str, str]:
        """Return the uploaded files that only the sessions in `session_ids` use.

        The result maps each file ID to a string that identifies the account that holds the file.
        """
        rows = self.rows(
            """SELECT session_id, upload.key, upload.value
            FROM messages, json_each(details, '$.uploads') AS upload
            WHERE role = 'user' AND instr(details, '"uploads"')
            UNION SELECT sessions.id, upload.key, upload.value
            FROM sessions, json_each(agent, '$.queued') AS prompt,
                json_each(prompt.value, '$.details.uploads') AS upload
            WHERE agent IS NOT NULL"""
        )
        used_elsewhere = {file_id for session_id, _, file_id in rows if session_id not in session_ids}
        return {file_id: key.partition("/")[0] for _, key, file_id in rows if file_id not in used_elsewhere}

    def messages(self, session_id: str) -> list[Message]:
        """Return all messages of a session, in their stored order.

        Any message that is still in the first release's format is converted and saved first.
        """

        @cache
        def load_shared_text(sha256: str) -> Any:
            return json.loads(self.rows("SELECT json FROM shared_texts WHERE sha256 = ?", [sha256])[0][0])

        messages = []
        unconverted_ids = set()
        for row in self.rows("SELECT * FROM messages WHERE session_id = ? ORDER BY seq", [session_id]):
            message = read_message(row)
            messages.append(message)
            if message.details.keys() & SHARED_DETAILS:  # Only the first release kept these in the row.
                unconverted_ids.add(message.id)
            for key in SHARED_DETAILS:
                if sha256 := row[f"{key}_sha256"]:
                    message.details[key] = load_shared_text(sha256)
        if unconverted_ids:
            from claude_tui.store import migrate_version_1

            with self.transaction() as connection:
                migrate_version_1.convert_late_rows(
                    connection, session_id, unconverted_ids, self._profile_restrictions
                )
            return self.messages(session_id)
        # An import may have removed a message that an open window later used as a parent.
        known_ids = {None, *(message.id for message in messages)}
        for previous, message in pairwise(messages):
            if message.parent_id not in known_ids:
                message.parent_id = previous.id
        return messages

    def has_message(self, session_id: str, message_id: str) -> bool:
        return bool(
            self.rows("SELECT 1 FROM messages WHERE session_id = ? AND id = ?", [session_id, message_id])
        )

    def blob(self, sha256: str) -> bytes | None:
        """Return the bytes of the attachment with this hash, or None if it is not stored."""
        rows = self.rows("SELECT data FROM blobs WHERE sha256 = ?", [sha256])
        return rows[0][0] if rows else None

    def chat(self, session: Session) -> Chat:
        """Return a session together with all of its messages and attachment data."""
        rows = self.rows(
            "SELECT sha256, data FROM blob_uses JOIN blobs USING (sha256) WHERE session_id = ?", [session.id]
        )
        return Chat(session, self.messages(session.id), {row[0]: row[1] for row in rows})

    def add_chat(self, chat: Chat) -> Literal["added", "extended", "unchanged"]:
        """Save the parts of `chat` that are not stored yet. Stored messages are left unchanged.

        Return "added" if the session is new, "extended" if it existed and gained messages, and otherwise
        "unchanged".
        """
        session = chat.session
        with self.transaction() as connection:
            created = _insert(connection, "sessions", session_row(session), "ON CONFLICT DO NOTHING")
            rows = self.rows("SELECT id FROM messages WHERE session_id = ?", [session.id])
            known_ids = {row[0] for row in rows}
            new_messages = [message for message in chat.messages if message.id not in known_ids]
            for message in new_messages:
                if message.parent_id is not None and message.parent_id not in known_ids:
                    raise UsageError(f"Message {message.id} comes before its parent {message.parent_id}.")
                if message.id in known_ids:
                    raise UsageError(f"Two messages have the ID {message.id}.")
                known_ids.add(message.id)
                if message.status == "streaming":
                    self.save_message(replace(message, status="interrupted"))
                else:
                    self.save_message(message)
            used_hashes = attachment_hashes(chat.messages)
            self.add_blobs(
                session.id, {sha256: data for sha256, data in chat.blobs.items() if sha256 in used_hashes}
            )
            if new_messages and not created:
                connection.execute(
                    "UPDATE sessions SET leaf_id = ?, updated_at = ? WHERE id = ? AND updated_at <= ?",
                    [session.leaf_id, session.updated_at, session.id, session.updated_at],
                )
        if created:
            return "added"
        return "extended" if new_messages else "unchanged"

    def add_blobs(self, session_id: str, blobs: Mapping[str, bytes]) -> None:
        """Store the bytes of attachments, and record that the session `session_id` uses them.

        `blobs` maps each attachment's SHA-256 hash to its bytes.
        """
        with self.transaction() as connection:
            for sha256, data in blobs.items():
                connection.execute("INSERT OR IGNORE INTO blobs VALUES (?, ?)", [sha256, data])
                connection.execute("INSERT OR IGNORE INTO blob_uses VALUES (?, ?)", [session_id, sha256])

    def save_message(self, message: Message) -> None:
        """Insert or update a message, together with its search index entry and its cost.

        An update does not change the message's saved restrictions, such as "run only in the EU". Use
        `save_message_restrictions` to change those.
        """
        row = message_row(message)
        with self.transaction() as connection:
            for key in SHARED_DETAILS:
                if key in message.details:
                    row[f"{key}_sha256"] = store_shared_text(connection, message.details[key])
                else:
                    row[f"{key}_sha256"] = None
            # `record` holds the restrictions. Skip it: another running claude-tui may have changed it.
            changes = ", ".join(f"{name} = excluded.{name}" for name in row if name != "record")
            _insert(connection, "messages", row, f"ON CONFLICT (session_id, id) DO UPDATE SET {changes}")
            (seq,) = connection.execute(
                "SELECT seq FROM messages WHERE session_id = :session_id AND id = :id", row
            ).fetchone()
            search.index_message(connection, seq, message)
            self.save_spend(message)

    def rearrange_messages(self, session_id: str, messages: Sequence[Message]) -> None:
        """Give a session's saved messages the order and the parent IDs that they have in `messages`.

        Saved messages of the session that are not in `messages` are deleted.
        """
        with self.transaction() as connection:
            seqs = dict(connection.execute("SELECT id, seq FROM messages WHERE session_id = ?", [session_id]))
            kept_seqs = [seqs.pop(message.id) for message in messages]
            connection.executemany("DELETE FROM messages WHERE seq = ?", zip(seqs.values()))
            # The messages exchange their existing row numbers, so the chat keeps its place in search results.
            moves = [
                (new_seq, old_seq, message)
                for new_seq, old_seq, message in zip(sorted(kept_seqs), kept_seqs, messages, strict=True)
                if new_seq != old_seq
            ]
            connection.executemany(
                "DELETE FROM search WHERE rowid = ?",
                zip([*seqs.values(), *(old_seq for _, old_seq, _ in moves)]),
            )
            connection.executemany(
                "UPDATE messages SET seq = -seq WHERE seq = ?", [(old_seq,) for _, old_seq, _ in moves]
            )
            for new_seq, old_seq, message in moves:
                connection.execute("UPDATE messages SET seq = ? WHERE seq = ?", [new_seq, -old_seq])
                search.index_message(connection, new_seq, message)
            connection.executemany(
                "UPDATE messages SET parent_id = ? WHERE session_id = ? AND id = ?",
                [(message.parent_id, session_id, message.id) for message in messages],
            )

    def save_spend(self, message: Message) -> None:
        """Save a reply's token counts and cost in the table that tracks spending.

        Do nothing if the message has no token counts or names no platform.
        """
        # A copy of the message in a forked chat has the same ID, so the cost is counted only once.
        if message.platform and message.usage:
            usage = message.usage
            if message.status != "complete":
                usage = usage | {"incomplete": True}
            with self.transaction() as connection:
                connection.execute(
                    """INSERT OR REPLACE INTO spend
                    VALUES (:id, :created_at, :platform, :profile, :model, :usage, :cost_usd)""",
                    message_row(replace(message, content=[], details={}, usage=usage)),
                )

    def save_message_restrictions(self, session_id: str, records: Mapping[str, RestrictionRecord]) -> None:
        """Replace the restrictions, such as "run only in the EU", that are saved with a session's messages.

        `records` maps message IDs to their new restrictions. A request that includes a message must obey that
        message's restrictions.
        """
        values = [(record_column(record), session_id, id_) for id_, record in records.items()]
        with self.transaction() as connection:
            connection.executemany("UPDATE messages SET record = ? WHERE session_id = ? AND id = ?", values)

    def save_changes(self, before: Session, after: Session) -> None:
        """Save the fields of a session that differ between `before` and `after`.

        Other fields are not written, so that changes made by another running claude-tui are not lost.
        """
        if after.comparisons != before.comparisons:
            stored = self.rows("SELECT * FROM sessions WHERE id = ?", [after.id])
            merged = {saved.id: saved for row in stored for saved in read_session(row).comparisons}
            original = {comparison.id: comparison for comparison in before.comparisons}
            for comparison in after.comparisons:
                if comparison != original.get(comparison.id):
                    merged[comparison.id] = comparison
            for dropped in original.keys() - {comparison.id for comparison in after.comparisons}:
                merged.pop(dropped, None)
            after = replace(after, comparisons=list(merged.values()))
        old_row = session_row(before)
        self._update(
            after.id, {name: value for name, value in session_row(after).items() if value != old_row[name]}
        )

    def rename(self, session_id: str, title: str) -> None:
        if not (line := one_line(title)):
            raise UsageError("The title is empty.")
        self._update(session_id, {"title": line})

    def set_pinned(self, session_id: str, pinned: bool) -> None:
        self._update(session_id, {"pinned": pinned})

    def set_draft(self, session_id: str, text: str) -> None:
        self._update(session_id, {"draft": repair_unicode(text)})

    def delete(self, session_id: str) -> None:
        """Mark a session as deleted. It can be restored until `purge` deletes it permanently."""
        self._update(session_id, {"deleted_at": time.time()})

    def restore(self, session_id: str) -> None:
        """Undo the deletion of a session. This cannot bring back a session that was deleted permanently."""
        self._update(session_id, {"deleted_at": None})

    def _update(self, session_id: str, columns: Json) -> None:
        """Set the given columns in a session's row."""
        if columns:
            assignments = ", ".join(f"{name} = ?" for name in columns)
            with self.transaction() as connection:
                connection.execute(
                    f"UPDATE sessions SET {assignments} WHERE id = ?", [*columns.values(), session_id]
                )

    def purge(self, session_ids: Iterable[str]) -> None:
        """Delete sessions permanently.

        Their text is also erased from the search index, and from SQLite's free pages and write-ahead log.
        """
        with self.transaction() as connection:
            for session_id in session_ids:
                parameters = [session_id]
                connection.execute(
                    "DELETE FROM search WHERE rowid IN (SELECT seq FROM messages WHERE session_id = ?)",
                    parameters,
                )
                connection.execute("DELETE FROM messages WHERE session_id = ?", parameters)
                connection.execute("DELETE FROM blob_uses WHERE session_id = ?", parameters)
                connection.execute("DELETE FROM sessions WHERE id = ?", parameters)
                connection.execute("DELETE FROM draft_files WHERE draft = ?", parameters)
                self.set_state(DRAFT_PREFIX + session_id, None)
            connection.execute("DELETE FROM blobs WHERE sha256 NOT IN (SELECT sha256 FROM blob_uses)")
            connection.execute(
                """DELETE FROM shared_texts WHERE sha256 NOT IN (
                    SELECT system_sha256 FROM messages WHERE system_sha256 IS NOT NULL
                    UNION SELECT tools_sha256 FROM messages WHERE tools_sha256 IS NOT NULL
                )"""
            )
            connection.execute("INSERT INTO search (search) VALUES ('rebuild')")
        self.erase_deleted_data()

    def recent_prompts(self, limit: int = 200) -> list[str]:
        """Return the distinct prompts that the user typed most recently, newest first."""
        rows = self.rows(
            """SELECT messages.* FROM messages CROSS JOIN sessions ON sessions.id = session_id
            WHERE role = 'user' AND deleted_at IS NULL ORDER BY seq DESC LIMIT ?""",
            [limit],
        )
        prompts = (read_message(row) for row in rows)
        texts = (message.text for message in prompts if "summary_of" not in message.details)
        return list(dict.fromkeys(filter(None, texts)))

    def get_state(self, key: str) -> Any:
        """Return the small value saved under `key`, such as the draft of a new chat, or None."""
        rows = self.rows("SELECT value FROM state WHERE key = ?", [key])
        return json.loads(rows[0][0]) if rows else None

    def set_state(self, key: str, value: Any) -> None:
        """Save a small JSON value under `key`. A value of None deletes the key."""
        with self.transaction() as connection:
            connection.execute("DELETE FROM state WHERE key = ?", [key])
            if value is not None:
                connection.execute("INSERT INTO state VALUES (?, ?)", [key, json.dumps(value)])


def _insert(connection: sqlite3.Connection, table: str, row: Json, on_conflict: str) -> bool:
    """Insert a row with the given ON CONFLICT clause, and return True if a row was written."""
    placeholders = ", ".join(f":{name}" for name in row)
    sql = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({placeholders}) {on_conflict}"
    return connection.execute(sql, row).rowcount > 0
