"""Run blocking work that may never return, such as a keyring call or a credential command, on threads."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def start_in_thread(work: Callable[[], T]) -> Future[T]:
    """Run `work` on a daemon thread, and return a future for its result.

    Unlike the thread of an executor, a daemon thread cannot keep the program from exiting.
    """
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
    """Run `work` on a daemon thread and return its result, without blocking the event loop.

    Pass `unless=True` to skip the thread and call `work` directly. That is faster for a quick job that does
    not block, because starting a thread takes time.
    """
    if unless:
        return work()
    return await asyncio.wrap_future(start_in_thread(work))
