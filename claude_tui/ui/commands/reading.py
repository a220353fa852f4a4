"""Finding, copying, saving and following links."""

import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from claude_tui.connections import choice
from claude_tui.errors import UsageProblem
from claude_tui.files import atomic_writer, write_new
from claude_tui.platforms import operations
from claude_tui.render.highlight import file_suffix
from claude_tui.render.lines import Mark
from claude_tui.ui import clipboard
from claude_tui.ui.canvas import app_of
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.find_bar import FindBar
from claude_tui.ui.picker import Entry, Picker
from claude_tui.ui.session_tasks import ask_path


async def find(screen: ConversationScreen, text: str) -> None:
    await screen.query(FindBar).remove()
    await screen.query_one("#footer").mount(FindBar(text), before=screen.composer)


async def copy(screen: ConversationScreen, _: str) -> None:
    transcript = screen.transcript
    if selected := transcript.selected_text():
        await clipboard.copy(app_of(screen), selected, "the selection")
        return
    replies = (
        view.message for view in reversed(transcript.viewport.views) if view.message.role == "assistant"
    )
    if not (text := next((reply.text for reply in replies if reply.text), "")):
        raise UsageProblem("There is no reply to copy.")
    await clipboard.copy(app_of(screen), text, "the last reply")


async def copy_code(screen: ConversationScreen, _: str) -> None:
    code = [mark for mark in _marks(screen) if mark.fold is None]
    if not code:
        raise UsageProblem("That message has no code block.")
    await clipboard.copy(app_of(screen), code[-1].text, "the code")


async def save(screen: ConversationScreen, _: str) -> None:
    """The block under the cursor; else the message's generated files, last code block, or text."""
    message, transcript = screen.chosen_message(), screen.transcript
    pointed = transcript.cursor.mark if transcript.has_focus or screen.pointed else None
    marks = [pointed] if pointed else _marks(screen)
    if file_ids := [file_id for mark in marks for file_id in mark.file_ids]:
        workspace, given = screen.conversation.workspace, screen.conversation.given
        made_on = {"profile": message.profile} | ({} if message.profile else {"platform": message.platform})
        client = workspace.client(
            workspace.resolve(choice.overlay(workspace.settings, given, made_on)).profile
        )
        for file_id in file_ids:
            name, data = await operations.download_file(client, file_id)
            screen.notify(f"Saved {write_new(Path.cwd() / name, data)}")
        return
    block = pointed or next(
        (mark for mark in reversed(marks) if mark.fold is None), Mark(message.text, "markdown")
    )
    if path := await ask_path(app_of(screen), "Save to", f"snippet{file_suffix(block.language)}"):
        with atomic_writer(path) as file:
            file.write(f"{block.text}\n".encode())
        screen.notify(f"Saved {path}")


async def links(screen: ConversationScreen, _: str) -> None:
    view = screen.transcript.view_of(screen.chosen_message())
    spans = (
        span for line in (view.lines(screen.transcript.viewport.width) if view else ()) for span in line.spans
    )
    found = dict.fromkeys(
        span.action.removeprefix("link:") for span in spans if span.action.startswith("link:")
    )
    if not found:
        raise UsageProblem("That message has no links.")
    if address := await app_of(screen).ask(Picker("Open a link", [Entry(each, each) for each in found])):
        await open_link(screen, address)


async def open_link(screen: ConversationScreen, address: str) -> None:
    if not is_web_address(address):
        raise UsageProblem(f"Only http and https links are opened, not {address[:100]}")
    has_desktop = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not has_desktop and not os.environ.get("BROWSER"):  # Python would start a text browser over the app
        screen.notify("There is no browser here, so the link is copied.")
        await clipboard.copy(app_of(screen), address, "the link")
        return
    # In a process of its own, because browsers write to the terminal that they were started from.
    quiet = subprocess.DEVNULL
    subprocess.Popen(
        [sys.executable, "-I", "-m", "webbrowser", "-t", address], stdin=quiet, stdout=quiet, stderr=quiet
    )


def is_web_address(address: str) -> bool:
    try:
        parts = urlsplit(address)
    except ValueError:
        return False
    return (
        parts.scheme in ("http", "https")
        and bool(parts.hostname)
        and address.isprintable()
        and address[0] in "hH"
    )


def _marks(screen: ConversationScreen) -> list[Mark]:
    view = screen.transcript.view_of(screen.chosen_message())
    return [line.mark for line in view.lines(screen.transcript.viewport.width) if line.mark] if view else []
