"""A result in a sign and in words. The screen and the page share these."""

from typing import Literal, NamedTuple

from claude_tui.evals.summary import small_dollars
from claude_tui.evals.values import Eval, Result
from claude_tui.text import count

_ENDINGS = {
    "max_tokens": "cut off at the output limit",
    "model_context_window_exceeded": "cut off: the context is full",
    "refusal": "the model declined",
    "guardrail": "a guardrail intervened",
    "pause_turn": "paused before its end",
    "tool_use": "stopped at a tool call",
}


class Mark(NamedTuple):
    sign: str
    word: str
    kind: Literal["pass", "fail", "lost", "plain"]


def mark_of(result: Result | None) -> Mark:
    if result is None:
        return Mark("·", "no reply yet", "plain")
    if result.state != "answered":
        return Mark("!", result.state, "lost")
    if result.passed is not None:
        return Mark("✓", "passed", "pass") if result.passed else Mark("✗", "failed", "fail")
    return Mark("•", "not graded", "plain") if result.is_done else Mark("?", "not judged", "lost")


def facts(result: Result) -> str:
    said = [_ENDINGS.get(result.stop_reason or "")]
    said += [f"{result.seconds:.2f} s"] if result.seconds is not None else []
    said += [small_dollars(result.cost_usd)] if result.cost_usd is not None else []
    said += ["lacks what is expected"] if result.checked is False and result.judged is not None else []
    return " · ".join(filter(None, said))


def judgement(result: Result) -> str:
    """Empty if there is none."""
    if result.judged is None:
        return ""
    return f"A model's judgement: {'pass' if result.judged else 'fail'}. {result.reason}"


def shape(evaluation: Eval) -> str:
    sizes = [count(evaluation.rows, "row"), count(len(evaluation.contenders), "target")]
    return " × ".join([*sizes, f"{evaluation.repeat} repeats"] if evaluation.repeat > 1 else sizes)
