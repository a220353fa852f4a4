"""Waiting for things without holding up the keyboard."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from textual.dom import DOMNode
from textual.screen import Screen

from claude_tui.errors import AppError

T = TypeVar("T")


def run_in_background(node: DOMNode, work: Coroutine[Any, Any, object]) -> None:
    """Run `work` in the background, and show its problem if it has one."""
    node.app.run_worker(_guarded(node, lambda: work), description="an action")


def run_exclusively(node: DOMNode, group: str, work: Callable[[], Awaitable[object]]) -> None:
    """The same, in place of the node's earlier work of that group."""
    later: Any = partial(_guarded, node, work)  # no coroutine yet, since it may never start
    node.run_worker(later, group=group, description=group, exclusive=True)


async def _guarded(node: DOMNode, work: Callable[[], Awaitable[object]]) -> None:
    app = node.app
    try:
        await work()
    except AppError as error:
        app.notify(str(error), severity="error")


def show_dialog(node: DOMNode, dialog: Screen[T]) -> Awaitable[T | None]:
    """The dialog's answer. If the caller is cancelled, the dialog closes."""
    answer: asyncio.Future[T | None] = asyncio.get_running_loop().create_future()
    node.app.push_screen(dialog, lambda result: None if answer.done() else answer.set_result(result))
    answer.add_done_callback(lambda _: answer.cancelled() and dialog.is_active and dialog.dismiss())
    return answer
