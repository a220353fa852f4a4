"""Full-text search of saved chats. A query is always treated as plain text, never as query syntax."""

import re
import sqlite3
import unicodedata
from typing import NamedTuple

from claude_tui.model.message import Message
from claude_tui.store.database import Database
from claude_tui.store.rows import read_message
from claude_tui.store.session_filter import FILTER_SQL, NO_FILTER, SessionFilter
from claude_tui.text import one_line, repair_unicode

# Writing systems without spaces are indexed one character at a time, so that a phrase query finds words of
# any length. The same applies to `+` and `#`, so that `c++` and `c#` differ from `c`. A change to this
# pattern needs a migration that rebuilds the index.
_SINGLE_CHARACTER_TOKEN = "([+#\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af\U00020000-\U0003ffff])"
_ACCENT = re.compile("[\u0300-\u036f]")
_TOKEN = re.compile(r"[^\W_]|[+#]")
_SEPARATOR = "\x1f"
_SNIPPET_CHARS = 120
_CHARS_BEFORE_MATCH = 20
_MAX_QUERY_WORDS = 50


class SearchHit(NamedTuple):
    """A message or session title that matches a search."""

    session_id: str
    title: str
    updated_at: float
    message_id: str | None  # None when only the title matched.
    snippet: str


def fold_case_and_accents(text: str) -> str:
    """Return `text` in lower case and without accents, so that comparisons ignore both."""
    if text.isascii():
        return text.lower()
    decomposed = unicodedata.normalize("NFKD", repair_unicode(text).casefold())
    return unicodedata.normalize("NFC", _ACCENT.sub("", decomposed)).casefold()


def _to_index_form(text: str) -> str:
    """Return `text` in the form that the search index uses: in lower case and without accents.

    Some characters are indexed as words by themselves, such as Chinese characters, `+` and `#`. A separator
    is put before and after each of them.
    """
    return re.sub(_SINGLE_CHARACTER_TOKEN, f"{_SEPARATOR}\\1{_SEPARATOR}", fold_case_and_accents(text))


def _searchable_text(message: Message) -> str:
    """Return the text to index for a message, including its thinking and its attachments' names."""
    texts = [message.text]
    for block in message.content:
        key = "name" if block.get("type") == "attachment" else "thinking"
        extra_text = block.get(key)
        if isinstance(extra_text, str):
            texts.append(extra_text)
    return "\n".join(texts)


def index_message(connection: sqlite3.Connection, seq: int, message: Message) -> None:
    """Add a message to the search index, or update it there. `seq` is the message's row number."""
    text = _to_index_form(_searchable_text(message))
    connection.execute("INSERT OR REPLACE INTO search (rowid, text) VALUES (?, ?)", [seq, text])


def search(
    database: Database,
    query: str,
    limit: int | None = 50,
    *,
    only: SessionFilter = NO_FILTER,
    one_per_session: bool = False,
) -> list[SearchHit]:
    """Search the saved chats for titles and messages that contain every word of `query`.

    Matching titles come first, and then matching messages, newest first. A chat's title is left out if a
    matching message was found in that chat.

    If `one_per_session` is true, return only the newest matching message of each chat.
    """
    words = query.replace("\0", " ").split()[:_MAX_QUERY_WORDS]
    if not words:
        return []
    hits = _message_hits(database, words, only, limit, one_per_session)
    matched_session_ids = {hit.session_id for hit in hits}
    titles = [hit for hit in _title_hits(database, words, only) if hit.session_id not in matched_session_ids]
    if limit:
        # Titles may take a fifth of the results, or more if the messages leave room.
        titles = titles[: max(limit // 5, limit - len(hits))]
    return [*titles, *hits][:limit]


def _title_hits(database: Database, words: list[str], only: SessionFilter) -> list[SearchHit]:
    """Return a hit for each session whose title contains all of `words`, newest first."""
    # SQLite can ignore case only in ASCII. So the query filters the ASCII titles, and returns all other
    # titles to be checked below.
    rows = database.rows(
        f"""SELECT id, title, updated_at FROM sessions WHERE {FILTER_SQL}
        AND (instr(lower(title), :word) OR length(title) < length(CAST(title AS BLOB)))""",
        only._asdict() | {"word": fold_case_and_accents(max(words, key=len))},
    )
    for word in map(fold_case_and_accents, words):
        at_word_start = "(?<![a-z0-9])" if word[:1].isalnum() and word.isascii() else ""
        pattern = re.compile(at_word_start + re.escape(word))
        rows = [row for row in rows if pattern.search(fold_case_and_accents(row[1]))]
    return [SearchHit(row[0], row[1], row[2], None, "") for row in sorted(rows, key=lambda row: -row[2])]


def _message_hits(
    database: Database, words: list[str], only: SessionFilter, limit: int | None, one_per_session: bool
) -> list[SearchHit]:
    """Return a hit for each message that contains all of `words`. The newest message comes first.

    Only sessions that pass the filter `only` are searched. A `limit` of None means no limit. If
    `one_per_session` is true, only the newest matching message of each session is returned.
    """
    terms = [_to_index_form(word) for word in words]
    phrases = [_to_fts_phrase(term) for term in terms if _TOKEN.search(term)]
    # The index ignores punctuation, so a word that contains any must also appear literally in the text.
    literals = [term for term in terms if not term.replace(_SEPARATOR, "").isalnum()]
    values = {f"literal{number}": literal for number, literal in enumerate(literals)}
    conditions = []
    if phrases:
        conditions.append("search MATCH :phrases")
    conditions += [f"instr(search.text, :{name})" for name in values]
    if one_per_session:
        seq_column = "max(seq)"
        newest = "GROUP BY session_id ORDER BY max(seq) DESC"
    else:
        seq_column = "seq"
        newest = "ORDER BY search.rowid DESC"
    rows = database.rows(
        f"""SELECT messages.*, title, updated_at FROM messages JOIN sessions ON sessions.id = session_id
        WHERE seq IN (
            SELECT {seq_column} FROM search
            CROSS JOIN messages ON seq = search.rowid CROSS JOIN sessions ON sessions.id = session_id
            WHERE {" AND ".join(conditions)} AND {FILTER_SQL} {newest} LIMIT :limit
        ) ORDER BY seq DESC""",
        values | only._asdict() | {"phrases": " ".join(phrases), "limit": limit or -1},
    )
    return [
        SearchHit(row["session_id"], row["title"], row["updated_at"], row["id"], _make_snippet(row, words[0]))
        for row in rows
    ]


def _to_fts_phrase(term: str) -> str:
    """Return a search term as a quoted phrase for SQLite's full-text search (FTS5).

    A word also matches as a prefix, because the user may still be typing it.
    """
    phrase = '"' + term.replace('"', '""') + '"'
    may_be_unfinished = len(term) > 1 and term[-2:].isalnum()
    return phrase + "*" if may_be_unfinished else phrase


def _make_snippet(row: sqlite3.Row, word: str) -> str:
    """Return a one-line excerpt of the message in `row`, starting shortly before `word`."""
    text = _searchable_text(read_message(row))
    offset = max(0, _find_word(text, word))
    start = max(0, offset - _CHARS_BEFORE_MATCH)
    if start == 0:
        return one_line(text, _SNIPPET_CHARS)
    start = max(start, text.find(" ", start, offset) + 1)  # Start at the beginning of a word if possible.
    return "…" + one_line(text[start:], _SNIPPET_CHARS)


def _find_word(text: str, word: str) -> int:
    """Return the index of `word` in `text`, ignoring case and accents, or -1 if it is not there."""
    folded = fold_case_and_accents(text)
    offset = folded.find(fold_case_and_accents(word))
    if offset <= 0 or len(folded) == len(text):
        return offset
    for position, character in enumerate(text):
        offset -= len(fold_case_and_accents(character))
        if offset < 0:
            return position
    return -1
