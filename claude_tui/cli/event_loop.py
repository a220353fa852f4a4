"""Run a command's asynchronous work, and end it in the same orderly way whatever stops it."""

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
    """Return the result of `work`, after running `clean_up`.

    SIGTERM and SIGHUP cancel the work, as Ctrl+C does, so that it can save what it has. They then raise
    `Terminated`.
    """
    signals: list[int] = []

    async def main() -> T:
        task, is_working = asyncio.current_task(), True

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

    output, is_interrupted = BackgroundOutput(), False
    try:
        return runner.run(main()) if runner else asyncio.run(main())
    except KeyboardInterrupt:
        is_interrupted = True
        raise
    finally:
        output.finish(may_give_up=is_interrupted or bool(signals))
        if signals:
            raise Terminated(shutdown.exit_status_for(signals[0]))
