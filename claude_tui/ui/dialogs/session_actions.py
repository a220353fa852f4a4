"""What can be done to a session, from the chat or from the browser, with the questions that it takes."""

from pathlib import Path

from textual.dom import DOMNode

from claude_tui.chat.open_chats import OpenChats
from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import expanded
from claude_tui.model.session import Session
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog


async def rename(node: DOMNode, chats: OpenChats, session: Session, title: str = "") -> None:
    if title := title or await show_dialog(node, TextQuestion("Title", session.title)) or "":
        await chats.rename(session.id, title)


async def pin(node: DOMNode, chats: OpenChats, session: Session) -> None:
    node.app.notify("Pinned." if (await chats.toggle_pin(session.id)).pinned else "Unpinned.")


async def delete(node: DOMNode, chats: OpenChats, session: Session) -> None:
    await chats.delete(session.id)
    node.app.notify(f"Deleted “{one_line(session.title, 40)}”. /restore brings it back.")
    await _offer_the_agents_session(node, chats, session)


async def _offer_the_agents_session(node: DOMNode, chats: OpenChats, session: Session) -> None:
    if not session.agent:
        return
    from claude_tui.agents import manage_session

    if manage_session.has_a_remote(session) and await confirm(
        node,
        "Delete the agent's session too?",
        manage_session.deleting_means(session),
        "Delete it",
        no="Keep it",
    ):
        node.app.notify(await manage_session.delete_remote(chats.core, session))


async def restore(node: DOMNode, chats: OpenChats, session: Session | None = None) -> None:
    """The one deleted last, if none is named."""
    restored = await (chats.restore(session.id) if session else chats.undo_delete())
    node.app.notify(f"Restored “{one_line(restored.title, 40)}”.")


async def purge(node: DOMNode, chats: OpenChats, session: Session) -> None:
    question = f"“{one_line(session.title, 60)}” and its attachments will be erased. This cannot be undone."
    if not await confirm(node, "Purge", question, "Purge for good"):
        return
    try:
        await _offer_what_the_platform_keeps(node, chats, session)
    except AppError as error:
        error.message = f"It is not purged. {error.message}"
        raise
    await chats.purge(session.id)


async def _offer_what_the_platform_keeps(node: DOMNode, chats: OpenChats, session: Session) -> None:
    """First, since after the purge nothing here says what it is."""
    from claude_tui.chat import delete_uploads

    await _offer_the_agents_session(node, chats, session)
    found = await in_thread(lambda: delete_uploads.only_of(chats.core, [session]))
    if found and await confirm(
        node, "Delete its uploads too?", delete_uploads.question(found), "Delete them", no="Keep them"
    ):
        node.app.notify(await delete_uploads.delete(chats.core, found))


async def export(node: DOMNode, chats: OpenChats, session: Session | None, format_name: str = "") -> None:
    """Every session, if none is named."""
    from claude_tui.export.formats import FORMATS, ExportOptions, file_name

    entries = [Entry(name, each.title) for name, each in FORMATS.items()]
    entries += [
        Entry(f"{name}+", FORMATS[name].title, "with thinking and tool calls") for name in ("md", "text")
    ]
    chosen = format_name or await show_dialog(node, Picker("Export as", entries))
    if not chosen:
        return
    if (name := chosen.removesuffix("+")) not in FORMATS:
        raise UsageError(f"There is no format {name!r}.", f"Formats: {', '.join(FORMATS)}.")
    suggestion = file_name(session, name) if session else f"sessions{FORMATS[name].suffix}"
    if path := await ask_path(node, "Export to", suggestion):
        options = ExportOptions(thinking=chosen != name, tools=chosen != name)
        await chats.export(session.id if session else None, path, name, options)
        node.app.notify(f"Exported to {path}")


async def ask_path(node: DOMNode, title: str, suggestion: str) -> Path | None:
    """Where to write. A file that exists is replaced only if the user says so."""
    if not (typed := await show_dialog(node, TextQuestion(title, suggestion))):
        return None
    path, taken = await in_thread(lambda: _destination(typed, suggestion))
    if taken and not await confirm(node, "The file exists", f"Replace {path}?", "Replace"):
        return None
    return path


def _destination(typed: str, name_in_a_folder: str) -> tuple[Path, bool]:
    path = expanded(Path(typed)).absolute()
    try:
        path = path / name_in_a_folder if path.is_dir() else path
        return path, path.exists()
    except OSError as error:
        raise UsageError(f"{path} cannot be used: {error.strerror}.") from None
