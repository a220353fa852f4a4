"""Blocking work that may never return, such as a keyring or a credential command."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def start(work: Callable[[], T]) -> Future[T]:
    """Run `work` on a daemon thread. Unlike an executor's, it cannot keep the program from exiting."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


async def in_thread(work: Callable[[], T], *, unless: bool = False) -> T:
    """`unless` says that it cannot block this time. A thread costs more than a small request does."""
    return work() if unless else await asyncio.wrap_future(start(work))
