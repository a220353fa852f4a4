"""Starting, finding and managing sessions."""

import os
from pathlib import Path

from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import expanded
from claude_tui.model.session import Session
from claude_tui.render.lines import Line, Span, plain
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs import session_actions as questions
from claude_tui.ui.dialogs.basic import Reader, TextQuestion
from claude_tui.ui.workers import show_dialog

_MOST_FAULTS = 50


async def new(context: AnyContext) -> None:
    await context.navigation.show_new()


async def sessions(context: AnyContext) -> None:
    from claude_tui.ui.screens.session_browser import Browser, FilterValues

    navigation = context.navigation
    in_use = await context.core.history.read(
        lambda store: FilterValues(
            store.values_in_use("model"), store.values_in_use("profile"), store.values_in_use("folder")
        )
    )
    found = await show_dialog(
        context.app, Browser(context.chats, context.window.keymap, in_use, context.argument)
    )
    if found is None:
        if context.conversation.session.deleted_at:
            await navigation.show_new()
        return
    await navigation.show_session(found.session_id, found.message_id)
    if found.message_id:
        navigation.main.call_after_refresh(navigation.main.reveal, found.message_id, found.query)


def _session(context: AnyContext) -> Session:
    if not context.conversation.stored:
        raise UsageError("This chat is empty, so it is not a session yet.")
    return context.conversation.session


async def rename(context: AnyContext) -> None:
    await questions.rename(context.app, context.chats, _session(context), context.argument)


async def pin(context: AnyContext) -> None:
    await questions.pin(context.app, context.chats, _session(context))


async def delete(context: AnyContext) -> None:
    try:
        await questions.delete(context.app, context.chats, _session(context))
    finally:
        if context.conversation.session.deleted_at:  # though its agent's session may have refused
            await context.navigation.show_new()


async def restore(context: AnyContext) -> None:
    await questions.restore(context.app, context.chats)


async def export(context: AnyContext) -> None:
    await questions.export(context.app, context.chats, _session(context), context.argument)


async def export_all(context: AnyContext) -> None:
    await questions.export(context.app, context.chats, None, context.argument)


async def import_sessions(context: AnyContext) -> None:
    from claude_tui.attachments.mentions import dropped_paths

    app = context.app
    if not (
        typed := context.argument or await show_dialog(app, TextQuestion("The file, folder or ZIP to import"))
    ):
        return
    path = await in_thread(lambda: expanded(next(iter(dropped_paths(typed)), Path(typed.strip("\"'")))))
    if not await in_thread(lambda: os.path.lexists(path)):
        raise UsageError(f"There is no file or folder {path}.")
    done, outcome = 0.0, ""

    def progress(share: float) -> None:
        nonlocal done
        done = share

    def lines(width: int) -> list[Line]:
        filled = int(done * (width - 6))
        bar = (Span("━" * filled, "marker"), Span("─" * (width - 6 - filled), "rule"), Span(f" {done:.0%}"))
        return plain(outcome, width) if outcome else [Line(bar)]

    dialog = Reader("Import", lines)
    await app.push_screen(dialog)
    dialog.set_interval(0.2, dialog.page.reload)
    try:
        report = await context.chats.import_path(path, progress)
        outcome = "\n".join([report.summary(), *report.faults[:_MOST_FAULTS]])
    except AppError as error:
        outcome = str(error)
    if not dialog.is_attached:
        app.notify(outcome)
