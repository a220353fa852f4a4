"""An eval as CSV, JSON or a page. Each is written row by row, however many there are. It blocks."""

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
from claude_tui.evals.report.scoreboard import Scoreboard, replies
from claude_tui.json_values import Json
from claude_tui.store import Store
from claude_tui.text import inert_json, printable

_JUDGEMENT = "A model's judgement, not a person's."
_CSV_COLUMNS = (
    *("row", "target", "repeat", "prompt", "expected", "rubric", "text", "passed", "checked"),
    *("model_judgement", "model_judgement_reason", "cost_usd", "judge_cost_usd", "seconds", "state"),
    *("stop_reason", "error"),
)


def about(evaluation: Eval, progress: EvalProgress) -> Json:
    return {
        "id": evaluation.id,
        "status": progress.status,
        "file": evaluation.name,
        "created_at": datetime.fromtimestamp(evaluation.created_at, UTC).isoformat(timespec="seconds"),
        "targets": [each.label for each in evaluation.contenders],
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
        "prompt": case.prompt,
        "expected": case.expected or None,
        "rubric": case.rubric or None,
        "text": text,
        "passed": result.passed,
        "checked": result.checked,
        "model_judgement": result.judged,
        "model_judgement_reason": result.reason,
        **{name: getattr(result, name) for name in _CSV_COLUMNS[-6:]},
    }


def _each_result(store: Store, board: Scoreboard) -> Iterator[Json]:
    return (
        _result_json(board.eval, case, *each) for case, results in replies(store, board) for each in results
    )


def as_json(store: Store, board: Scoreboard) -> Iterator[str]:
    judge = board.eval.judge
    head = about(board.eval, board.progress) | {
        "check": board.eval.check,
        "judge": judge and {"target": judge.label, "model": judge.about, "note": _JUDGEMENT},
        "summary": [each._asdict() for each in board.summary.standings],
        "comparisons": [each._asdict() for each in board.summary.pairings],
    }
    yield inert_json(json.dumps(head, indent=2, ensure_ascii=False)).removesuffix("\n}") + ',\n  "results": ['
    for number, result in enumerate(_each_result(store, board)):
        yield (",\n    " if number else "\n    ") + inert_json(json.dumps(result, ensure_ascii=False))
    yield "\n  ]\n}\n"


def as_csv(store: Store, board: Scoreboard) -> Iterator[str]:
    """With a byte-order mark, without which Excel takes it for a code page."""
    yield "\ufeff" + ",".join(_CSV_COLUMNS) + "\r\n"
    for result in _each_result(store, board):
        # All in quotes, so that a spreadsheet which splits at semicolons makes no new cell either.
        csv.writer(line := io.StringIO(), quoting=csv.QUOTE_ALL).writerow(
            _cell(result[name]) for name in _CSV_COLUMNS
        )
        yield line.getvalue()


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return (
            ""
            if value is None
            else f"{value:.9f}".rstrip("0").rstrip(".")
            if isinstance(value, float)
            else str(value).lower()
        )
    text = printable(value)
    first = unicodedata.normalize("NFKC", text.lstrip().lstrip("\ufeff\u200b")[:1])
    return f"'{text}" if first in ("=", "+", "-", "@") or text.startswith("\t") else text


def _as_a_page(store: Store, board: Scoreboard) -> Iterator[str]:
    from claude_tui.evals.report.html_report import as_a_page

    return as_a_page(store, board)


FORMATS: dict[str, Callable[[Store, Scoreboard], Iterator[str]]] = {
    "html": _as_a_page,
    "csv": as_csv,
    "json": as_json,
}


def format_of(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if (name := "html" if suffix == "htm" else suffix) not in FORMATS:
        raise UsageError(f"The name {path.name} tells no format.", "End it in .html, .csv or .json.")
    return name


def export(store: Store, board: Scoreboard, format_name: str, out: BinaryIO) -> None:
    for piece in FORMATS[format_name](store, board):
        out.write(piece.encode())
