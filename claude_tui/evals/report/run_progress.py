"""Describe the progress of a running eval, and estimate the time that remains."""

import time

from claude_tui.evals.runner.eval_run import EvalRun
from claude_tui.model.reply_stats import format_dollars

_MIN_REQUESTS_FOR_ESTIMATE = 3


def fraction_done(run: EvalRun) -> float:
    """Return the fraction of the planned requests that have finished, from 0 to 1."""
    if not run.requests_planned:
        return 0
    return min(1, run.requests_made / run.requests_planned)


def format_time_left(run: EvalRun) -> str:
    """Return an estimate such as "3 min left", or an empty string if none can be made.

    Batches report no progress, so an eval that runs in batches has no estimate.
    """
    if run.eval.in_batches or not _MIN_REQUESTS_FOR_ESTIMATE <= run.requests_made < run.requests_planned:
        return ""
    seconds = (time.monotonic() - run.started_at) * (run.requests_planned / run.requests_made - 1)
    return f"{format_duration(seconds)} left"


def format_progress(run: EvalRun) -> str:
    """Return a status line with the requests done, the cost so far, the timing and the current activity."""
    counts = f"{run.requests_made:,}/{run.requests_planned:,}" if run.requests_planned else ""
    elapsed = format_duration(time.monotonic() - run.started_at) if run.eval.in_batches else ""
    return " · ".join(
        filter(
            None, [counts, f"{format_dollars(run.spent)} spent", format_time_left(run), run.activity, elapsed]
        )
    )


def format_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    if seconds < 5400:
        return f"{round(seconds / 60)} min"
    return f"{seconds / 3600:.1f} h"
