"""Full-text search. What is typed is text, never query syntax."""

import re
import sqlite3
import unicodedata
from typing import NamedTuple

from claude_tui.model.message import Message
from claude_tui.store.database import Database
from claude_tui.store.rows import read_message
from claude_tui.store.session_filter import CONDITION, EVERYTHING, SessionFilter
from claude_tui.text import one_line, well_formed

# Scripts without spaces are indexed a character at a time, so a phrase query finds words of any length.
# `+` and `#` likewise, so that `c++` and `c#` are not just `c`. A change here needs a re-indexing migration.
_OWN_TOKEN = "([+#\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af\U00020000-\U0003ffff])"
_ACCENT = re.compile("[\u0300-\u036f]")
_TOKEN = re.compile(r"[^\W_]|[+#]")
_SEPARATOR = "\x1f"
_SNIPPET, _LEAD_IN = 120, 20
_MOST_WORDS = 50


class SearchHit(NamedTuple):
    session_id: str
    title: str
    updated_at: float
    message_id: str | None  # None when only the title matched
    snippet: str


def fold(text: str) -> str:
    """`text` without letter case or accents."""
    if text.isascii():
        return text.lower()
    decomposed = unicodedata.normalize("NFKD", well_formed(text).casefold())
    return unicodedata.normalize("NFC", _ACCENT.sub("", decomposed)).casefold()


def _indexed(text: str) -> str:
    return re.sub(_OWN_TOKEN, f"{_SEPARATOR}\\1{_SEPARATOR}", fold(text))


def _searchable(message: Message) -> str:
    extras = (
        block.get("name" if block.get("type") == "attachment" else "thinking") for block in message.content
    )
    return "\n".join([message.text, *(extra for extra in extras if isinstance(extra, str))])


def index(connection: sqlite3.Connection, seq: int, message: Message) -> None:
    text = _indexed(_searchable(message))
    connection.execute("INSERT OR REPLACE INTO search (rowid, text) VALUES (?, ?)", [seq, text])


def search(
    database: Database,
    query: str,
    limit: int | None = 50,
    *,
    only: SessionFilter = EVERYTHING,
    one_a_session: bool = False,
) -> list[SearchHit]:
    """Messages that hold every word of `query`, newest first, after the sessions whose title alone does."""
    words = query.replace("\0", " ").split()[:_MOST_WORDS]
    if not words:
        return []
    hits = _message_hits(database, words, only, limit, one_a_session)
    found = {hit.session_id for hit in hits}
    titles = [hit for hit in _title_hits(database, words, only) if hit.session_id not in found]
    return [*titles[: limit and max(limit // 5, limit - len(hits))], *hits][:limit]


def _title_hits(database: Database, words: list[str], only: SessionFilter) -> list[SearchHit]:
    # SQLite folds only ASCII, so it sifts the ASCII titles and leaves the others to `fold`.
    rows = database.rows(
        f"""SELECT id, title, updated_at FROM sessions WHERE {CONDITION}
        AND (instr(lower(title), :word) OR length(title) < length(CAST(title AS BLOB)))""",
        vars(only) | {"word": fold(max(words, key=len))},
    )
    for word in map(fold, words):
        at_word_start = "(?<![a-z0-9])" if word[:1].isalnum() and word.isascii() else ""
        pattern = re.compile(at_word_start + re.escape(word))
        rows = [row for row in rows if pattern.search(fold(row[1]))]
    return [SearchHit(row[0], row[1], row[2], None, "") for row in sorted(rows, key=lambda row: -row[2])]


def _message_hits(
    database: Database, words: list[str], only: SessionFilter, limit: int | None, one_a_session: bool
) -> list[SearchHit]:
    terms = [_indexed(word) for word in words]
    phrases = [_phrase(term) for term in terms if _TOKEN.search(term)]
    # The index knows no punctuation, so a word that has some must also stand in the text as typed.
    literals = [term for term in terms if not term.replace(_SEPARATOR, "").isalnum()]
    values = {f"literal{number}": literal for number, literal in enumerate(literals)}
    conditions = ["search MATCH :phrases"] if phrases else []
    conditions += [f"instr(search.text, :{name})" for name in values]
    newest = "GROUP BY session_id ORDER BY max(seq) DESC" if one_a_session else "ORDER BY search.rowid DESC"
    rows = database.rows(
        f"""SELECT messages.*, title, updated_at FROM messages JOIN sessions ON sessions.id = session_id
        WHERE seq IN (
            SELECT {"max(seq)" if one_a_session else "seq"} FROM search
            CROSS JOIN messages ON seq = search.rowid CROSS JOIN sessions ON sessions.id = session_id
            WHERE {" AND ".join(conditions)} AND {CONDITION} {newest} LIMIT :limit
        ) ORDER BY seq DESC""",
        values | vars(only) | {"phrases": " ".join(phrases), "limit": limit or -1},
    )
    return [
        SearchHit(row["session_id"], row["title"], row["updated_at"], row["id"], _snippet(row, words[0]))
        for row in rows
    ]


def _phrase(term: str) -> str:
    """A quoted FTS5 phrase. A word matches as a prefix, since the user may still be typing it."""
    still_typing = len(term) > 1 and term[-2:].isalnum()
    return '"' + term.replace('"', '""') + '"' + ("*" if still_typing else "")


def _snippet(row: sqlite3.Row, word: str) -> str:
    text = _searchable(read_message(row))
    at = max(0, _locate(text, word))
    start = max(0, at - _LEAD_IN)
    start = start and max(start, text.find(" ", start, at) + 1)
    return ("…" if start else "") + one_line(text[start:], _SNIPPET)


def _locate(text: str, word: str) -> int:
    """Where `word` stands in `text`, whatever the case and accents; -1 if it does not."""
    folded = fold(text)
    at = folded.find(fold(word))
    if at <= 0 or len(folded) == len(text):
        return at
    for position, character in enumerate(text):
        at -= len(fold(character))
        if at < 0:
            return position
    return -1
