"""Read promptfoo's assertions, from the `__expected` columns of a table or from `assert` lists."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from claude_tui.evals.dataset.data_rows import DataRow, RowError
from claude_tui.evals.eval_types import Assertion
from claude_tui.evals.grading.assertions import CHECKS
from claude_tui.text import one_line

_RUBRIC_KINDS = ("llm-rubric", "grade")
# Text that starts with one of these is an assertion that is not supported. Any other text is an answer.
_OTHER_KINDS = re.compile(
    r"fn|eval|javascript|python|ruby|file|webhook|similar(:\w+)?|levenshtein|latency|cost|bleu|gleu|meteor|pi"
    r"|classifier|moderation|guardrails|factuality|perplexity|promptfoo|word-count|finish-reason|answer-relevance"
    r"|select-best|max-score|g-eval|assert-set|tool-call-f1|search-rubric|conversation-relevance|skill-used"
    r"|(is|contains|context|model-graded|rouge|trace|trajectory|perplexity)-[\w-]{1,40}"
)
_ASSERTION = re.compile(r"([a-z][a-z0-9-]{0,50})(\([\d.]{1,20}\))?(?::(.*))?", re.DOTALL)


class Expectations(NamedTuple):
    """What a promptfoo test expects of a reply."""

    answer: str
    assertions: tuple[Assertion, ...]
    rubric: str


def read_expectations(row: DataRow, columns: Sequence[str]) -> Expectations:
    """Read the assertions in `columns`. Raise `RowError`, with its name, for a kind that is not supported."""
    answer = ""
    assertions, rubrics = [], []
    for kind, value in (pair for column in columns for pair in _kinds_and_values(row, column)):
        if not kind and not answer and "{{" not in value:
            answer = value
        elif kind in _RUBRIC_KINDS:
            rubrics.append(row.as_text(value, kind))
        else:
            assertions.append(_to_assertion(row, kind or "equals", value))
    return Expectations(answer, tuple(assertions), "\n".join(rubrics))


def check_variables(row: DataRow) -> None:
    """Raise `RowError` if promptfoo would treat one of a test's variables in a special way."""
    variables = row.get("vars")
    for name, value in (variables if isinstance(variables, dict) else row.values).items():
        if isinstance(value, str) and value.startswith("file://") and not str(name).startswith("__"):
            raise RowError(row.line, f"{one_line(str(name))} refers to a file, which is not supported.")
        if isinstance(variables, dict) and isinstance(value, list) and value and isinstance(value[0], str):
            hint = "Write one test for each value."
            raise RowError(
                row.line, f"{one_line(str(name))} has several values, which is not supported.", hint
            )


def _kinds_and_values(row: DataRow, column: str) -> Iterator[tuple[str, Any]]:
    """Yield the kind and the value of each assertion in a column. A plain answer has the kind ""."""
    items = row.get(column)
    if column == "assert" and isinstance(items, list):
        for item in items:
            if not isinstance(item, dict) or "type" not in item:
                raise RowError(row.line, "an entry of assert has no type.")
            if "transform" in item:
                raise RowError(row.line, "promptfoo's transform is not supported.")
            yield str(item["type"]), item.get("value")
    elif text := row.text(column):
        match = _ASSERTION.fullmatch(text)
        kind = match[1].removeprefix("not-") if match else ""
        is_known = kind in (*CHECKS, *_RUBRIC_KINDS) or _OTHER_KINDS.fullmatch(kind)
        # A lone word such as "python" or "pi" is an answer.
        if match and is_known and (match[2] or match[3] is not None or "-" in kind):
            yield match[1], (match[3] or "").strip()
        else:
            yield "", text


def _to_assertion(row: DataRow, kind: str, value: Any) -> Assertion:
    base = kind.removeprefix("not-")
    if base not in CHECKS:
        supported = f"Supported: {', '.join(CHECKS)}, each also with not-, and llm-rubric."
        raise RowError(row.line, f"promptfoo's assertion {one_line(kind, 60)} is not supported.", supported)
    if base.endswith("-json"):
        if value:
            raise RowError(row.line, f"promptfoo's assertion {kind} is not supported with a schema.")
        return Assertion(kind)
    if base.endswith(("-any", "-all")):
        items = value if isinstance(value, list) else _split_values(row.as_text(value, kind))
    else:
        items = [value]
    values = tuple(filter(None, (row.as_text(item, kind) for item in items)))
    if not values:
        raise RowError(row.line, f"the assertion {kind} has no value.")
    if any(each.startswith("file://") or "{{" in each for each in values):
        raise RowError(
            row.line, f"the assertion {kind} refers to a file or a variable, which is not supported."
        )
    return Assertion(kind, values)


def _split_values(text: str) -> list[str]:
    import csv

    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
