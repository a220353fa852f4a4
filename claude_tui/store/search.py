"""Full-text search of saved chats. A query is always treated as plain text, never as query syntax."""

import json
import re
import sqlite3
import unicodedata
from collections import Counter
from itertools import islice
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
_CHARS_AROUND_MATCH = 600
_MAX_QUERY_WORDS = 50
_ROWS_PER_HIT = 20
_MARKUP = (
    r"(?m)(?P<gap>^ {0,8}(?:`{3,9}|~{3,9})[\w+-]{0,20}|^[ |:-]{3,200}$|(?<!\|)\|(?!\|))"  # Fences and tables.
    r"|^ {0,8}(?:#{1,6}|[>*+-]) "  # Headings, quotes and bullets.
    r"|`|\*\*|~~|(?<![\w*])\*(?=\w)|(?<=\w)\*(?![\w*])"  # Inline code and emphasis.
    r"|!?\[(?=[^][\n]{1,200}\]\()|\]\([^()\s]{0,400}\)"  # The parts of a link around its text.
)


class SearchHit(NamedTuple):
    """A message or session title that matches a search."""

    session_id: str
    title: str
    updated_at: float
    message_id: str | None  # None when only the title matched.
    snippet: str
    match_count: int = 0  # The number of the chat's messages that match.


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
) -> list[SearchHit]:
    """Return one hit for each saved chat whose title, or one of whose messages, has every word of `query`.

    Chats that match only by their title come first. The others are ordered by their newest matching message.
    """
    words = query.replace("\0", " ").split()[:_MAX_QUERY_WORDS]
    if not words:
        return []
    hits = _message_hits(database, words, only, limit)
    title_hits = _title_hits(database, words, only)
    # Titles may take a fifth of the results, or more if the messages leave room.
    shown_hits = hits[: limit - limit // 5] if limit else hits
    shown_ids = {hit.session_id for hit in shown_hits}
    spare_hits = {hit.session_id: hit for hit in hits[len(shown_hits) :]}
    titles = [spare_hits.pop(hit.session_id, hit) for hit in title_hits if hit.session_id not in shown_ids]
    if limit:
        titles = titles[: limit - len(shown_hits)]
    return [*titles, *shown_hits, *spare_hits.values()][:limit]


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
    database: Database, words: list[str], only: SessionFilter, limit: int | None
) -> list[SearchHit]:
    """Return a hit for the newest matching message of each chat, for at most `limit` chats."""
    condition, values = _match_condition(words)
    matches_sql = f"FROM search CROSS JOIN messages ON seq = search.rowid WHERE {condition}"
    # A common word is in most messages, so read only as many of the newest matches as are needed.
    row_limit = limit * _ROWS_PER_HIT if limit else -1
    while True:
        rows = database.rows(
            f"""SELECT seq, session_id {matches_sql}
            AND EXISTS (SELECT 1 FROM sessions WHERE sessions.id = session_id AND {FILTER_SQL})
            ORDER BY search.rowid DESC LIMIT :limit""",
            values | only._asdict() | {"limit": row_limit},
        )
        newest_by_session: dict[str, int] = {}
        for seq, session_id in rows:
            newest_by_session.setdefault(session_id, seq)
        has_all_matches = len(rows) != row_limit
        if has_all_matches or len(newest_by_session) >= (limit or 0):
            break
        row_limit *= _ROWS_PER_HIT
    newest = dict(islice(newest_by_session.items(), limit))
    if not has_all_matches:
        # The `+` stops SQLite from repeating the full-text search for each of these messages.
        rows = database.rows(
            f"""WITH listed AS
                (SELECT seq FROM messages WHERE session_id IN (SELECT value FROM json_each(:ids)))
            SELECT seq, session_id {matches_sql}
            AND search.rowid >= (SELECT min(seq) FROM listed) AND +search.rowid IN listed""",
            values | {"ids": json.dumps(list(newest))},
        )
    counts = Counter(session_id for _, session_id in rows)
    rows = database.rows(
        """SELECT messages.*, title, updated_at FROM messages JOIN sessions ON sessions.id = session_id
        WHERE seq IN (SELECT value FROM json_each(:seqs)) ORDER BY seq DESC""",
        {"seqs": json.dumps(list(newest.values()))},
    )
    return [
        SearchHit(
            row["session_id"],
            row["title"],
            row["updated_at"],
            row["id"],
            _make_snippet(row, words[0]),
            counts[row["session_id"]],
        )
        for row in rows
    ]


def _match_condition(words: list[str]) -> tuple[str, dict[str, object]]:
    """Return the SQL condition for messages that contain all of `words`, and its named parameters."""
    terms = [_to_index_form(word) for word in words]
    phrases = [_to_fts_phrase(term) for term in terms if _TOKEN.search(term)]
    # The index ignores punctuation, so a word that contains any must also appear literally in the text.
    literals = [term for term in terms if not term.replace(_SEPARATOR, "").isalnum()]
    values: dict[str, object] = {f"literal{number}": literal for number, literal in enumerate(literals)}
    conditions = []
    if phrases:
        conditions.append("search MATCH :phrases")
    conditions += [f"instr(search.text, :{name})" for name in values]
    return " AND ".join(conditions), values | {"phrases": " ".join(phrases)}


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
    nearby = max(0, find_word(text, word) - _CHARS_AROUND_MATCH)
    text = text[nearby : nearby + 2 * _CHARS_AROUND_MATCH]
    without_markup = re.sub(_MARKUP, lambda markup: " " if markup["gap"] else "", text)
    # The markup stays if the word occurs only inside it, for example in a link's address.
    is_only_in_markup = find_word(without_markup, word) < 0 and find_word(text, word) >= 0
    if not is_only_in_markup:
        text = without_markup
    offset = max(0, find_word(text, word))
    start = max(0, offset - _CHARS_BEFORE_MATCH)
    if start == 0:
        return one_line(text, _SNIPPET_CHARS)
    start = max(start, text.find(" ", start, offset) + 1)  # Start at the beginning of a word if possible.
    return "…" + one_line(text[start:], _SNIPPET_CHARS)


def find_word(text: str, word: str) -> int:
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
