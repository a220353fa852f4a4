"""Export an eval as CSV, JSON or HTML.

Each format is written row by row, so an eval of any size can be exported. Exporting reads the database, so do
it off the event loop.
"""

import csv
import io
import json
import unicodedata
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from claude_tui.errors import UsageError
from claude_tui.evals.eval_types import Case, Eval, Result
from claude_tui.evals.lifecycle import EvalProgress
from claude_tui.evals.report.scoreboard import Scoreboard, iter_replies
from claude_tui.json_values import Json
from claude_tui.store import Store
from claude_tui.text import escape_json_controls, printable

_JUDGE_NOTE = "A model's judgement, not a person's."
_CSV_COLUMNS = (
    *("row", "target", "repeat", "prompt", "expected", "rubric", "text", "passed", "checked"),
    *("model_judgement", "model_judgement_reason", "cost_usd", "judge_cost_usd", "seconds", "state"),
    *("stop_reason", "error", "extracted", "source_row"),
)
_RESULT_FIELDS = ("cost_usd", "judge_cost_usd", "seconds", "state", "stop_reason", "error", "extracted")


def overview_json(evaluation: Eval, progress: EvalProgress) -> Json:
    """Return an eval's basic facts and its progress as a JSON object."""
    return {
        "id": evaluation.id,
        "status": progress.status,
        "file": evaluation.name,
        "created_at": datetime.fromtimestamp(evaluation.created_at, UTC).isoformat(timespec="seconds"),
        "targets": [target.label for target in evaluation.contenders],
        "rows": evaluation.rows,
        "repeat": evaluation.repeat,
        "batch": evaluation.in_batches,
        "done": progress.done,
        "total": evaluation.size,
        "spent_usd": progress.spent,
    }


def _result_json(evaluation: Eval, case: Case, result: Result, text: str) -> Json:
    return {
        "row": case.row,
        "target": evaluation.contenders[result.key.target].label,
        "repeat": result.key.repeat,
        "prompt": case.prompt_text,
        "expected": case.expected or case.expected_text or None,
        "rubric": case.rubric or None,
        "text": text,
        "passed": result.passed,
        "checked": result.checked,
        "model_judgement": result.judged,
        "model_judgement_reason": result.reason,
        **{name: getattr(result, name) for name in _RESULT_FIELDS},
        "source_row": case.source_row or case.row,
        "also_accepted": case.alternatives,
    }


def _iter_results(store: Store, board: Scoreboard) -> Iterator[Json]:
    for case, results in iter_replies(store, board):
        for result, text in results:
            yield _result_json(board.eval, case, result, text)


def as_json(store: Store, board: Scoreboard) -> Iterator[str]:
    """Yield the text of a JSON document with the eval's summary and all its results, piece by piece."""
    judge = board.eval.judge
    head = overview_json(board.eval, board.progress) | {
        "check": board.eval.check,
        "grader": board.eval.grader,
        "judge": judge and {"target": judge.label, "model": judge.about, "note": _JUDGE_NOTE},
        "summary": [score._asdict() for score in board.summary.scores],
        "comparisons": [comparison._asdict() for comparison in board.summary.comparisons],
    }
    yield (
        escape_json_controls(json.dumps(head, indent=2, ensure_ascii=False)).removesuffix("\n}")
        + ',\n  "results": ['
    )
    for number, result in enumerate(_iter_results(store, board)):
        separator = ",\n    " if number else "\n    "
        yield separator + escape_json_controls(json.dumps(result, ensure_ascii=False))
    yield "\n  ]\n}\n"


def as_csv(store: Store, board: Scoreboard) -> Iterator[str]:
    """Yield the lines of a CSV file that has one row for each result.

    The file starts with a byte-order mark, because Excel assumes a legacy encoding without one.
    """
    yield "\ufeff" + ",".join(_CSV_COLUMNS) + "\r\n"
    for result in _iter_results(store, board):
        line = io.StringIO()
        # Quote every cell, so that a spreadsheet which splits at semicolons does not make extra cells.
        csv.writer(line, quoting=csv.QUOTE_ALL).writerow(_format_cell(result[name]) for name in _CSV_COLUMNS)
        yield line.getvalue()


def _format_cell(value: object) -> str:
    """Format a value for CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.9f}".rstrip("0").rstrip(".")
    if not isinstance(value, str):
        return str(value).lower()
    text = printable(value)
    first = unicodedata.normalize("NFKC", text.lstrip().lstrip("\ufeff\u200b")[:1])
    looks_like_formula = first in ("=", "+", "-", "@") or text.startswith("\t")
    return f"'{text}" if looks_like_formula else text


def _as_html(store: Store, board: Scoreboard) -> Iterator[str]:
    from claude_tui.evals.report.html_report import render_page

    return render_page(store, board)


FORMATS: dict[str, Callable[[Store, Scoreboard], Iterator[str]]] = {
    "html": _as_html,
    "csv": as_csv,
    "json": as_json,
}


def format_for_path(path: Path) -> str:
    """Return the export format that matches the file's extension, such as "csv".

    Raise `UsageError` if no format matches.
    """
    suffix = path.suffix.lower().removeprefix(".")
    name = "html" if suffix == "htm" else suffix
    if name not in FORMATS:
        raise UsageError(
            f"Cannot tell the export format from the file name {path.name}.",
            "Use a name that ends in .html, .csv or .json.",
        )
    return name


def export(store: Store, board: Scoreboard, format_name: str, out: BinaryIO) -> None:
    """Write an evaluation's results to `out` as UTF-8. `format_name` is a key of `FORMATS`, such as "csv"."""
    for piece in FORMATS[format_name](store, board):
        out.write(piece.encode())
