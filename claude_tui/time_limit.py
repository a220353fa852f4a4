"""Run a function under a time limit, even if it is stuck inside a regular expression.

This is for patterns that we do not write ourselves: those in Pygments, in a user's eval file or in a JSON
schema. A regular expression holds the GIL while it runs, so another thread cannot stop it. A signal can,
but only on the main thread of a POSIX system. Everywhere else the function runs in a helper process.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from subprocess import Popen

T = TypeVar("T")

_CHECK_EVERY_SECONDS = 0.05
# The helper process measures wall-clock time, which includes its imports and any load on the machine.
_EXTRA_SECONDS_FOR_HELPER = 2

_helper: "Popen[bytes] | None" = None
_helper_lock = threading.Lock()


class _Interrupt(BaseException):
    """Raised by the timer's signal handler to stop a function that has run out of time.

    This is not an `Exception`, so that a library's own error handling cannot swallow it.
    """


def call_with_time_limit(seconds: float, function: Callable[..., T], *arguments: Any) -> T:
    """Return `function(*arguments)`, or raise `TimeoutError` if that takes more than `seconds`.

    The function must be defined at the top level of a module and have no side effects, and its arguments
    and result must be picklable, because it may run in another process.
    """
    if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        deadline = time.thread_time() + seconds

        def check_deadline(*_: object) -> None:
            if time.thread_time() > deadline:
                raise _Interrupt

        # This timer counts processor time, so a busy machine or a suspended program does not trigger it.
        signal.signal(signal.SIGVTALRM, check_deadline)
        try:
            try:
                signal.setitimer(signal.ITIMER_VIRTUAL, seconds, _CHECK_EVERY_SECONDS)
                return function(*arguments)
            finally:
                deadline = float("inf")
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        except _Interrupt:
            raise TimeoutError from None
    return _call_in_helper_process(seconds + _EXTRA_SECONDS_FOR_HELPER, function, arguments)


def _call_in_helper_process(seconds: float, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    import pickle
    import subprocess

    global _helper
    request = pickle.dumps((seconds, function, arguments))
    with _helper_lock:
        if _helper is None or _helper.poll() is not None:
            # With -P, no module is imported from the working folder.
            command = [sys.executable, "-P", "-m", __name__]
            pipe = subprocess.PIPE
            _helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        assert _helper.stdin and _helper.stdout
        try:
            _helper.stdin.write(request)
            _helper.stdin.flush()
            result, error = pickle.load(_helper.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(OSError), _helper:  # This closes the pipes and waits for the process.
                _helper.kill()
            raise TimeoutError from None
    if error:
        raise error
    value: T = result
    return value


def _serve() -> None:
    """Run function calls that arrive on standard input, until it closes. This runs in a child process."""
    import faulthandler
    import pickle

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is meant for the parent.
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        seconds, function, arguments = pickle.load(sys.stdin.buffer)
        # The watchdog of faulthandler does not need the GIL, so it can end a process that is stuck.
        faulthandler.dump_traceback_later(seconds, exit=True)
        answer: tuple[object, Exception | None]
        try:
            answer = (function(*arguments), None)
        except Exception as error:
            answer = (None, error)
        faulthandler.cancel_dump_traceback_later()
        sys.stdout.buffer.write(pickle.dumps(answer))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
