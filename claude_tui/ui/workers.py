"""Runs background work and waits for dialogs without blocking keyboard input."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from textual.dom import DOMNode
from textual.screen import Screen

from claude_tui.errors import AppError

T = TypeVar("T")


def run_in_background(node: DOMNode, work: Coroutine[Any, Any, object]) -> None:
    """Run `work` in the background. If it raises `AppError`, show the error to the user."""
    node.app.run_worker(_run_and_report_errors(node, lambda: work), description="an action")


def run_exclusively(node: DOMNode, group: str, work: Callable[[], Awaitable[object]]) -> None:
    """Run `work` in the background, after cancelling any work that `node` started with the same `group` name.

    If the work raises `AppError`, the error is shown to the user.
    """
    # Do not create the coroutine yet, because the worker may be cancelled before it starts.
    start_work: Any = partial(_run_and_report_errors, node, work)
    node.run_worker(start_work, group=group, description=group, exclusive=True)


async def _run_and_report_errors(node: DOMNode, work: Callable[[], Awaitable[object]]) -> None:
    app = node.app
    try:
        await work()
    except AppError as error:
        app.notify(str(error), severity="error")


def show_dialog(node: DOMNode, dialog: Screen[T]) -> Awaitable[T | None]:
    """Open a dialog, and return an awaitable for its answer. If the wait is cancelled, the dialog closes."""
    answer: asyncio.Future[T | None] = asyncio.get_running_loop().create_future()

    def set_answer(result: T | None) -> None:
        if not answer.done():
            answer.set_result(result)

    def close_if_cancelled(_: object) -> None:
        if answer.cancelled() and dialog.is_active:
            dialog.dismiss()

    node.app.push_screen(dialog, set_answer)
    answer.add_done_callback(close_if_cancelled)
    return answer
