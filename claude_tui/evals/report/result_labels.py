"""Symbols and short descriptions for an eval's results, shared by the terminal UI and the HTML report."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.evals.eval_types import Eval, Result
from claude_tui.evals.report.summary import format_small_cost
from claude_tui.text import plural

_MAX_SYMBOLS = 5
_STOP_REASON_TEXTS = {
    "max_tokens": "cut off at the output limit",
    "model_context_window_exceeded": "cut off: the context is full",
    "refusal": "the model declined",
    "guardrail": "a guardrail intervened",
    "pause_turn": "paused before finishing",
    "tool_use": "stopped at a tool call",
}


class ResultLabel(NamedTuple):
    """How to display a result: a symbol such as ✓, a word such as "passed", and a style (`kind`)."""

    symbol: str
    word: str
    kind: Literal["pass", "fail", "lost", "plain"]


def label_for(result: Result | None) -> ResultLabel:
    """Return the label that shows a result's state or grade. Pass None if there is no reply yet."""
    if result is None:
        return ResultLabel("·", "no reply yet", "plain")
    if result.state != "answered":
        return ResultLabel("!", result.state, "lost")
    if result.passed is False and result.extracted == "":
        return ResultLabel("✗", "no answer found", "fail")
    if result.passed is not None:
        return ResultLabel("✓", "passed", "pass") if result.passed else ResultLabel("✗", "failed", "fail")
    if result.is_done:
        return ResultLabel("•", "not graded", "plain")
    return ResultLabel("?", "not judged", "lost")


def labels_for_repeats(results: Sequence[Result | None], width: int = _MAX_SYMBOLS) -> list[ResultLabel]:
    """Return labels for the `results` of sending the same prompt to the same model several times.

    The labels must fit in `width` characters. If there is space, each result gets a label. Otherwise one
    label shows how many of the graded results passed, such as "3/8". If that does not fit either, only the
    label of the worst result is returned."""
    labels = [label_for(result) for result in results]
    if len(labels) <= min(width, _MAX_SYMBOLS):
        return labels
    worst = min(labels, key=lambda label: ("fail", "lost", "pass", "plain").index(label.kind))
    passed = sum(label.kind == "pass" for label in labels)
    failed = sum(label.kind == "fail" for label in labels)
    share = f"{passed}/{passed + failed}"
    if passed + failed > 0 and len(share) <= width:
        return [ResultLabel(share, worst.word, worst.kind)]
    return [worst]


def format_details(result: Result) -> str:
    """Return one line with the reply's duration, its cost and any notes, such as why the reply stopped."""
    details = [_STOP_REASON_TEXTS.get(result.stop_reason or "")]
    if result.seconds is not None:
        details.append(f"{result.seconds:.2f} s")
    if result.cost_usd is not None:
        details.append(format_small_cost(result.cost_usd))
    if result.checked is False and result.judged is not None:
        details.append("expected answer not found")
    return " · ".join(filter(None, details))


def format_extracted(result: Result) -> str:
    """Return a line that shows what was taken as the reply's answer, or "" if there is nothing to show."""
    return f"Answer found: {result.extracted}" if result.extracted else ""


def format_verdict(result: Result) -> str:
    """Return a line with the grading model's pass or fail and its reason, or "" if no model graded it."""
    if result.judged is None:
        return ""
    verdict = "pass" if result.judged else "fail"
    return f"A model's judgment: {verdict}. {result.reason}"


def format_dimensions(evaluation: Eval) -> str:
    """Return the size of an eval as text, such as "16 rows × 3 targets".

    A row is one test case, and a target is one model with its settings."""
    sizes = [plural(evaluation.rows, "row"), plural(len(evaluation.contenders), "target")]
    if evaluation.repeat > 1:
        sizes.append(f"{evaluation.repeat} repeats")
    return " × ".join(sizes)
