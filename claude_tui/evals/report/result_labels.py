"""A result in a sign and in words. The screen and the page share these."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.evals.eval_types import Eval, Result
from claude_tui.evals.report.summary import small_dollars
from claude_tui.text import plural

_MOST_SIGNS = 5
_ENDINGS = {
    "max_tokens": "cut off at the output limit",
    "model_context_window_exceeded": "cut off: the context is full",
    "refusal": "the model declined",
    "guardrail": "a guardrail intervened",
    "pause_turn": "paused before its end",
    "tool_use": "stopped at a tool call",
}


class ResultLabel(NamedTuple):
    sign: str
    word: str
    kind: Literal["pass", "fail", "lost", "plain"]


def mark_of(result: Result | None) -> ResultLabel:
    if result is None:
        return ResultLabel("·", "no reply yet", "plain")
    if result.state != "answered":
        return ResultLabel("!", result.state, "lost")
    if result.passed is not None:
        return ResultLabel("✓", "passed", "pass") if result.passed else ResultLabel("✗", "failed", "fail")
    return (
        ResultLabel("•", "not graded", "plain") if result.is_done else ResultLabel("?", "not judged", "lost")
    )


def of_repeats(results: Sequence[Result | None], room: int = _MOST_SIGNS) -> list[ResultLabel]:
    """A sign for each if they fit, else the share of the graded that passed, else the worst sign."""
    own = [mark_of(each) for each in results]
    if len(own) <= min(room, _MOST_SIGNS):
        return own
    worst = min(own, key=lambda each: ("fail", "lost", "pass", "plain").index(each.kind))
    passed, failed = (sum(each.kind == kind for each in own) for kind in ("pass", "fail"))
    share = f"{passed}/{passed + failed}"
    return [worst._replace(sign=share) if passed + failed and len(share) <= room else worst]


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
    sizes = [plural(evaluation.rows, "row"), plural(len(evaluation.contenders), "target")]
    return " × ".join([*sizes, f"{evaluation.repeat} repeats"] if evaluation.repeat > 1 else sizes)
