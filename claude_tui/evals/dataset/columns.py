"""Decide which columns of a data file hold the prompt, the answer and the choices."""

import re
from collections.abc import Sequence
from itertools import takewhile
from string import ascii_lowercase
from typing import NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.data_rows import MISSING, DataRow
from claude_tui.evals.dataset.prompt_template import Template, normalize_column_name
from claude_tui.evals.eval_types import Check
from claude_tui.text import one_line

PROMPT_NAMES = ("prompt", "question", "input", "problem", "query", "messages", "turns")
ANSWER_NAMES = ("expected", "answer", "target", "ideal", "label", "correct", "__expected")
# These count only in a file that has none of the usual names. Of several, the first one wins.
_RARER_ANSWER_NAMES = (
    *("answerkey", "answers", "final_answer", "correct_answer", "expected_answer", "expected_output"),
    *("ground_truth", "solution"),
)
_CHOICE_NAMES = ("choices", "options", "question.choices")
_CONTEXT_NAMES = ("instruction", "context", "passage", "body", "article", "paragraph", "story")
_PROMPTFOO_COLUMN = re.compile(r"__expected\d{0,3}")


class ReadOptions(NamedTuple):
    """The flags that say how to read a data file."""

    template: Template | None = None
    check: Check | None = None
    rubric: str = ""
    expected: str | None = None  # The column that --expected names.
    choices: str | None = None  # The column, or the columns separated by commas, that --choices names.
    columns: Sequence[str] = ()  # The column names of a table that has no header.
    limit: int | None = None
    sample: int | None = None


class Columns(NamedTuple):
    """The columns that an eval uses. Each is a normalized name or a dotted path."""

    prompt: str | None  # None if a template builds the prompt.
    answer: str | None
    choices: tuple[str, ...]  # One column with all the choices, or one column for each.
    assertions: tuple[str, ...]  # The columns with promptfoo assertions.
    check: Check
    # True for a file that is read as earlier releases read it, in which answers are taken as they are
    # written.
    is_literal: bool

    def describe(self, is_graded: bool) -> str:
        parts = [f"Prompt: {self.prompt or 'the template'}"]
        if self.choices:
            parts.append(f"Choices: {', '.join(self.choices)}")
        if self.answer or self.assertions:
            parts.append(f"Answer: {', '.join(filter(None, [self.answer, *self.assertions]))}")
        if is_graded:
            parts.append(f"Check: {self.check}")
        return one_line(". ".join(parts), 400) + "."


def choose_columns(name: str, rows: Sequence[DataRow], options: ReadOptions) -> Columns:
    """Choose the columns of the file called `name`. Raise `UsageError` if the choice is not clear."""
    names = column_names(rows)
    is_recognized = options.template is None and "prompt" not in names
    prompt = None if options.template else "prompt"
    if is_recognized:
        prompt = _choose_prompt(name, rows, names)
    answer = "expected" if "expected" in names else None
    if options.expected is not None:
        answer = _require_column(name, rows, options.expected, "--expected")
    choices: tuple[str, ...] = ()
    if options.choices is not None:
        choices = tuple(_require_column(name, rows, each, "--choices") for each in options.choices.split(","))
    elif is_recognized:
        choices = _choose_choices(name, rows, names)
    if is_recognized and options.expected is None:
        answer = _choose_answer(name, rows, names)
    assertions: tuple[str, ...] = ()
    if answer and (_PROMPTFOO_COLUMN.fullmatch(answer) or answer == "assert"):
        assertions, answer = tuple(filter(_is_promptfoo_column, names)), None
    is_literal = not (is_recognized or options.expected or choices)
    check = options.check or ("words" if is_literal else "answer")
    return Columns(prompt, answer, choices, assertions, check, is_literal)


def column_names(rows: Sequence[DataRow]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.values))


def _is_promptfoo_column(name: str) -> bool:
    return name == "assert" or bool(_PROMPTFOO_COLUMN.fullmatch(name))


def _with_values(rows: Sequence[DataRow], candidates: Sequence[str]) -> list[str]:
    """Return the candidates that have a value in at least one row."""
    return [path for path in candidates if any(row.get(path) not in (MISSING, None, "", []) for row in rows)]


def _columns_found(names: Sequence[str]) -> str:
    return f"Columns found: {one_line(', '.join(names), 400)}."


def _require_column(name: str, rows: Sequence[DataRow], typed: str, flag: str) -> str:
    path = normalize_column_name(typed)
    if all(row.get(path) is MISSING for row in rows):
        raise UsageError(
            f"{flag}: {name} has no column called {one_line(typed)}.", _columns_found(column_names(rows))
        )
    return path


def _choose_prompt(name: str, rows: Sequence[DataRow], names: Sequence[str]) -> str:
    found = _with_values(rows, PROMPT_NAMES) or [each for each in PROMPT_NAMES if each in names][:1]
    if found == ["input"] and "instruction" in names:
        found.insert(0, "instruction")
    if len(found) == 1:
        return (
            "question.stem" if found == ["question"] and _with_values(rows, ["question.stem"]) else found[0]
        )
    if found:
        template = " ".join(f"{{{column}}}" for column in found)
        raise UsageError(
            f"In {name}, the prompt could be the column {' or '.join(found)}.",
            f"Choose with --template, such as --template '{template}', and name the answer with --expected.",
        )
    raise UsageError(
        f"{name} has no column called {', '.join(PROMPT_NAMES[:-1])} or {PROMPT_NAMES[-1]}. "
        f"{_columns_found(names)}",
        "Name the prompt's column with --template '{COLUMN}', and the answer's with --expected.",
    )


def _answer_candidates(rows: Sequence[DataRow], names: Sequence[str]) -> list[str]:
    promptfoo = _with_values(rows, list(filter(_is_promptfoo_column, names)))
    usual = _with_values(rows, [name for name in ANSWER_NAMES if name != "__expected"]) + promptfoo[:1]
    return usual or _with_values(rows, _RARER_ANSWER_NAMES)[:1]


def _choose_answer(name: str, rows: Sequence[DataRow], names: Sequence[str]) -> str | None:
    found = _answer_candidates(rows, names)
    if len(found) > 1:
        raise UsageError(
            f"In {name}, the answer could be the column {' or '.join(found)}.",
            f"Choose one, such as --expected {found[0]}.",
        )
    return found[0] if found else None


def _choice_candidates(rows: Sequence[DataRow], names: Sequence[str]) -> list[tuple[str, ...]]:
    candidates: list[tuple[str, ...]] = [(path,) for path in _with_values(rows, _CHOICE_NAMES)]
    for prefix in ("", "option ", "option_", "option", "choice ", "choice_"):
        count = next((n for n, letter in enumerate(ascii_lowercase) if prefix + letter not in names), 26)
        if count >= (2 if prefix else 3):  # Two columns called A and B are more often data to compare.
            candidates.append(tuple(prefix + letter for letter in ascii_lowercase[:count]))
    for prefix in ("option ", "option_", "option", "choice ", "choice_", "choice"):
        numbered = (f"{prefix}{number}" for number in range(0 if f"{prefix}0" in names else 1, 27))
        if len(columns := tuple(takewhile(names.__contains__, numbered))) > 1:
            candidates.append(columns)
    return candidates


def _choose_choices(name: str, rows: Sequence[DataRow], names: Sequence[str]) -> tuple[str, ...]:
    found = [",".join(columns) for columns in _choice_candidates(rows, names)]
    if len(found) > 1:
        raise UsageError(
            f"In {name}, the choices could be in {' or in '.join(found)}.",
            f"Choose, such as --choices {found[0]}.",
        )
    return tuple(found[0].split(",")) if found else ()


def unused_column_notices(rows: Sequence[DataRow], columns: Columns, template: Template | None) -> list[str]:
    """Return notices that list the columns that are not used, and name the flags that would use them."""
    names = column_names(rows)
    prompt_columns = template.referenced_columns if template else [columns.prompt or ""]
    paths = [*prompt_columns, columns.answer or "", *columns.choices, *columns.assertions, "rubric", "system"]
    used = {*paths, *(path.partition(".")[0] for path in paths)}
    unused = [
        name for name in names if name not in used and not (name == "vars" and _with_values(rows, [name]))
    ]
    if not unused:
        return []
    notices = [f"These columns are not used: {one_line(', '.join(unused), 400)}."]
    answers = [name for name in _answer_candidates(rows, names) if name in unused]
    if answers and not (columns.answer or columns.assertions):
        notices.append(f"To grade the replies against the column {answers[0]}, add --expected {answers[0]}.")
    choices = [each for each in _choice_candidates(rows, names) if each[0] in unused]
    if choices and not columns.choices:
        notices.append(f"To add the choices to each prompt, add --choices {','.join(choices[0])}.")
    context = [name for name in _with_values(rows, _CONTEXT_NAMES) if name in unused]
    if context and columns.prompt and not columns.is_literal:
        choices_flag = f" --choices '{','.join(columns.choices)}'" if columns.choices else ""
        notices.append(
            f"The model will not see the column {context[0]}. If it should, stop now and add --template "
            f"'{{{context[0]}}} {{{columns.prompt}}}' --expected {columns.answer or 'COLUMN'}{choices_flag}."
        )
    return notices
