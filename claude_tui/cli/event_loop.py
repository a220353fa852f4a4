"""Runs a command's asynchronous work, and shuts it down cleanly after an error, Ctrl+C or a signal."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from claude_tui import shutdown
from claude_tui.cli.output import BackgroundOutput
from claude_tui.errors import Terminated

T = TypeVar("T")

_SECONDS_TO_STOP = 5


def run(
    work: Coroutine[Any, Any, T],
    clean_up: Callable[[], Awaitable[None]] | None = None,
    runner: asyncio.Runner | None = None,
) -> T:
    """Run `work` on an event loop, then run `clean_up`, and return the result of `work`.

    SIGTERM and SIGHUP cancel `work`, as Ctrl+C does, instead of killing the process at once. This gives
    `work` time to save its progress. After either signal, this function raises `Terminated`.
    """
    signals: list[int] = []

    async def main() -> T:
        task = asyncio.current_task()
        is_working = True

        def cancel_work() -> None:
            if task and is_working:
                task.cancel()

        def on_signal(number: int) -> None:
            signals.append(number)
            cancel_work()
            asyncio.get_running_loop().call_later(_SECONDS_TO_STOP, cancel_work)

        restore_signals = shutdown.on_termination(on_signal)
        try:
            return await work
        finally:
            is_working = False
            if clean_up:
                await clean_up()
            restore_signals()

    output = BackgroundOutput()
    is_interrupted = False
    try:
        return runner.run(main()) if runner else asyncio.run(main())
    except KeyboardInterrupt:
        is_interrupted = True
        raise
    finally:
        output.finish(may_give_up=is_interrupted or bool(signals))
        if signals:
            raise Terminated(shutdown.exit_status_for(signals[0]))
