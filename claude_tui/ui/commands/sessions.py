"""Commands that create, browse, rename, delete, export and import sessions."""

import os
from pathlib import Path

from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import expand_home
from claude_tui.model.message import CHAT_PREFIX
from claude_tui.model.session import Session
from claude_tui.render.lines import Line, Span, plain_lines
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs import session_actions
from claude_tui.ui.dialogs.basic import Reader, TextQuestion
from claude_tui.ui.workers import show_dialog

_MAX_ERRORS_SHOWN = 50


async def new_chat(context: AnyContext) -> None:
    await context.navigation.show_new_chat()


async def new_temporary_chat(context: AnyContext) -> None:
    await context.navigation.show_new_chat(is_temporary=True)


async def retitle(context: AnyContext) -> None:
    """Have the cheapest model write a title for the current chat."""
    from claude_tui.chat import retitle

    context.app.notify(await retitle.retitle(context.conversation))


async def _open_chat_link(context: AnyContext) -> None:
    """Open the saved chat that the link in `context.argument`, such as "chat:0a1b", points to."""
    session = await context.core.history.read(
        lambda store: store.session(context.argument.removeprefix(CHAT_PREFIX))
    )
    if session.deleted_at:
        raise UsageError(
            "That chat was deleted.", "To restore it, choose the Deleted filter in the chat browser."
        )
    await context.navigation.show_session(session.id)


async def browse_sessions(context: AnyContext) -> None:
    """Show the session browser, and open the session or search result that the user chooses.

    If the argument is a link such as "chat:0a1b", open that chat at once.
    """
    from claude_tui.ui.screens.session_browser import Browser, FilterValues

    if context.argument.startswith(CHAT_PREFIX):
        return await _open_chat_link(context)
    navigation = context.navigation
    filter_values = await context.core.history.read(
        lambda store: FilterValues(
            store.values_in_use("model"), store.values_in_use("profile"), store.values_in_use("folder")
        )
    )
    entry = await show_dialog(
        context.app, Browser(context.chats, context.window.keymap, filter_values, context.argument)
    )
    if entry is None:
        if context.conversation.session.deleted_at:
            await navigation.show_new_chat()
        return
    await navigation.show_session(entry.session_id, entry.message_id)
    if entry.message_id:
        navigation.current_screen.call_after_refresh(
            navigation.current_screen.reveal, entry.message_id, entry.query
        )


def _require_saved_session(context: AnyContext) -> Session:
    """Return the current session. Raise `UsageError` if the chat is empty and so has not been saved."""
    if not context.conversation.saving:
        raise UsageError("This chat is temporary, so it is not in the history.", "To keep it, use /export.")
    if not context.conversation.is_stored:
        raise UsageError("This chat is empty, so it has not been saved yet. Send a message first.")
    return context.conversation.session


async def rename(context: AnyContext) -> None:
    """Change the title of the current session."""
    session = _require_saved_session(context)
    await session_actions.rename(context.app, context.chats, session, context.argument)


async def toggle_pin(context: AnyContext) -> None:
    """Pin the current session to the top of the session list, or unpin it."""
    await session_actions.toggle_pin(context.app, context.chats, _require_saved_session(context))


async def delete(context: AnyContext) -> None:
    """Delete the current session, and show a new chat in its place."""
    try:
        await session_actions.delete(context.app, context.chats, _require_saved_session(context))
    finally:
        # The chat may be deleted even though deleting its agent session on the platform failed.
        if context.conversation.session.deleted_at:
            await context.navigation.show_new_chat()


async def restore(context: AnyContext) -> None:
    """Restore the session that was deleted most recently."""
    await session_actions.restore(context.app, context.chats)


async def export(context: AnyContext) -> None:
    """Export the current session to a file."""
    session = (
        context.conversation.session if context.conversation.branch() else _require_saved_session(context)
    )
    await session_actions.export(context.app, context.chats, session, context.argument)


async def export_all(context: AnyContext) -> None:
    """Export every saved session."""
    await session_actions.export(context.app, context.chats, None, context.argument)


async def import_sessions(context: AnyContext) -> None:
    """Import chats from a file, a folder or a ZIP archive, and show the progress in a dialog."""
    from claude_tui.attachments.mentions import dropped_paths

    app = context.app
    typed = context.argument or await show_dialog(app, TextQuestion("File, folder or ZIP to import"))
    if not typed:
        return
    path = await in_thread(lambda: expand_home(next(iter(dropped_paths(typed)), Path(typed.strip("\"'")))))
    if not await in_thread(lambda: os.path.lexists(path)):
        raise UsageError(f"The file or folder {path} does not exist.")
    fraction_done = 0.0
    outcome = ""

    def set_progress(fraction: float) -> None:
        nonlocal fraction_done
        fraction_done = fraction

    def render_lines(width: int) -> list[Line]:
        filled = int(fraction_done * (width - 6))
        bar = (
            Span("━" * filled, "marker"),
            Span("─" * (width - 6 - filled), "rule"),
            Span(f" {fraction_done:.0%}"),
        )
        return plain_lines(outcome, width) if outcome else [Line(bar)]

    dialog = Reader("Import", render_lines)
    await app.push_screen(dialog)
    dialog.set_interval(0.2, dialog.page.reload)
    try:
        report = await context.chats.import_path(path, set_progress)
        outcome = "\n".join(
            filter(None, [report.summary(), report.projects_hint(), *report.faults[:_MAX_ERRORS_SHOWN]])
        )
    except AppError as error:
        outcome = str(error)
    if not dialog.is_attached:
        app.notify(outcome)
