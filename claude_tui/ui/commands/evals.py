"""The command that opens an eval. The eval code is imported only when the command runs."""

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


async def open_eval(context: AnyContext) -> None:
    """Open the eval that the command names, or let the user choose one from a list."""
    await in_thread(lambda: import_module("claude_tui.ui.screens.evals.eval_screen"))
    from claude_tui.evals import lifecycle, storage
    from claude_tui.evals.report import result_labels

    def read_entries(store: Store) -> list[Entry]:
        entries = []
        for evaluation in storage.list_evals(store):
            status = lifecycle.load_progress(store, evaluation).status
            detail = f"{status} · {result_labels.format_dimensions(evaluation)} · {evaluation.id}"
            entries.append(Entry(evaluation.id, evaluation.name, detail))
        return entries

    history = context.core.history
    name = context.argument
    if not name:
        entries = await history.read(read_entries)
        if not entries:
            raise UsageError(
                "There are no evals yet.",
                "To create one, run this in a shell: claude-tui eval run FILE TARGET...",
            )
        name = await choose(context.app, "Evals", entries) or ""
    if name:
        evaluation = await history.read(lambda store: storage.find_eval(store, name))
        await show_eval(context.navigation, evaluation, should_run=False)


async def show_eval(navigation: Navigation, evaluation: "Eval", should_run: bool) -> bool:
    """Show the eval's screen until the user leaves it, and start the eval if `should_run` is true.

    Return True if the user chose to continue one of the replies as a chat.
    """
    from claude_tui.ui.screens.evals.eval_screen import EvalScreen

    screen = await EvalScreen.load(navigation.window, evaluation, should_run=should_run)
    if session_id := await show_dialog(navigation.app, screen):
        await navigation.show_session(session_id)
    return bool(session_id)
