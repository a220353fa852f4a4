"""Read an eval's data file, and validate all of it before any request is sent.

These functions read files, so call them off the event loop.
"""

import re
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.evals.dataset.file_formats import OPTIONAL_COLUMNS, DataRow, RowError, parse_rows
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Case, Check
from claude_tui.file_utils import expand_home
from claude_tui.text import one_line, repair_unicode, unix_newlines

MAX_FILE_BYTES = 200_000_000
MAX_ROWS = 200_000
_MAX_ERRORS = 10


class Dataset(NamedTuple):
    """The cases read from a data file, with the file's name and any notices for the user."""

    name: str
    cases: list[Case]
    notices: list[str]


def read_cases(path: Path, template: Template | None, check: Check, rubric: str = "") -> Dataset:
    """Read an eval's test cases from a data file. If `path` is `-`, read from standard input.

    If `template` is given, each prompt is the template filled with a row's values. A row with no grading
    instructions of its own gets `rubric`. Raise `UsageError` if the file or any row is invalid.
    """
    name = "standard input" if str(path) == "-" else one_line(path.name)
    try:
        decoded = decode_text(_read_bytes(path, name), name)
    except NotTextError:
        raise UsageError(f"{name} is not text.", "If it is a spreadsheet, save it as CSV.") from None
    if not decoded.text.strip():
        raise UsageError(f"{name} is empty.")
    prompt_columns = template.referenced_columns if template else ["prompt"]
    notices = [f"{name}: {decoded.note}."] if decoded.note else []
    cases: list[Case] = []
    errors: list[str] = []
    columns: dict[str, Any] = {}

    def record_error(error: RowError) -> None:
        location = f"{name}, row {len(cases) + len(errors) + 1} (line {error.line})"
        errors.append(f"{location}: {error.message} {error.hint}".strip())

    try:
        for record in parse_rows(decoded.text, name, list(dict.fromkeys(prompt_columns)), notices.append):
            columns |= record.values
            try:
                cases.append(_case(len(cases) + 1, record, template, check, rubric))
            except RowError as error:
                record_error(error)
            if len(errors) == _MAX_ERRORS:
                break
            if len(cases) > MAX_ROWS:
                raise UsageError(
                    f"{name} is over the limit of {MAX_ROWS:,} rows.", "Split it into smaller files."
                )
    except RowError as error:
        record_error(error)
    if errors or not cases:
        raise UsageError("\n".join(errors) or f"{name} has no rows.", "Nothing was sent.")
    if template and not columns.keys() & prompt_columns:
        raise UsageError(
            f"{name} has none of the columns that the template uses.",
            f"Columns found: {one_line(', '.join(columns))}.",
        )
    missing = [column for column in dict.fromkeys(prompt_columns) if column not in columns]
    if missing:
        notices.append(
            "These placeholders match no column, so they are sent as written, with their braces: "
            f"{one_line(', '.join(missing))}."
        )
    if check == "words" and any(case.expected.lower() in ("a", "i") for case in cases):
        notices.append(
            "An expected answer of A or I also matches the ordinary word, as in “a good pick”. Use --check "
            "regex for a stricter match."
        )
    unused = [column for column in columns if column not in (*prompt_columns, *OPTIONAL_COLUMNS)]
    if unused:
        notices.append(f"These columns are not used: {one_line(', '.join(unused))}.")
    return Dataset(name, cases, notices)


def _read_bytes(path: Path, name: str) -> bytes:
    """Return the content of a file, a pipe or standard input. Raise UsageError if it is too large."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with expand_home(path).open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Could not read {one_line(str(path), 500)}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(
            f"{name} is over the limit of {MAX_FILE_BYTES // 10**6} MB.", "Split it into smaller files."
        )
    return data


def _case(row: int, record: DataRow, template: Template | None, check: Check, rubric: str) -> Case:
    """Convert `record`, one row of a data file, to a test case. Raise `RowError` if the row is invalid.

    `row` is the row's number. If `template` is given, the prompt is the template filled with the row's
    values. If `check` is "regex", the row's expected answer must be a valid regular expression. A row with no
    grading instructions of its own gets `rubric`.
    """
    required_columns = template.required_columns if template else ["prompt"]
    for column in required_columns:
        if column not in record.values:
            raise RowError(
                record.line,
                f"the column {column} is missing.",
                f"Columns found: {one_line(', '.join(record.values))}.",
            )
    prompt_columns = template.referenced_columns if template else ["prompt"]
    values = {column: _cell_text(record, column) for column in prompt_columns if column in record.values}
    if not any(values.values()):
        raise RowError(record.line, f"there is no text in {' or '.join(values) or 'prompt'}.")
    expected, row_rubric, system = (_cell_text(record, column) for column in OPTIONAL_COLUMNS)
    if "system" in values:  # The template uses this column as data, such as an operating system's name.
        system = ""
    if check == "regex":
        try:
            with warnings.catch_warnings(action="ignore"):
                re.compile(expected)
        except (re.error, OverflowError, RecursionError) as error:
            raise RowError(
                record.line, f"the expected answer is not a valid regular expression ({error})."
            ) from None
    prompt = template.fill(values) if template else values["prompt"]
    return Case(row, prompt, expected, row_rubric or rubric, system)


def _cell_text(record: DataRow, column: str) -> str:
    """Return a cell's value as trimmed text. A multi-line value, such as code, keeps its indentation."""
    value = record.values.get(column)
    if isinstance(value, list | dict):
        raise RowError(record.line, f"the value of {column} must be text, not a list or an object.")
    if value is None:
        text = ""
    elif isinstance(value, bool):
        text = str(value).lower()
    else:
        text = repair_unicode(value)
    text = unix_newlines(text).rstrip()
    is_multiline = "\n" in text.lstrip()
    return text.lstrip("\n") if is_multiline else text.lstrip()
