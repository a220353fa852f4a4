"""Evals in the history's database. Everything here blocks."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.eval_types import Case, Eval, Result, ResultKey, Vote
from claude_tui.model.message import Message
from claude_tui.store import Store
from claude_tui.store.rows import SHARED_DETAILS, dumped
from claude_tui.text import well_formed

_TABLES = ("eval_cases", "eval_results", "eval_replies", "eval_batches", "eval_votes")
_RESULT_COLUMNS = (*ResultKey._fields, *Result._fields[1:])
_ONE_REPLY = "eval_id = ? AND row = ? AND target = ? AND repeat = ?"
_PAGE = 500
_FLAGS = {None: None, 0: False, 1: True}


class TaskOutcome(NamedTuple):
    """What one request came to, or the several of one turn."""

    result: Result | None  # None if it was stopped, and only its cost counts
    messages: Sequence[Message] = ()
    is_the_judges: bool = False  # so its messages are paid for, and not kept


@dataclass
class Submission:
    """A batch, from just before it is created."""

    name: str  # in each of its requests' IDs
    is_the_judges: bool
    keys: list[ResultKey]
    size: int  # in bytes
    sent_at: float
    newest_before: str | None = None  # the account's newest batch at that time, if that could be seen
    remote_id: str | None = None  # None until the platform has confirmed it
    strangers: list[str] = field(default_factory=list)  # batches that looked like it, and were another's
    is_stopped: bool = False  # the platform has taken its cancellation


def add(store: Store, evaluation: Eval, cases: Sequence[Case]) -> None:
    with store.transaction() as connection:
        row = [evaluation.id, evaluation.created_at, dumped(evaluation.to_json())]
        connection.execute("INSERT INTO evals VALUES (?, ?, 0, ?)", row)
        connection.executemany(
            f"INSERT INTO eval_cases (eval_id, {', '.join(Case._fields)}) VALUES (?, ?, ?, ?, ?, ?)",
            ((evaluation.id, *case) for case in cases),
        )


def update(store: Store, evaluation: Eval) -> None:
    store.rows("UPDATE evals SET plan = ? WHERE id = ?", [dumped(evaluation.to_json()), evaluation.id])


def every_eval(store: Store, id_start: str = "", limit: int = -1) -> list[Eval]:
    """The newest first."""
    sql = "SELECT plan FROM evals WHERE instr(id, ?) = 1 ORDER BY created_at DESC LIMIT ?"
    return [Eval.from_json(json.loads(row[0])) for row in store.rows(sql, [well_formed(id_start), limit])]


def find(store: Store, name: str) -> Eval:
    """By its ID or the start of one; `last` is the newest."""
    found = every_eval(store, limit=1) if name == "last" else every_eval(store, name) if name else []
    if len(found) > 1:
        raise UsageError(f"Several evals' IDs start with {name!r}.", "Give more of the ID.")
    if not found:
        missing = "There is no eval yet." if name == "last" else f"No eval has the ID {well_formed(name)!r}."
        raise UsageError(missing, "See `claude-tui eval list`.")
    return found[0]


def delete(store: Store, eval_id: str) -> None:
    """Its spend stays, as a purged session's does."""
    with store.transaction() as connection:
        for table in _TABLES:
            connection.execute(f"DELETE FROM {table} WHERE eval_id = ?", [eval_id])
        connection.execute("DELETE FROM evals WHERE id = ?", [eval_id])
    store.erase_what_is_deleted()


def set_cancelled(store: Store, eval_id: str, cancelled: bool) -> None:
    store.rows("UPDATE evals SET cancelled = ? WHERE id = ?", [cancelled, eval_id])


def is_cancelled(store: Store, eval_id: str) -> bool:
    return any(row[0] for row in store.rows("SELECT cancelled FROM evals WHERE id = ?", [eval_id]))


def cases(store: Store, eval_id: str, first: int = 1, last: int = 2**62) -> list[Case]:
    sql = (
        f"SELECT {', '.join(Case._fields)} FROM eval_cases WHERE eval_id = ? AND row BETWEEN ? "
        "AND ? ORDER BY row"
    )
    return [Case(*row) for row in store.rows(sql, [eval_id, first, last])]


def case(store: Store, eval_id: str, row: int) -> Case:
    if not (found := cases(store, eval_id, row, row)):
        raise UsageError("This eval has been deleted.")
    return found[0]


def starts_of_prompts(store: Store, eval_id: str) -> list[str]:
    sql = "SELECT substr(prompt, 1, 300) FROM eval_cases WHERE eval_id = ? ORDER BY row"
    return [row[0] for row in store.rows(sql, [eval_id])]


def keep(store: Store, eval_id: str, findings: Sequence[TaskOutcome]) -> None:
    """All or nothing. Keeping one twice changes nothing."""
    columns, places = ", ".join(_RESULT_COLUMNS), ", ".join("?" * len(_RESULT_COLUMNS))
    with store.transaction() as connection:
        for result, messages, is_the_judges in findings:
            for message in messages:
                store.save_spend(message)
            if result is None:
                continue
            # Each change gets a higher `seq`, by which a window that watches finds what is new.
            connection.execute(
                f"""INSERT OR REPLACE INTO eval_results (seq, eval_id, {columns})
                VALUES ((SELECT coalesce(max(seq), 0) + 1 FROM eval_results), ?, {places})""",
                [eval_id, *result.key, *result[1:]],
            )
            if not is_the_judges:
                row = [eval_id, *result.key, dumped([_as_json(message) for message in messages])]
                connection.execute("INSERT OR REPLACE INTO eval_replies VALUES (?, ?, ?, ?, ?)", row)


def _as_json(message: Message) -> dict[str, object]:
    details = {key: value for key, value in message.details.items() if key not in SHARED_DETAILS}
    return {key: value for key, value in vars(message).items() if key != "record"} | {"details": details}


def results(store: Store, eval_id: str, after: int = 0) -> tuple[dict[ResultKey, Result], int]:
    """Those that have changed since `after`, and what to pass as that next time."""
    sql = (
        f"SELECT seq, {', '.join(_RESULT_COLUMNS)} FROM eval_results WHERE +eval_id = ? AND seq > "
        "? ORDER BY seq LIMIT ?"
    )
    found: dict[ResultKey, Result] = {}
    while rows := store.rows(sql, [eval_id, after, _PAGE * 10]):
        for _, row, target, repeat, state, is_done, checked, judged, *rest in rows:
            key = ResultKey(row, target, repeat)
            found[key] = Result(key, state, bool(is_done), _FLAGS[checked], _FLAGS[judged], *rest)
        after = rows[-1][0]
    return found, after


def done(store: Store, eval_id: str) -> int:
    return int(store.rows("SELECT total(is_done) FROM eval_results WHERE eval_id = ?", [eval_id])[0][0])


def messages(store: Store, eval_id: str, key: ResultKey) -> list[Message]:
    """All that followed the prompt."""
    rows = store.rows(f"SELECT messages FROM eval_replies WHERE {_ONE_REPLY}", [eval_id, *key])
    return [Message(**each) for row in rows for each in json.loads(row[0])]


def by_row(store: Store, evaluation: Eval) -> Iterator[Case]:
    """A few at a time, however many there are."""
    for first in range(1, evaluation.rows + 1, _PAGE):
        yield from cases(store, evaluation.id, first, first + _PAGE - 1)


def paid_for(eval_id: str, message: Message, name: str = "") -> Message:
    """With an ID that tells the table of spend which eval it belongs to."""
    return replace(message, id=f"{eval_id}-{name or message.id}")


def names_paid_for(store: Store, eval_id: str) -> set[str]:
    """Return the names, as given to `paid_for`, of the replies whose cost has been saved."""
    sql = "SELECT message_id FROM spend WHERE message_id > ? AND message_id < ?"
    return {row[0].removeprefix(f"{eval_id}-") for row in store.rows(sql, [f"{eval_id}-", f"{eval_id}."])}


def spent(store: Store, eval_id: str) -> float:
    """On everything: the judge, and requests that were stopped or failed, too."""
    sql = "SELECT total(cost_usd) FROM spend WHERE message_id > ? AND message_id < ?"
    return round(float(store.rows(sql, [f"{eval_id}-", f"{eval_id}."])[0][0]), 9)


def open_submissions(store: Store, eval_id: str) -> list[Submission]:
    rows = store.rows(
        "SELECT about FROM eval_batches WHERE eval_id = ? AND is_open ORDER BY rowid", [eval_id]
    )
    saved = (json.loads(row[0]) for row in rows)
    return [Submission(**each | {"keys": [ResultKey(*key) for key in each["keys"]]}) for each in saved]


def has_open_submissions(store: Store, eval_id: str) -> bool:
    return bool(store.rows("SELECT 1 FROM eval_batches WHERE eval_id = ? AND is_open LIMIT 1", [eval_id]))


def has_running_batches(store: Store, eval_id: str) -> bool:
    """As far as is known."""
    sql = (
        "SELECT 1 FROM eval_batches WHERE eval_id = ? AND is_open AND json_extract(about, "
        "'$.is_stopped') IS NOT 1"
    )
    return bool(store.rows(sql, [eval_id]))


def save_submission(store: Store, eval_id: str, submission: Submission, *, is_open: bool = True) -> None:
    about = dumped(vars(submission) | ({} if is_open else {"keys": []}))
    store.rows(
        "INSERT OR REPLACE INTO eval_batches VALUES (?, ?, ?, ?, ?)",
        [eval_id, submission.name, is_open, submission.remote_id, about],
    )


def known_batches(store: Store) -> set[str]:
    """Of every eval."""
    return {row[0] for row in store.rows("SELECT remote_id FROM eval_batches WHERE remote_id IS NOT NULL")}


def vote(store: Store, eval_id: str, cast: Vote) -> None:
    store.rows("INSERT OR REPLACE INTO eval_votes VALUES (?, ?, ?, ?)", [eval_id, *cast])


def votes(store: Store, eval_id: str) -> list[Vote]:
    return [
        Vote(*row)
        for row in store.rows("SELECT row, repeat, target FROM eval_votes WHERE eval_id = ?", [eval_id])
    ]
