"""Starting, finding and managing sessions."""

from pathlib import Path

from claude_tui.attachments.mentions import dropped_paths
from claude_tui.errors import Problem
from claude_tui.files import expanded
from claude_tui.render.lines import Line, Span, plain
from claude_tui.threads import in_thread
from claude_tui.ui import session_tasks
from claude_tui.ui.canvas import app_of
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.dialogs import Reader, TextQuestion


async def new(screen: ConversationScreen, _: str) -> None:
    await app_of(screen).show(app_of(screen).new_conversation())


async def sessions(screen: ConversationScreen, query: str) -> None:
    from claude_tui.ui.browser import Browser

    app = app_of(screen)
    found = await app.ask(Browser(app.workspace.store, query))
    if found is None:
        if screen.conversation.session.deleted_at:
            await new(screen, "")
        app.main.refresh_status()
        return
    conversation = app.conversation_for(found.session_id)
    if found.message_id and not conversation.turns:
        await conversation.show_branch_of(found.message_id)
    await app.show(conversation)
    if message_id := found.message_id:
        app.main.call_after_refresh(app.main.reveal, message_id, found.query)


async def rename(screen: ConversationScreen, title: str) -> None:
    await session_tasks.rename(app_of(screen), screen.conversation, title)


async def pin(screen: ConversationScreen, _: str) -> None:
    await session_tasks.pin(app_of(screen), screen.conversation, "")


async def delete(screen: ConversationScreen, _: str) -> None:
    await session_tasks.delete(app_of(screen), screen.conversation, "")
    await new(screen, "")


async def restore(screen: ConversationScreen, _: str) -> None:
    await session_tasks.undo_delete(app_of(screen))


async def export(screen: ConversationScreen, format_name: str) -> None:
    await session_tasks.export(app_of(screen), screen.conversation, format_name)


async def export_all(screen: ConversationScreen, format_name: str) -> None:
    await session_tasks.export(app_of(screen), None, format_name)


async def import_(screen: ConversationScreen, typed: str) -> None:
    from claude_tui.transfer.importing import import_path

    app = app_of(screen)
    if not (typed := typed or await app.ask(TextQuestion("The file, folder or ZIP to import")) or ""):
        return
    path, done, outcome = next(iter(dropped_paths(typed)), Path(typed.strip("\"'"))), [0.0], ""

    def lines(width: int) -> list[Line]:
        filled = int(done[0] * (width - 6))
        bar = (
            Span("━" * filled, "marker"),
            Span("─" * (width - 6 - filled), "rule"),
            Span(f" {done[0]:.0%}"),
        )
        return plain(outcome, width) if outcome else [Line(bar)]

    dialog = Reader("Import", lines)
    await app.push_screen(dialog)
    dialog.set_interval(0.2, dialog.page.reload)
    store = app.workspace.store
    try:
        report = await in_thread(
            lambda: import_path(store, expanded(path), lambda share: done.__setitem__(0, share))
        )
        outcome = "\n".join([report.summary(), *report.faults[:50]])
    except Problem as problem:
        outcome = str(problem)
    if not dialog.is_attached:
        app.notify(outcome)
    app.main.refresh_status()
