"""The command that switches to a project, which is a folder that chats work in."""

from datetime import datetime
from pathlib import Path

from claude_tui.chat import draft_attachments
from claude_tui.file_utils import abbreviate_home, exists
from claude_tui.store.projects import Project, recent_projects
from claude_tui.text import plural
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import ChatContext
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog

_ALL_PROJECTS = "\0all"


async def choose_project(context: ChatContext) -> None:
    """Start a chat in the folder that the user chooses, and limit the sidebar to that folder's chats."""
    chats, screen = context.chats, context.screen
    typed = context.argument.removeprefix("@").strip("\"'")
    if not typed:
        entries = await in_thread(lambda: _project_entries(context))
        current = str(context.conversation.folder)
        picker = Picker(
            "Projects",
            entries,
            current=current,
            allow_custom_value=True,
            placeholder="Type to search, or type a path",
        )
        typed = await show_dialog(context.app, picker) or ""
    if typed == _ALL_PROJECTS:
        chats.project = None
        context.app.notify("The sidebar lists all chats again.")
    elif typed:
        chats.project = folder = await in_thread(
            lambda: draft_attachments.find_folder(context.conversation, typed)
        )
        if folder != context.conversation.folder:
            await context.navigation.show_new_chat(is_temporary=not context.conversation.saving)
        context.app.notify(
            f"New chats start in {abbreviate_home(folder)}, and the sidebar lists only its chats."
        )
    screen.reload_status_in_background()


def _project_entries(context: ChatContext) -> list[Entry]:
    """Return an entry for each recent folder. This reads the database, so call it off the event loop."""
    projects = context.core.history.read_if_exists(recent_projects, list[Project]())
    details = {
        folder: f"{plural(chat_count, 'chat')}, {datetime.fromtimestamp(used_at):%d %b %Y}"
        for folder, chat_count, used_at in projects
        if exists(Path(folder))
    }
    details.setdefault(str(context.core.folder), "The folder that the app was started in")
    entries = [
        Entry(folder, Path(folder).name or folder, f"{detail}  {abbreviate_home(Path(folder))}")
        for folder, detail in details.items()
    ]
    if context.chats.project:
        entries.insert(0, Entry(_ALL_PROJECTS, "All chats", "Leave the project", keywords="none leave"))
    return entries
