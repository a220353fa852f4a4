"""Actions on a saved session, with the dialogs that they need. The chat and the browser both use them."""

from pathlib import Path

from textual.dom import DOMNode

from claude_tui.chat.open_chats import OpenChats
from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import expand_home
from claude_tui.model.session import Session
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog


async def rename(node: DOMNode, chats: OpenChats, session: Session, title: str = "") -> None:
    """Change the session's title. Ask the user for the new title if `title` is empty."""
    new_title = title or await show_dialog(node, TextQuestion("Title", session.title))
    if new_title:
        await chats.rename(session.id, new_title)


async def toggle_pin(node: DOMNode, chats: OpenChats, session: Session) -> None:
    """Pin the session to the top of the session list, or unpin it."""
    updated = await chats.toggle_pin(session.id)
    node.app.notify("Pinned." if updated.pinned else "Unpinned.")


async def delete(node: DOMNode, chats: OpenChats, session: Session) -> None:
    """Delete the chat `session` in a way that can be undone.

    If the chat is with a remote agent, the platform stores a session for it too. Ask the user whether to
    delete that remote session as well.
    """
    await chats.delete(session.id)
    node.app.notify(f"Deleted “{one_line(session.title, 40)}”. Use /restore to undo.")
    await _offer_to_delete_agent_session(node, chats, session)


async def _offer_to_delete_agent_session(node: DOMNode, chats: OpenChats, session: Session) -> None:
    if not session.agent:
        return
    from claude_tui.agents import manage_session

    if not manage_session.has_remote_session(session):
        return
    warning = manage_session.deletion_warning(session)
    if await confirm(node, "Delete the agent's session too?", warning, "Delete it", no="Keep it"):
        node.app.notify(await manage_session.delete_remote(chats.core, session))


async def restore(node: DOMNode, chats: OpenChats, session: Session | None = None) -> None:
    """Restore a deleted session. If `session` is None, restore the one that was deleted most recently."""
    if session:
        restored = await chats.restore(session.id)
    else:
        restored = await chats.undo_delete()
    node.app.notify(f"Restored “{one_line(restored.title, 40)}”.")


async def purge(node: DOMNode, chats: OpenChats, session: Session) -> None:
    """Erase the chat `session` and its attachments permanently, after asking the user to confirm."""
    question = (
        f"“{one_line(session.title, 60)}” and its attachments will be permanently deleted. This cannot be "
        "undone."
    )
    if not await confirm(node, "Delete permanently?", question, "Delete permanently"):
        return
    try:
        await _offer_to_delete_remote_data(node, chats, session)
    except AppError as error:
        error.message = f"The chat was not permanently deleted. {error.message}"
        raise
    await chats.purge(session.id)


async def _offer_to_delete_remote_data(node: DOMNode, chats: OpenChats, session: Session) -> None:
    """Ask the user whether to delete the data that the platform stores for the chat `session`.

    That data is the remote agent's session, if there is one, and the uploaded files. Call this before the
    chat is permanently deleted. Afterwards, there is no local record of what the platform stores.
    """
    from claude_tui.chat import delete_uploads

    await _offer_to_delete_agent_session(node, chats, session)
    uploads = await in_thread(lambda: delete_uploads.find_unshared_uploads(chats.core, [session]))
    if not uploads:
        return
    warning = delete_uploads.describe_uploads(uploads)
    if await confirm(node, "Delete the chat's uploaded files too?", warning, "Delete them", no="Keep them"):
        node.app.notify(await delete_uploads.delete(chats.core, uploads))


async def export(node: DOMNode, chats: OpenChats, session: Session | None, format_name: str = "") -> None:
    """Ask the user for a file path, and export the chat `session` to that file.

    If `session` is None, export all chats. If `format_name` is empty, also ask for the format. A format name
    that ends with "+", such as "md+", adds the model's thinking and tool calls to the export.
    """
    from claude_tui.export.formats import FORMATS, ExportOptions, export_file_name

    entries = [Entry(name, export_format.title) for name, export_format in FORMATS.items()]
    entries += [
        Entry(f"{name}+", FORMATS[name].title, "with thinking and tool calls") for name in ("md", "text")
    ]
    chosen = format_name or await show_dialog(node, Picker("Export as", entries))
    if not chosen:
        return
    name = chosen.removesuffix("+")
    if name not in FORMATS:
        raise UsageError(f"Unknown export format {name!r}.", f"Formats: {', '.join(FORMATS)}.")
    suggestion = export_file_name(session, name) if session else f"sessions{FORMATS[name].suffix}"
    if path := await ask_for_save_path(node, "Export to", suggestion):
        include_details = chosen.endswith("+")
        options = ExportOptions(thinking=include_details, tools=include_details)
        session_id = session.id if session else None
        await chats.export(session_id, path, name, options)
        node.app.notify(f"Exported to {path}")


async def ask_for_save_path(node: DOMNode, title: str, suggestion: str) -> Path | None:
    """Ask the user where to save a file. Return the path, or None if the user cancels.

    If the file already exists, the user must confirm that it may be replaced.
    """
    typed = await show_dialog(node, TextQuestion(title, suggestion))
    if not typed:
        return None
    path, exists = await in_thread(lambda: _resolve_destination(typed, suggestion))
    if exists and not await confirm(node, "File already exists", f"Replace {path}?", "Replace"):
        return None
    return path


def _resolve_destination(typed: str, default_name: str) -> tuple[Path, bool]:
    """Return a pair: the absolute path to write to, and whether that path exists already.

    `typed` is the path that the user entered. If it is a folder, the path to write to is the file
    `default_name` inside that folder.
    """
    path = expand_home(Path(typed)).absolute()
    try:
        if path.is_dir():
            path = path / default_name
        return path, path.exists()
    except OSError as error:
        raise UsageError(f"Cannot save to {path}: {error.strerror}.") from None
