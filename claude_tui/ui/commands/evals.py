"""Opening an eval. Its code loads only then."""

from importlib import import_module
from typing import TYPE_CHECKING

from claude_tui.errors import UsageError
from claude_tui.store import Store
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs.picker import Entry, choose
from claude_tui.ui.screens.navigation import Navigation
from claude_tui.ui.workers import show_dialog

if TYPE_CHECKING:
    from claude_tui.evals.eval_types import Eval


async def evals(context: AnyContext) -> None:
    await in_thread(lambda: import_module("claude_tui.ui.screens.evals.eval_screen"))
    from claude_tui.evals import lifecycle, storage
    from claude_tui.evals.report import result_labels

    def listed(store: Store) -> list[Entry]:
        return [
            Entry(
                each.id,
                each.name,
                f"{lifecycle.progress(store, each).status} · {result_labels.shape(each)} · {each.id}",
            )
            for each in storage.every_eval(store)
        ]

    history = context.core.history
    if not (name := context.argument):
        if not (entries := await history.read(listed)):
            raise UsageError("There is no eval yet.", "In a shell: claude-tui eval run FILE TARGET...")
        name = await choose(context.app, "Evals", entries) or ""
    if name:
        await show_eval(
            context.navigation, await history.read(lambda store: storage.find(store, name)), False
        )


async def show_eval(navigation: Navigation, evaluation: "Eval", runs: bool) -> bool:
    """True if a reply of it goes on as a chat."""
    from claude_tui.ui.screens.evals.eval_screen import EvalScreen

    screen = await EvalScreen.of(navigation.window, evaluation, runs=runs)
    if session_id := await show_dialog(navigation.app, screen):
        await navigation.show_session(session_id)
    return bool(session_id)
