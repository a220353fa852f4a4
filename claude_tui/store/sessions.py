"""Reading and writing sessions, messages and attachments."""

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
    share,
)
from claude_tui.store.session_filter import CONDITION, EVERYTHING, SessionFilter
from claude_tui.text import one_line, well_formed

DRAFT_PREFIX = "draft:"


class Store(Database):
    def sessions(self, only: SessionFilter = EVERYTHING, *, limit: int = -1) -> list[Session]:
        """Pinned sessions first, then the most recent."""
        rows = self.rows(
            f"SELECT * FROM sessions WHERE {CONDITION} ORDER BY pinned DESC, updated_at DESC LIMIT :limit",
            vars(only) | {"limit": limit},
        )
        return [read_session(row) for row in rows]

    def values_in_use(self, column: Literal["model", "profile", "folder"]) -> list[str]:
        rows = self.rows(f"SELECT DISTINCT {column} FROM sessions WHERE {column} IS NOT NULL ORDER BY 1")
        return [row[0] for row in rows]

    def session(self, name: str) -> Session:
        """The session with this ID or unique start of one; `last` is the most recent."""
        if name == "last":
            rows = self.rows(
                "SELECT * FROM sessions WHERE deleted_at IS NULL ORDER BY updated_at DESC LIMIT 1"
            )
            if not rows:
                raise UsageError("There is no saved session yet.")
        else:
            name = well_formed(name)
            rows = self.rows(
                "SELECT * FROM sessions WHERE id >= ? AND id < ? ORDER BY id LIMIT 2",
                [name, name + "\U0010ffff"],
            )
        if not rows or not name:
            raise UsageError(f"No session has the ID {name!r}.", "See `claude-tui sessions list`.")
        if len(rows) > 1 and rows[0]["id"] != name:
            raise UsageError(f"Several session IDs start with {name!r}.", "Give more of the ID.")
        return read_session(rows[0])

    def chats_of_agents(self) -> dict[str, str]:
        """Each one's ID, by that of its agent's session."""
        rows = self.rows(
            "SELECT json_extract(agent, '$.session_id'), id FROM sessions WHERE agent IS NOT NULL"
        )
        return {row[0]: row[1] for row in rows}

    def uploads_only_of(self, session_ids: Collection[str]) -> dict[str, str]:
        """The account of each file, by its ID, that these sessions have uploaded and no other one uses."""
        rows = self.rows(
            """SELECT session_id, upload.key, upload.value
            FROM messages, json_each(details, '$.uploads') AS upload
            WHERE role = 'user' AND instr(details, '"uploads"')
            UNION SELECT sessions.id, upload.key, upload.value
            FROM sessions, json_each(agent, '$.queued') AS prompt,
                json_each(prompt.value, '$.details.uploads') AS upload
            WHERE agent IS NOT NULL"""
        )
        shared = {file_id for session_id, _, file_id in rows if session_id not in session_ids}
        return {file_id: key.partition("/")[0] for _, key, file_id in rows if file_id not in shared}

    def messages(self, session_id: str) -> list[Message]:
        @cache
        def shared(sha256: str) -> Any:
            return json.loads(self.rows("SELECT json FROM shared_texts WHERE sha256 = ?", [sha256])[0][0])

        messages, late_ids = [], set()
        for row in self.rows("SELECT * FROM messages WHERE session_id = ? ORDER BY seq", [session_id]):
            messages.append(message := read_message(row))
            if message.details.keys() & SHARED_DETAILS:  # Only the first release kept these in the row.
                late_ids.add(message.id)
            for key in SHARED_DETAILS:
                if sha256 := row[f"{key}_sha256"]:
                    message.details[key] = shared(sha256)
        if late_ids:
            from claude_tui.store import migrate_version_1

            with self.transaction() as connection:
                migrate_version_1.convert_late_rows(connection, session_id, late_ids, self._of_profile)
            return self.messages(session_id)
        # An import may have removed the message from which an open window then went on.
        known = {None, *(message.id for message in messages)}
        for previous, message in pairwise(messages):
            if message.parent_id not in known:
                message.parent_id = previous.id
        return messages

    def has_message(self, session_id: str, message_id: str) -> bool:
        return bool(
            self.rows("SELECT 1 FROM messages WHERE session_id = ? AND id = ?", [session_id, message_id])
        )

    def blob(self, sha256: str) -> bytes | None:
        rows = self.rows("SELECT data FROM blobs WHERE sha256 = ?", [sha256])
        return rows[0][0] if rows else None

    def chat(self, session: Session) -> Chat:
        rows = self.rows(
            "SELECT sha256, data FROM blob_uses JOIN blobs USING (sha256) WHERE session_id = ?", [session.id]
        )
        return Chat(session, self.messages(session.id), {row[0]: row[1] for row in rows})

    def add_chat(self, chat: Chat) -> Literal["added", "extended", "unchanged"]:
        """Store what is new in `chat`. Messages that are already there stay as they are."""
        session = chat.session
        with self.transaction() as connection:
            created = _insert(connection, "sessions", session_row(session), "ON CONFLICT DO NOTHING")
            rows = self.rows("SELECT id FROM messages WHERE session_id = ?", [session.id])
            known = {row[0] for row in rows}
            fresh = [message for message in chat.messages if message.id not in known]
            for message in fresh:
                if message.parent_id is not None and message.parent_id not in known:
                    raise UsageError(f"Message {message.id} comes before its parent {message.parent_id}.")
                if message.id in known:
                    raise UsageError(f"Two messages have the ID {message.id}.")
                known.add(message.id)
                cut_off = message.status == "streaming"
                self.save_message(replace(message, status="interrupted") if cut_off else message)
            held = attachment_hashes(chat.messages)
            self.add_blobs(
                session.id, {sha256: data for sha256, data in chat.blobs.items() if sha256 in held}
            )
            if fresh and not created:
                connection.execute(
                    "UPDATE sessions SET leaf_id = ?, updated_at = ? WHERE id = ? AND updated_at <= ?",
                    [session.leaf_id, session.updated_at, session.id, session.updated_at],
                )
        return "added" if created else "extended" if fresh else "unchanged"

    def add_blobs(self, session_id: str, blobs: Mapping[str, bytes]) -> None:
        with self.transaction() as connection:
            for sha256, data in blobs.items():
                connection.execute("INSERT OR IGNORE INTO blobs VALUES (?, ?)", [sha256, data])
                connection.execute("INSERT OR IGNORE INTO blob_uses VALUES (?, ?)", [session_id, sha256])

    def save_message(self, message: Message) -> None:
        """One that is there already keeps its record, which another window may have changed."""
        row = message_row(message)
        with self.transaction() as connection:
            for key in SHARED_DETAILS:
                row[f"{key}_sha256"] = (
                    share(connection, message.details[key]) if key in message.details else None
                )
            changes = ", ".join(f"{name} = excluded.{name}" for name in row if name != "record")
            _insert(connection, "messages", row, f"ON CONFLICT (session_id, id) DO UPDATE SET {changes}")
            (seq,) = connection.execute(
                "SELECT seq FROM messages WHERE session_id = :session_id AND id = :id", row
            ).fetchone()
            search.index(connection, seq, message)
            self.save_spend(message)

    def rearrange(self, session_id: str, messages: Sequence[Message]) -> None:
        """Keep only these of a session's saved messages, in this order and with these parents."""
        with self.transaction() as connection:
            seqs = dict(connection.execute("SELECT id, seq FROM messages WHERE session_id = ?", [session_id]))
            kept = [seqs.pop(message.id) for message in messages]
            connection.executemany("DELETE FROM messages WHERE seq = ?", zip(seqs.values()))
            # They trade the numbers that they have, so that the chat keeps its place in searches.
            moves = [each for each in zip(sorted(kept), kept, messages, strict=True) if each[0] != each[1]]
            connection.executemany(
                "DELETE FROM search WHERE rowid = ?", zip([*seqs.values(), *(old for _, old, _ in moves)])
            )
            connection.executemany(
                "UPDATE messages SET seq = -seq WHERE seq = ?", [each[1:2] for each in moves]
            )
            for new, old, message in moves:
                connection.execute("UPDATE messages SET seq = ? WHERE seq = ?", [new, -old])
                search.index(connection, new, message)
            connection.executemany(
                "UPDATE messages SET parent_id = ? WHERE session_id = ? AND id = ?",
                [(message.parent_id, session_id, message.id) for message in messages],
            )

    def save_spend(self, message: Message) -> None:
        if message.platform and message.usage:  # a fork's copy has the same ID, so it counts once
            usage = message.usage | ({} if message.status == "complete" else {"incomplete": True})
            with self.transaction() as connection:
                connection.execute(
                    """INSERT OR REPLACE INTO spend
                    VALUES (:id, :created_at, :platform, :profile, :model, :usage, :cost_usd)""",
                    message_row(replace(message, content=[], details={}, usage=usage)),
                )

    def save_records(self, session_id: str, records: Mapping[str, RestrictionRecord]) -> None:
        """By message ID."""
        values = [(record_column(record), session_id, id_) for id_, record in records.items()]
        with self.transaction() as connection:
            connection.executemany("UPDATE messages SET record = ? WHERE session_id = ? AND id = ?", values)

    def save_changes(self, before: Session, after: Session) -> None:
        """Only what differs is written, so that another window's changes survive."""
        if after.comparisons != before.comparisons:
            stored = self.rows("SELECT * FROM sessions WHERE id = ?", [after.id])
            merged = {each.id: each for row in stored for each in read_session(row).comparisons}
            unchanged = {each.id: each for each in before.comparisons}
            merged |= {each.id: each for each in after.comparisons if each != unchanged.get(each.id)}
            for dropped in unchanged.keys() - {each.id for each in after.comparisons}:
                merged.pop(dropped, None)
            after = replace(after, comparisons=list(merged.values()))
        old = session_row(before)
        self._update(
            after.id, {name: value for name, value in session_row(after).items() if value != old[name]}
        )

    def rename(self, session_id: str, title: str) -> None:
        if not (line := one_line(title)):
            raise UsageError("The title is empty.")
        self._update(session_id, {"title": line})

    def set_pinned(self, session_id: str, pinned: bool) -> None:
        self._update(session_id, {"pinned": pinned})

    def set_draft(self, session_id: str, text: str) -> None:
        self._update(session_id, {"draft": well_formed(text)})

    def delete(self, session_id: str) -> None:
        """Until it is purged, it can be restored."""
        self._update(session_id, {"deleted_at": time.time()})

    def restore(self, session_id: str) -> None:
        self._update(session_id, {"deleted_at": None})

    def _update(self, session_id: str, columns: Json) -> None:
        if columns:
            assignments = ", ".join(f"{name} = ?" for name in columns)
            with self.transaction() as connection:
                connection.execute(
                    f"UPDATE sessions SET {assignments} WHERE id = ?", [*columns.values(), session_id]
                )

    def purge(self, session_ids: Iterable[str]) -> None:
        """Remove sessions for good: from the tables, the search index, free pages and the log."""
        with self.transaction() as connection:
            for key in ([session_id] for session_id in session_ids):
                connection.execute(
                    "DELETE FROM search WHERE rowid IN (SELECT seq FROM messages WHERE session_id = ?)", key
                )
                connection.execute("DELETE FROM messages WHERE session_id = ?", key)
                connection.execute("DELETE FROM blob_uses WHERE session_id = ?", key)
                connection.execute("DELETE FROM sessions WHERE id = ?", key)
                connection.execute("DELETE FROM draft_files WHERE draft = ?", key)
                self.set_state(DRAFT_PREFIX + key[0], None)
            connection.execute("DELETE FROM blobs WHERE sha256 NOT IN (SELECT sha256 FROM blob_uses)")
            connection.execute(
                """DELETE FROM shared_texts WHERE sha256 NOT IN (
                    SELECT system_sha256 FROM messages WHERE system_sha256 IS NOT NULL
                    UNION SELECT tools_sha256 FROM messages WHERE tools_sha256 IS NOT NULL
                )"""
            )
            connection.execute("INSERT INTO search (search) VALUES ('rebuild')")
        self.erase_what_is_deleted()

    def recent_prompts(self, limit: int = 200) -> list[str]:
        """What the user typed, newest first."""
        rows = self.rows(
            """SELECT messages.* FROM messages CROSS JOIN sessions ON sessions.id = session_id
            WHERE role = 'user' AND deleted_at IS NULL ORDER BY seq DESC LIMIT ?""",
            [limit],
        )
        typed = (read_message(row) for row in rows)
        texts = (message.text for message in typed if "summary_of" not in message.details)
        return list(dict.fromkeys(filter(None, texts)))

    def state(self, key: str) -> Any:
        """A small remembered value, such as the draft of a new chat; None if there is none."""
        rows = self.rows("SELECT value FROM state WHERE key = ?", [key])
        return json.loads(rows[0][0]) if rows else None

    def set_state(self, key: str, value: Any) -> None:
        with self.transaction() as connection:
            connection.execute("DELETE FROM state WHERE key = ?", [key])
            if value is not None:
                connection.execute("INSERT INTO state VALUES (?, ?)", [key, json.dumps(value)])


def _insert(connection: sqlite3.Connection, table: str, row: Json, on_conflict: str) -> bool:
    places = ", ".join(f":{name}" for name in row)
    sql = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({places}) {on_conflict}"
    return connection.execute(sql, row).rowcount > 0
