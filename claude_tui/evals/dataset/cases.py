"""A file of cases, checked whole before anything is sent. Everything here blocks."""

import re
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.evals.dataset.file_formats import BESIDE_THE_PROMPT, DataRow, RowError, records_in
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Case, Check
from claude_tui.file_utils import expanded
from claude_tui.text import one_line, unix_newlines, well_formed

MOST_BYTES = 200_000_000
MOST_ROWS = 200_000
_MOST_FAULTS = 10


class Dataset(NamedTuple):
    name: str
    cases: list[Case]
    notices: list[str]


def read_cases(path: Path, template: Template | None, check: Check, rubric: str = "") -> Dataset:
    """`rubric` is for the rows that have none."""
    name = "standard input" if str(path) == "-" else one_line(path.name)
    try:
        decoded = decode_text(_bytes_of(path, name), name)
    except NotTextError:
        raise UsageError(f"{name} is not text.", "Save a spreadsheet as CSV.") from None
    if not decoded.text.strip():
        raise UsageError(f"{name} is empty.")
    used = template.may_use if template else ["prompt"]
    notices = [f"{name}: {decoded.note}."] if decoded.note else []
    cases: list[Case] = []
    faults: list[str] = []
    columns: dict[str, Any] = {}

    def note(fault: RowError) -> None:
        place = f"{name}, row {len(cases) + len(faults) + 1} (line {fault.line})"
        faults.append(f"{place}: {fault.message} {fault.hint}".strip())

    try:
        for record in records_in(decoded.text, name, list(dict.fromkeys(used)), notices.append):
            columns |= record.values
            try:
                cases.append(_case(len(cases) + 1, record, template, check, rubric))
            except RowError as fault:
                note(fault)
            if len(faults) == _MOST_FAULTS:
                break
            if len(cases) > MOST_ROWS:
                raise UsageError(f"{name} is over the limit of {MOST_ROWS:,} rows.", "Split it.")
    except RowError as fault:
        note(fault)
    if faults or not cases:
        raise UsageError("\n".join(faults) or f"{name} has no rows.", "Nothing was sent.")
    if template and not columns.keys() & used:
        raise UsageError(
            f"{name} has no column that the template names.", f"It has: {one_line(', '.join(columns))}."
        )
    if missing := [place for place in dict.fromkeys(used) if place not in columns]:
        notices.append(
            f"These are no columns, so they are sent in their braces: {one_line(', '.join(missing))}."
        )
    if check == "words" and any(case.expected.lower() in ("a", "i") for case in cases):
        notices.append(
            "An expected A or I is also found as a word, as in “a good pick”. --check regex can be stricter."
        )
    if unused := [column for column in columns if column not in (*used, *BESIDE_THE_PROMPT)]:
        notices.append(f"These columns are not used: {one_line(', '.join(unused))}.")
    return Dataset(name, cases, notices)


def _bytes_of(path: Path, name: str) -> bytes:
    """A pipe will do too."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(MOST_BYTES + 1)
        else:
            with expanded(path).open("rb") as file:
                data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Could not read {one_line(str(path), 500)}: {error.strerror}.") from None
    if len(data) > MOST_BYTES:
        raise UsageError(f"{name} is over the limit of {MOST_BYTES // 10**6} MB.", "Split it.")
    return data


def _case(row: int, record: DataRow, template: Template | None, check: Check, rubric: str) -> Case:
    for column in template.needs if template else ["prompt"]:
        if column not in record.values:
            raise RowError(
                record.line, f"it has no {column}.", f"It has: {one_line(', '.join(record.values))}."
            )
    columns = [column for column in (template.may_use if template else ["prompt"]) if column in record.values]
    values = {column: _text(record, column) for column in columns}
    if not any(values.values()):
        raise RowError(record.line, f"its {' and '.join(values) or 'prompt'} is empty.")
    expected, own_rubric, system = (_text(record, column) for column in BESIDE_THE_PROMPT)
    if "system" in values:  # the template takes it as data, such as an operating system's name
        system = ""
    if check == "regex":
        try:
            with warnings.catch_warnings(action="ignore"):
                re.compile(expected)
        except (re.error, OverflowError, RecursionError) as error:
            raise RowError(record.line, f"its expected is not a regular expression ({error}).") from None
    return Case(
        row, template.fill(values) if template else values["prompt"], expected, own_rubric or rubric, system
    )


def _text(record: DataRow, column: str) -> str:
    """Indentation stays where there are several lines, as in code."""
    value = record.values.get(column)
    if isinstance(value, list | dict):
        raise RowError(record.line, f"its {column} is a list or an object, and must be text.")
    text = "" if value is None else str(value).lower() if isinstance(value, bool) else well_formed(value)
    text = unix_newlines(text).rstrip()
    return text.lstrip("\n") if "\n" in text.lstrip() else text.lstrip()
