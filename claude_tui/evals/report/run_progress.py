"""How far a run has come, and how long it will yet take."""

import time

from claude_tui.evals.runner.eval_run import EvalRun
from claude_tui.model.reply_stats import dollars

_ENOUGH_TO_GO_BY = 3


def share_done(run: EvalRun) -> float:
    return min(1, run.requests_made / run.requests_planned) if run.requests_planned else 0


def time_left(run: EvalRun) -> str:
    """Empty where it cannot be told. A batch reports no progress."""
    if run.eval.in_batches or not _ENOUGH_TO_GO_BY <= run.requests_made < run.requests_planned:
        return ""
    seconds = (time.monotonic() - run.began) * (run.requests_planned / run.requests_made - 1)
    return f"{duration(seconds)} left"


def in_words(run: EvalRun) -> str:
    counted = f"{run.requests_made:,}/{run.requests_planned:,}" if run.requests_planned else ""
    waited = duration(time.monotonic() - run.began) if run.eval.in_batches else ""
    return " · ".join(
        filter(None, [counted, f"{dollars(run.spent)} spent", time_left(run), run.doing, waited])
    )


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
