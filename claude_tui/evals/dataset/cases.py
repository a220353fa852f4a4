"""Turn the rows of an eval's data file into test cases, and validate them before any request is sent.

These functions read files, so call them off the event loop.
"""

import heapq
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.dataset import choices as choice_reader
from claude_tui.evals.dataset import file_formats, promptfoo
from claude_tui.evals.dataset.chat_prompts import ChatPrompt, read_prompt
from claude_tui.evals.dataset.choices import AnswerForm, Choices
from claude_tui.evals.dataset.columns import (
    Columns,
    ReadOptions,
    choose_columns,
    column_names,
    unused_column_notices,
)
from claude_tui.evals.dataset.data_rows import MISSING, DataRow, RowError
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Case, Check
from claude_tui.evals.grading.statements import final_answer_of_solution
from claude_tui.text import one_line, sha256_hex

MAX_ROWS = 200_000
_MAX_ERRORS = 10
# With --limit or --sample, the columns are still chosen from this many rows, so that the flag does not
# change how a row is read.
_ROWS_TO_INSPECT = 1000


class Dataset(NamedTuple):
    """The cases read from a data file, with the file's name and any notices for the user."""

    name: str
    cases: list[Case]
    notices: list[str]
    check: Check = "words"
    columns: str = ""  # A sentence that says which columns and which check were chosen.


def read_cases(path: Path, options: ReadOptions) -> Dataset:
    """Read an eval's test cases from a data file. Raise `UsageError` if the file or a row is invalid."""
    name = file_formats.file_name(path)
    notices: list[str] = []
    inspected, chosen, read_error = _select_rows(
        name, file_formats.read_rows(path, options, notices.append), options
    )
    if not chosen:
        raise UsageError(read_error or f"{name} has no rows.", "Nothing was sent.")
    columns = choose_columns(name, inspected, options)
    if options.template:
        notices += _template_notices(name, options.template, inspected)
    forms = _answer_forms(inspected, columns)
    cases: list[Case] = []
    errors: list[str] = []
    for number, row in chosen:
        try:
            case = _to_case(len(cases) + 1, row, columns, forms, options)
            cases.append(case._replace(source_row=number) if options.sample else case)
        except RowError as error:
            errors.append(_describe_error(name, number, error))
            if len(errors) == _MAX_ERRORS:
                break
    if errors or read_error:
        raise UsageError("\n".join([*errors, read_error]).strip(), "Nothing was sent.")
    if columns.check == "words" and any(case.expected.lower() in ("a", "i") for case in cases):
        notices.append(
            "An expected answer of A or I also matches the ordinary word, as in “a good pick”. To grade only "
            "the final answer, use --check answer."
        )
    notices += _answer_notices(cases, forms)
    notices += unused_column_notices(inspected, columns, options.template)
    is_graded = any(case.is_checked for case in cases)
    return Dataset(name, cases, notices, columns.check, columns.describe(is_graded))


def _answer_notices(cases: Sequence[Case], forms: Sequence[AnswerForm]) -> list[str]:
    notices = []
    unanswered = sum(not (case.is_checked or case.rubric) for case in cases)
    if 0 < unanswered < len(cases):
        notices.append(f"No answer is given for {unanswered:,} of the rows, so they will not be graded.")
    if "position" in forms:
        notices.append("The answers count the choices from 1, and are read in that way.")
    elif "index" in forms and not any("A" in case.accepted_answers for case in cases):
        notices.append("The answers are read as counting the choices from 0, although none of them is 0.")
    return notices


def _select_rows(
    name: str, rows: Iterator[DataRow], options: ReadOptions
) -> tuple[list[DataRow], list[tuple[int, DataRow]], str]:
    """Return the rows to choose the columns from, the numbered rows to run, and any reading error."""
    first_rows: list[DataRow] = []
    error_text = ""

    def numbered() -> Iterator[tuple[int, DataRow]]:
        nonlocal error_text
        number = 0
        try:
            for number, row in enumerate(rows, 1):
                if number <= _ROWS_TO_INSPECT:
                    first_rows.append(row)
                yield number, row
        except RowError as error:
            if not options.limit or number < options.limit:
                error_text = _describe_error(name, number + 1, error)

    if options.sample:
        # A hash of the row's number is the same on every machine, and a larger sample contains a smaller one.
        chosen = heapq.nsmallest(options.sample, numbered(), key=lambda pair: sha256_hex(b"%d" % pair[0]))
        chosen.sort(key=lambda pair: pair[0])
    else:
        limit = min(options.limit or MAX_ROWS + 1, MAX_ROWS + 1)
        chosen = list(islice(numbered(), max(limit, _ROWS_TO_INSPECT)))[:limit]
    if len(chosen) > MAX_ROWS:
        raise UsageError(f"{name} is over the limit of {MAX_ROWS:,} rows.", "Use --limit N or --sample N.")
    return [*first_rows, *(row for number, row in chosen if number > _ROWS_TO_INSPECT)], chosen, error_text


def _describe_error(name: str, number: int, error: RowError) -> str:
    line = f" (line {error.line})" if error.line else ""
    return f"{name}, row {number}{line}: {error.message} {error.hint}".strip()


def _template_notices(name: str, template: Template, rows: Sequence[DataRow]) -> list[str]:
    referenced = list(dict.fromkeys(template.referenced_columns))
    missing = [column for column in referenced if all(row.get(column) is MISSING for row in rows)]
    if missing == referenced:
        raise UsageError(
            f"{name} has none of the columns that the template uses.",
            f"Columns found: {one_line(', '.join(column_names(rows)))}.",
        )
    if not missing:
        return []
    return [
        "These placeholders match no column, so they are sent as written, with their braces: "
        f"{one_line(', '.join(missing))}."
    ]


def _answer_forms(rows: Sequence[DataRow], columns: Columns) -> list[AnswerForm]:
    if not (columns.choices and columns.answer):
        return ["label"]
    readable = []
    for row in rows:
        with suppress(RowError):  # The error is reported if the row is one that runs.
            readable.append((choice_reader.read_choices(row, columns.choices), _read_answers(row, columns)))
    has_numbers = any(choice_reader.is_number(row.get(columns.answer)) for row in rows)
    return choice_reader.usable_answer_forms(readable, has_numbers)


def _to_case(
    number: int, row: DataRow, columns: Columns, forms: Sequence[AnswerForm], options: ReadOptions
) -> Case:
    """Convert one row of a data file to the test case with this number. Raise `RowError` if it is invalid."""
    if columns.assertions:
        promptfoo.check_variables(row)
    prompt = _read_row_prompt(row, columns, options.template)
    expectations = promptfoo.read_expectations(row, columns.assertions)
    answers = _read_answers(row, columns) or ([expectations.answer] if expectations.answer else [])
    if not columns.answer and not columns.assertions and prompt.final_reply:
        answers = [prompt.final_reply]
    choices = choice_reader.read_choices(row, columns.choices) if columns.choices else Choices()
    turns = [prompt.prompt, *prompt.follow_ups]
    if choices.texts:
        turns[-1] += f"\n\n{choices.as_lines()}"
        answers = [choice_reader.answer_letter(row, choices, answer, forms) for answer in answers]
    elif not columns.is_literal and columns.check != "regex":
        answers = [final_answer_of_solution(answer) for answer in answers]
    patterns = [each.values[0] for each in expectations.assertions if each.kind.endswith("regex")]
    for pattern in [*patterns, *(answers if columns.check == "regex" else ())]:
        if problem := regex_problem(pattern):
            raise RowError(row.line, f"the expected answer is not a valid regular expression ({problem}).")
    # A template may use the column "system" as data, such as the name of an operating system.
    is_system_data = options.template and "system" in options.template.referenced_columns
    return Case(
        number,
        turns[0],
        answers[0] if answers else "",
        row.text("rubric") or expectations.rubric or options.rubric,
        "\n\n".join(filter(None, ["" if is_system_data else row.text("system"), prompt.system])),
        tuple(answers[1:]),
        choices.texts,
        expectations.assertions,
        prompt.examples,
        tuple(turns[1:]),
    )


def _read_row_prompt(row: DataRow, columns: Columns, template: Template | None) -> ChatPrompt:
    required = template.required_columns if template else [columns.prompt or ""]
    for column in required:
        if row.get(column) is MISSING:
            found = f"Columns found: {one_line(', '.join(row.values))}."
            raise RowError(row.line, f"the column {column} is missing.", found)
    if template:
        values = {
            path: row.text(path) for path in template.referenced_columns if row.get(path) is not MISSING
        }
        if not any(values.values()):
            raise RowError(row.line, f"there is no text in {' or '.join(values) or 'prompt'}.")
        return ChatPrompt(template.fill(values))
    prompt = read_prompt(row, required[0], is_literal=required[0] == "prompt")
    if not prompt.prompt:
        raise RowError(row.line, f"there is no text in {required[0]}.")
    return prompt


def _read_answers(row: DataRow, columns: Columns) -> list[str]:
    """Return the acceptable answers of a row."""
    if not columns.answer:
        return []
    value = row.get(columns.answer)
    if not columns.is_literal and columns.check != "regex":
        parsed = row.structured(columns.answer)
        # "['a', 'b']" lists two answers, but "[2, 3]" may be an interval.
        if parsed and isinstance(parsed, list) and all(type(item) is str for item in parsed):
            value = parsed
    if isinstance(value, list) and len(value) > 1:
        if columns.choices and {str(item).lower() for item in value} in ({"0", "1"}, {"false", "true"}):
            # The list has an entry for each choice, which says whether that choice is correct.
            value = [index for index, item in enumerate(value) if str(item).lower() in ("1", "true")]
        elif columns.prompt == "turns" and columns.answer == "reference":  # MT-Bench has one for each turn.
            value = value[-1]
    texts = [row.as_text(item, columns.answer) for item in (value if isinstance(value, list) else [value])]
    return list(dict.fromkeys(filter(None, texts)))


def regex_problem(pattern: str) -> str | None:
    """Return the reason why a regular expression is invalid, or None if it is valid."""
    try:
        with warnings.catch_warnings(action="ignore"):
            re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        return str(error)
    return None
