"""Finding, copying, saving and following links."""

from pathlib import Path

from claude_tui.chat import files
from claude_tui.errors import UsageProblem
from claude_tui.files import atomic_writer
from claude_tui.render.highlight import file_suffix
from claude_tui.render.lines import Line, Mark
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard
from claude_tui.ui.commands.command import Anywhere
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.dialogs.sessions import ask_path
from claude_tui.ui.links import open_link
from claude_tui.ui.tasks import ask


async def find(context: Anywhere) -> None:
    await context.screen.open_find_bar(context.argument)


async def copy(context: Anywhere) -> None:
    transcript = context.screen.transcript
    if selected := transcript.selected_text():
        await clipboard.copy(context.app, selected, "the selection")
        return
    replies = (
        view.message for view in reversed(transcript.viewport.views) if view.message.role == "assistant"
    )
    if not (text := next((reply.text for reply in replies if reply.text), "")):
        raise UsageProblem("There is no reply to copy.")
    await clipboard.copy(context.app, text, "the last reply")


async def copy_code(context: Anywhere) -> None:
    code = [mark for mark in _marks(context) if mark.fold is None]
    if not code:
        raise UsageProblem("That message has no code block.")
    await clipboard.copy(context.app, code[-1].text, "the code")


async def save(context: Anywhere) -> None:
    """The block under the cursor; else the message's generated files, last code block, or text."""
    app, message = context.app, context.chosen_message()
    pointed = context.screen.transcript.cursor.mark if context.at_the_cursor else None
    marks = [pointed] if pointed else _marks(context)
    if file_ids := [file_id for mark in marks for file_id in mark.file_ids]:
        for file_id in file_ids:
            app.notify(f"Saved {await files.download(context.conversation, message, file_id, Path.cwd())}")
        return
    block = pointed or next(
        (mark for mark in reversed(marks) if mark.fold is None), Mark(message.text, "markdown")
    )
    if path := await ask_path(app, "Save to", f"snippet{file_suffix(block.language)}"):
        await in_thread(lambda: _write(path, f"{block.text}\n"))
        app.notify(f"Saved {path}")


async def links(context: Anywhere) -> None:
    actions = (span.action for line in _lines(context) for span in line.spans)
    found = dict.fromkeys(action.removeprefix("link:") for action in actions if action.startswith("link:"))
    if not found:
        raise UsageProblem("That message has no links.")
    if address := await ask(context.app, Picker("Open a link", [Entry(each, each) for each in found])):
        await open_link(context.app, address)


def _write(path: Path, text: str) -> None:
    with atomic_writer(path) as file:
        file.write(text.encode())


def _lines(context: Anywhere) -> list[Line]:
    transcript = context.screen.transcript
    view = transcript.view_of(context.chosen_message())
    return view.lines(transcript.viewport.width) if view else []


def _marks(context: Anywhere) -> list[Mark]:
    return [line.mark for line in _lines(context) if line.mark]
