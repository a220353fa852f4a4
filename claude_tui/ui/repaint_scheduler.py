"""A shared timer for all the widgets that repaint while replies stream."""

import asyncio
import time
from collections.abc import Callable

FRAME_SECONDS = 1 / 32
_MAX_FRAME_SECONDS = 1.0
# Painting may use this share of the time. The rest is left for the keyboard, however slow a reply is to lay
# out.
_MAX_SHARE_OF_TIME = 1 / 4


class RepaintScheduler:
    """Collects repaint requests and runs them together, at a limited frame rate.

    Several widgets may change at once, such as the columns of a side-by-side comparison. Running their
    repaints together lets Textual update the screen only once.
    """

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._pending: dict[Callable[[], None], None] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._next_frame_at = 0.0

    def request(self, paint: Callable[[], None]) -> None:
        """Call `paint` in the next frame. Repeated requests before that frame cause only one call."""
        self._pending[paint] = None
        if self._timer is None:
            delay = max(0.002, self._next_frame_at - time.monotonic())
            self._timer = asyncio.get_running_loop().call_later(delay, self.flush)

    def report_failure(self, task: "asyncio.Task[None]") -> None:
        """Pass a finished task's exception, if any, to the error handler.

        Use this as the done callback of a task that nothing awaits.
        """
        if task.cancelled():
            return
        error = task.exception()
        if isinstance(error, Exception):
            self._on_error(error)

    def flush(self) -> None:
        """Run all the pending repaints immediately, and work out when the next frame may start."""
        if self._timer:
            self._timer.cancel()
        self._timer = None
        pending = self._pending
        self._pending = {}
        started_at = time.monotonic()
        cpu_time_at_start = time.thread_time()
        try:
            for paint in pending:
                paint()
        except Exception as error:  # The event loop would only log the error.
            self._on_error(error)
        cpu_seconds = time.thread_time() - cpu_time_at_start
        self._next_frame_at = started_at + min(
            _MAX_FRAME_SECONDS, max(FRAME_SECONDS, cpu_seconds / _MAX_SHARE_OF_TIME)
        )
