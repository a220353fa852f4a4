"""Show fallback content when a bug breaks the parsing or drawing of one block, instead of crashing."""

import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

LOG_HEADING = "A block could not be drawn, so its source was shown."

_logged: set[str] = set()


def with_fallback(draw: Callable[[], T], fallback: Callable[[], T]) -> T:
    """Return `draw()`. If that raises, log the error and return `fallback()` instead."""
    try:
        return draw()
    except Exception as error:
        log_drawing_error(error)
        return fallback()


def log_drawing_error(error: Exception) -> None:
    """Write the error's traceback to the debug log.

    The error's message is not logged, because it may contain text from the chat.
    """
    # `traceback.format_tb` would read the source files, and the caller may be on the event loop.
    places = (
        f'  File "{frame.f_code.co_filename}", line {line}, in {frame.f_code.co_name}\n'
        for frame, line in traceback.walk_tb(error.__traceback__)
    )
    report = "".join([f"{LOG_HEADING} {type(error).__name__} at:\n", *places])
    if report not in _logged:  # A streaming reply is drawn again many times a second.
        _logged.add(report)
        # The caller may be on the event loop. This is not a daemon thread, so the program waits for it on
        # exit.
        threading.Thread(target=_write_to_log, args=[report], daemon=False).start()


def _write_to_log(report: str) -> None:
    from claude_tui.config import debug_log

    with suppress(OSError):
        debug_log.log_error(report)
