"""What can be done to a session, from the chat or from the browser."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.chat.conversation import Conversation
from claude_tui.errors import UsageProblem
from claude_tui.files import atomic_writer, expanded
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs import Confirmation, TextQuestion
from claude_tui.ui.picker import Entry, Picker

if TYPE_CHECKING:
    from claude_tui.ui.app import ChatApp


def _require_messages(conversation: Conversation) -> None:
    if not conversation.stored:
        raise UsageProblem("This chat is empty, so it is not a session yet.")


async def rename(app: "ChatApp", conversation: Conversation, title: str) -> None:
    _require_messages(conversation)
    if title := title or await app.ask(TextQuestion("Title", conversation.session.title)) or "":
        await conversation.update(title=one_line(title))
        app.main.refresh_status()


async def pin(app: "ChatApp", conversation: Conversation, _: str) -> None:
    _require_messages(conversation)
    await conversation.update(pinned=not conversation.session.pinned)
    app.notify("Pinned." if conversation.session.pinned else "Unpinned.")
    app.main.refresh_status()


async def delete(app: "ChatApp", conversation: Conversation, _: str) -> None:
    _require_messages(conversation)
    await conversation.stop_turns()
    await conversation.update(deleted_at=time.time())
    app.last_deleted = conversation.session.id
    app.notify(f"Deleted “{one_line(conversation.session.title, 40)}”. /restore brings it back.")


async def restore(app: "ChatApp", conversation: Conversation, _: str) -> None:
    await conversation.update(deleted_at=None)
    app.notify(f"Restored “{one_line(conversation.session.title, 40)}”.")
    app.main.refresh_status()


async def undo_delete(app: "ChatApp") -> None:
    if app.last_deleted is None:
        raise UsageProblem(
            "Nothing was deleted in this run.", "The browser's last filter lists deleted sessions."
        )
    session_id, app.last_deleted = app.last_deleted, None
    await restore(app, app.conversation_for(session_id), "")


async def purge(app: "ChatApp", conversation: Conversation, _: str) -> None:
    session, store = conversation.session, app.workspace.store
    question = f"“{one_line(session.title, 60)}” and its attachments will be erased. This cannot be undone."
    if await app.ask(Confirmation("Purge", question, "Purge for good")) == "yes":
        await store.queue(lambda: store.purge([session.id]))
        app.last_deleted = None


async def export(app: "ChatApp", conversation: Conversation | None, format_name: str) -> None:
    """Every session, if there is no conversation."""
    from claude_tui.transfer.exporting import FORMATS, ExportOptions, export_chats, file_name

    if conversation:
        _require_messages(conversation)
    entries = [Entry(name, each.title) for name, each in FORMATS.items()]
    entries += [
        Entry(f"{name}+", FORMATS[name].title, "with thinking and tool calls") for name in ("md", "text")
    ]
    chosen = format_name or await app.ask(Picker("Export as", entries))
    if not chosen:
        return
    if (name := chosen.removesuffix("+")) not in FORMATS:
        raise UsageProblem(f"There is no format {name!r}.", f"Formats: {', '.join(FORMATS)}.")
    store = app.workspace.store
    suggestion = file_name(conversation.session, name) if conversation else f"sessions{FORMATS[name].suffix}"
    if path := await ask_path(app, "Export to", suggestion):
        chats = [conversation.as_chat()] if conversation else map(store.chat, store.sessions())
        options = ExportOptions(thinking=chosen != name, tools=chosen != name)

        def write() -> None:
            with atomic_writer(path) as file:
                export_chats(chats, name, file, options)

        await in_thread(write)
        app.notify(f"Exported to {path}")


async def ask_path(app: "ChatApp", title: str, suggestion: str) -> Path | None:
    """Where to write. A file that exists is replaced only if the user says so."""
    if not (typed := await app.ask(TextQuestion(title, suggestion))):
        return None
    path = expanded(Path(typed)).absolute()
    try:
        path = path / suggestion if path.is_dir() else path
        taken = path.exists()
    except OSError as error:
        raise UsageProblem(f"{path} cannot be used: {error.strerror}.") from None
    if taken and await app.ask(Confirmation("The file exists", f"Replace {path}?", "Replace")) != "yes":
        return None
    return path
