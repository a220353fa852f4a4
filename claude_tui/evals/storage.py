"""Save and load evals in the history database.

Most of these functions query the database, so call them off the event loop.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.eval_types import Assertion, Case, Eval, Example, Result, ResultKey, Vote
from claude_tui.model.message import Message
from claude_tui.store import Store
from claude_tui.store.rows import SHARED_DETAILS, to_compact_json
from claude_tui.text import repair_unicode

_TABLES = ("eval_cases", "eval_results", "eval_replies", "eval_batches", "eval_votes")
_RESULT_COLUMNS = (*ResultKey._fields, *Result._fields[1:])
_CASE_COLUMNS = ("row", "prompt", "expected", "rubric", "system")  # The other fields are JSON in `extra`.
# Each change gets a higher `seq`, so that a window watching the eval can find what is new.
_SAVE_RESULT = f"""INSERT OR REPLACE INTO eval_results (seq, eval_id, {", ".join(_RESULT_COLUMNS)})
    VALUES ((SELECT coalesce(max(seq), 0) + 1 FROM eval_results), ?,
        {", ".join("?" * len(_RESULT_COLUMNS))})"""
_ONE_REPLY = "eval_id = ? AND row = ? AND target = ? AND repeat = ?"
_PAGE_SIZE = 500
_BOOL_FROM_SQL = {None: None, 0: False, 1: True}


class TaskOutcome(NamedTuple):
    """The data to save after an eval has asked a model to answer one test case, or to grade one answer."""

    result: Result | None  # None if the request was stopped, in which case only its cost is saved.
    # The response. It has several messages if the model used tools.
    messages: Sequence[Message] = ()
    is_from_judge: bool = False  # If true, the cost of the messages is saved but not their content.


@dataclass
class Submission:
    """The local record of a batch. It is saved just before the batch is created on the platform."""

    name: str  # A unique name that is part of the ID of each of its requests.
    is_the_judges: bool  # True if its requests ask the judge for verdicts.
    keys: list[ResultKey]
    size: int  # In bytes.
    sent_at: float
    newest_before: str | None = None  # The ID of the account's newest batch when this one was sent, if known.
    remote_id: str | None = None  # The batch's ID on the platform. None until its creation is confirmed.
    # The IDs of batches that looked like this one but belonged to someone else.
    strangers: list[str] = field(default_factory=list)
    is_stopped: bool = False  # True once the platform has accepted its cancellation.


def add_eval(store: Store, evaluation: Eval, cases: Sequence[Case]) -> None:
    """Save a new eval and its cases."""
    with store.transaction() as connection:
        row = [evaluation.id, evaluation.created_at, to_compact_json(evaluation.to_json())]
        connection.execute("INSERT INTO evals VALUES (?, ?, 0, ?)", row)
        connection.executemany(
            f"INSERT INTO eval_cases (eval_id, {', '.join(_CASE_COLUMNS)}, extra) VALUES (?, ?, "
            "?, ?, ?, ?, ?)",
            ((evaluation.id, *case[: len(_CASE_COLUMNS)], _extra_column(case)) for case in cases),
        )


def _extra_column(case: Case) -> str | None:
    extra = {name: value for name, value in case._asdict().items() if value and name not in _CASE_COLUMNS}
    return to_compact_json(extra) if extra else None


def _read_case(row: Sequence[Any]) -> Case:
    *columns, extra_column = row
    if extra_column is None:
        return Case(*columns)
    extra = json.loads(extra_column)
    return Case(*columns)._replace(
        alternatives=tuple(extra.get("alternatives", ())),
        choices=tuple(extra.get("choices", ())),
        assertions=tuple(Assertion(kind, tuple(values)) for kind, values in extra.get("assertions", ())),
        examples=tuple(Example(*example) for example in extra.get("examples", ())),
        follow_ups=tuple(extra.get("follow_ups", ())),
        source_row=extra.get("source_row"),
    )


def update_eval(store: Store, evaluation: Eval) -> None:
    """Save changes to an eval's configuration, such as the models that it tests or its cost limit."""
    store.rows(
        "UPDATE evals SET plan = ? WHERE id = ?", [to_compact_json(evaluation.to_json()), evaluation.id]
    )


def list_evals(store: Store, id_prefix: str = "", limit: int = -1) -> list[Eval]:
    """Return the evals whose IDs start with `id_prefix`, newest first."""
    sql = "SELECT plan FROM evals WHERE instr(id, ?) = 1 ORDER BY created_at DESC LIMIT ?"
    return [Eval.from_json(json.loads(row[0])) for row in store.rows(sql, [repair_unicode(id_prefix), limit])]


def find_eval(store: Store, name: str) -> Eval:
    """Return the eval whose ID equals or starts with `name`. The name `last` means the newest eval.

    Raise UsageError unless exactly one eval matches.
    """
    if name == "last":
        matches = list_evals(store, limit=1)
    elif name:
        matches = list_evals(store, name)
    else:
        matches = []
    if len(matches) > 1:
        raise UsageError(f"More than one eval has an ID that starts with {name!r}.", "Type more of the ID.")
    if not matches:
        missing = (
            "There are no evals yet." if name == "last" else f"No eval has the ID {repair_unicode(name)!r}."
        )
        raise UsageError(missing, "See `claude-tui eval list`.")
    return matches[0]


def delete_eval(store: Store, eval_id: str) -> None:
    """Permanently delete an eval and its results. The money that the eval spent stays in the usage totals."""
    with store.transaction() as connection:
        for table in _TABLES:
            connection.execute(f"DELETE FROM {table} WHERE eval_id = ?", [eval_id])
        connection.execute("DELETE FROM evals WHERE id = ?", [eval_id])
    store.erase_deleted_data()


def set_cancelled(store: Store, eval_id: str, cancelled: bool) -> None:
    store.rows("UPDATE evals SET cancelled = ? WHERE id = ?", [cancelled, eval_id])


def is_cancelled(store: Store, eval_id: str) -> bool:
    return any(row[0] for row in store.rows("SELECT cancelled FROM evals WHERE id = ?", [eval_id]))


def load_cases(store: Store, eval_id: str, first: int = 1, last: int = 2**62) -> list[Case]:
    """Return the eval's cases from row `first` to row `last`, inclusive."""
    sql = (
        f"SELECT {', '.join(_CASE_COLUMNS)}, extra FROM eval_cases WHERE eval_id = ? AND row BETWEEN ? "
        "AND ? ORDER BY row"
    )
    return [_read_case(row) for row in store.rows(sql, [eval_id, first, last])]


def load_case(store: Store, eval_id: str, row: int) -> Case:
    """Return the eval's test case number `row`, counting from 1.

    Raise `UsageError` if the eval has been deleted.
    """
    matches = load_cases(store, eval_id, row, row)
    if not matches:
        raise UsageError("This eval has been deleted.")
    return matches[0]


def load_prompt_previews(store: Store, eval_id: str) -> list[str]:
    """Return the first 300 characters of each prompt, in row order."""
    sql = "SELECT substr(prompt, 1, 300) FROM eval_cases WHERE eval_id = ? ORDER BY row"
    return [row[0] for row in store.rows(sql, [eval_id])]


def save_outcomes(store: Store, eval_id: str, outcomes: Sequence[TaskOutcome]) -> None:
    """Save the result, reply and cost from each of `outcomes`, all in one database transaction.

    It is safe to save an outcome again: nothing is counted twice.
    """
    with store.transaction() as connection:
        for result, messages, is_from_judge in outcomes:
            for message in messages:
                store.save_spend(message)
            if result is None:
                continue
            connection.execute(_SAVE_RESULT, [eval_id, *result.key, *result[1:]])
            if not is_from_judge:
                row = [eval_id, *result.key, to_compact_json([_as_json(message) for message in messages])]
                connection.execute("INSERT OR REPLACE INTO eval_replies VALUES (?, ?, ?, ?, ?)", row)


def save_results(store: Store, eval_id: str, results: Sequence[Result]) -> None:
    """Save changed results, and leave their replies as they are."""
    with store.transaction() as connection:
        connection.executemany(_SAVE_RESULT, ([eval_id, *result.key, *result[1:]] for result in results))


def _as_json(message: Message) -> dict[str, object]:
    details = {key: value for key, value in message.details.items() if key not in SHARED_DETAILS}
    return {key: value for key, value in vars(message).items() if key != "record"} | {"details": details}


def load_results(store: Store, eval_id: str, after: int = 0) -> tuple[dict[ResultKey, Result], int]:
    """Return a pair: the eval's results that have changed since version `after`, and the newest version.

    A version is a number that grows as results are saved. Pass the returned version as `after` in the next
    call.
    """
    sql = (
        f"SELECT seq, {', '.join(_RESULT_COLUMNS)} FROM eval_results WHERE +eval_id = ? AND seq > "
        "? ORDER BY seq LIMIT ?"
    )
    changed: dict[ResultKey, Result] = {}
    while rows := store.rows(sql, [eval_id, after, _PAGE_SIZE * 10]):
        for _, row, target, repeat, state, is_done, checked, judged, *rest in rows:
            key = ResultKey(row, target, repeat)
            changed[key] = Result(
                key, state, bool(is_done), _BOOL_FROM_SQL[checked], _BOOL_FROM_SQL[judged], *rest
            )
        after = rows[-1][0]
    return changed, after


def count_done(store: Store, eval_id: str) -> int:
    """Count the eval's finished replies. A reply that is still waiting to be graded is not counted."""
    return int(store.rows("SELECT total(is_done) FROM eval_results WHERE eval_id = ?", [eval_id])[0][0])


def load_messages(store: Store, eval_id: str, key: ResultKey) -> list[Message]:
    """Return the messages of one reply in an eval, including any tool results but not the prompt.

    `key` says which reply: it gives the test case, the model and the repeat number.
    """
    rows = store.rows(f"SELECT messages FROM eval_replies WHERE {_ONE_REPLY}", [eval_id, *key])
    return [Message(**fields) for row in rows for fields in json.loads(row[0])]


def iter_cases(store: Store, evaluation: Eval) -> Iterator[Case]:
    """Yield the eval's cases in row order, loading only one page of them into memory at a time."""
    for first in range(1, evaluation.rows + 1, _PAGE_SIZE):
        yield from load_cases(store, evaluation.id, first, first + _PAGE_SIZE - 1)


def with_spend_id(eval_id: str, message: Message, name: str = "") -> Message:
    """Return a copy of `message` with the ID `<eval_id>-<name>`. If `name` is empty, use `message.id` for it.

    Each cost is saved under a message ID. Starting that ID with `eval_id` makes the cost count for the eval.
    """
    return replace(message, id=f"{eval_id}-{name or message.id}")


def load_billed_names(store: Store, eval_id: str) -> set[str]:
    """Return the IDs of the eval's messages whose cost is already saved, without the `<eval_id>-` prefix.

    For a reply that came from the Batches API, the returned ID equals the request's `custom_id`.
    """
    sql = "SELECT message_id FROM spend WHERE message_id > ? AND message_id < ?"
    return {row[0].removeprefix(f"{eval_id}-") for row in store.rows(sql, [f"{eval_id}-", f"{eval_id}."])}


def total_spent(store: Store, eval_id: str) -> float:
    """Return the eval's total cost in dollars, including grading and any stopped or failed requests."""
    sql = "SELECT total(cost_usd) FROM spend WHERE message_id > ? AND message_id < ?"
    return round(float(store.rows(sql, [f"{eval_id}-", f"{eval_id}."])[0][0]), 9)


def load_open_submissions(store: Store, eval_id: str) -> list[Submission]:
    """Return the records of the eval's batches whose results have not been collected yet, oldest first."""
    rows = store.rows(
        "SELECT about FROM eval_batches WHERE eval_id = ? AND is_open ORDER BY rowid", [eval_id]
    )
    saved = (json.loads(row[0]) for row in rows)
    return [Submission(**fields | {"keys": [ResultKey(*key) for key in fields["keys"]]}) for fields in saved]


def has_open_submissions(store: Store, eval_id: str) -> bool:
    """Return True if the eval has a batch whose results have not been collected yet."""
    return bool(store.rows("SELECT 1 FROM eval_batches WHERE eval_id = ? AND is_open LIMIT 1", [eval_id]))


def has_running_batches(store: Store, eval_id: str) -> bool:
    """Return True if the eval has a batch that is neither collected nor canceled.

    This uses only the saved records, and does not ask the platform.
    """
    sql = (
        "SELECT 1 FROM eval_batches WHERE eval_id = ? AND is_open AND json_extract(about, "
        "'$.is_stopped') IS NOT 1"
    )
    return bool(store.rows(sql, [eval_id]))


def save_submission(store: Store, eval_id: str, submission: Submission, *, is_open: bool = True) -> None:
    """Save the details of a batch of requests, so that its results can be collected later.

    Pass `is_open=False` if no more results are expected. The batch is then saved without its list of
    requests.
    """
    fields = dict(vars(submission))
    if not is_open:
        fields["keys"] = []
    about = to_compact_json(fields)
    store.rows(
        "INSERT OR REPLACE INTO eval_batches VALUES (?, ?, ?, ?, ?)",
        [eval_id, submission.name, is_open, submission.remote_id, about],
    )


def known_batch_ids(store: Store) -> set[str]:
    """Return the platform's IDs of all the batches that belong to any saved eval."""
    return {row[0] for row in store.rows("SELECT remote_id FROM eval_batches WHERE remote_id IS NOT NULL")}


def save_vote(store: Store, eval_id: str, cast: Vote) -> None:
    store.rows("INSERT OR REPLACE INTO eval_votes VALUES (?, ?, ?, ?)", [eval_id, *cast])


def load_votes(store: Store, eval_id: str) -> list[Vote]:
    return [
        Vote(*row)
        for row in store.rows("SELECT row, repeat, target FROM eval_votes WHERE eval_id = ?", [eval_id])
    ]
