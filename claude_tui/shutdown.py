"""React to the signals that end the program. The app and every command use the same ones."""

import asyncio
import signal
import sys
import threading
from collections.abc import Callable

_EXIT_STATUS_BASE = 128


def exit_status_for(signal_number: int) -> int:
    """Return the conventional exit status of a process that this signal ended: 128 plus its number."""
    return _EXIT_STATUS_BASE + signal_number


def on_termination(handler: Callable[[int], object]) -> Callable[[], None]:
    """Install `handler` for SIGTERM and SIGHUP. Return a function that removes it.

    The running event loop calls `handler` with the signal's number. A signal that is being ignored, such as
    SIGHUP under `nohup`, stays ignored.
    """
    loop = asyncio.get_running_loop()
    numbers: list[int] = []
    if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        numbers = [
            number for number in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(number) != signal.SIG_IGN
        ]
    for number in numbers:
        loop.add_signal_handler(number, handler, number)

    def undo() -> None:
        for number in numbers:
            loop.remove_signal_handler(number)

    return undo
