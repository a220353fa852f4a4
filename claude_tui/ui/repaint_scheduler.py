"""One clock for everything that repaints while replies stream."""

import asyncio
import time
from collections.abc import Callable

FRAME_SECONDS = 1 / 32
_LONGEST_FRAME_SECONDS = 1.0
_SHARE_OF_TIME = 1 / 4  # however costly a reply is to lay out, the keyboard gets the rest


class RepaintScheduler:
    """Requests collect until the next frame, so that all panes share one pass of the compositor."""

    def __init__(self, failed: Callable[[Exception], None]) -> None:
        self._failed = failed
        self._wanted: dict[Callable[[], None], None] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._not_before = 0.0

    def request(self, paint: Callable[[], None]) -> None:
        self._wanted[paint] = None
        if self._timer is None:
            delay = max(0.002, self._not_before - time.monotonic())
            self._timer = asyncio.get_running_loop().call_later(delay, self.flush)

    def report_failure(self, task: "asyncio.Task[None]") -> None:
        """Of a task that nothing waits for."""
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self._failed(error)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        wanted, self._wanted, self._timer = self._wanted, {}, None
        began, busy_from = time.monotonic(), time.thread_time()
        try:
            for paint in wanted:
                paint()
        except Exception as error:  # the event loop would only log it
            self._failed(error)
        cost = time.thread_time() - busy_from
        self._not_before = began + min(_LONGEST_FRAME_SECONDS, max(FRAME_SECONDS, cost / _SHARE_OF_TIME))
