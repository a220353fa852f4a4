"""Finding, copying, saving and following links."""

from pathlib import Path

from claude_tui.chat import sandbox_outputs
from claude_tui.errors import UsageError
from claude_tui.file_utils import atomic_writer
from claude_tui.model import parts
from claude_tui.render.highlight import file_suffix
from claude_tui.render.lines import CursorStop, Line
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard, image_viewer
from claude_tui.ui.commands import agents
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.dialogs.session_actions import ask_path
from claude_tui.ui.links import open_link
from claude_tui.ui.workers import show_dialog


async def find(context: AnyContext) -> None:
    await context.screen.open_find_bar(context.argument)


async def copy(context: AnyContext) -> None:
    transcript = context.screen.transcript
    if selected := transcript.selected_text():
        await clipboard.copy(context.app, selected, "the selection")
        return
    replies = (
        view.message for view in reversed(transcript.viewport.views) if view.message.role == "assistant"
    )
    if not (text := next((reply.text for reply in replies if reply.text), "")):
        raise UsageError("There is no reply to copy.")
    await clipboard.copy(context.app, text, "the last reply")


async def copy_code(context: AnyContext) -> None:
    code = [mark for mark in _marks(context) if mark.is_code]
    if not code:
        raise UsageError("That message has no code block.")
    await clipboard.copy(context.app, code[-1].text, "the code")


async def save(context: AnyContext) -> None:
    """The block under the cursor; else generated files, or the message's last code block or text."""
    app, message = context.app, context.chosen_message()
    pointed = context.screen.transcript.cursor.mark if context.at_the_cursor else None
    marks = [pointed] if pointed else _marks(context)
    if context.conversation.responder.is_remote and not pointed and await agents.save_outputs(context):
        return
    if file_ids := [file_id for mark in marks for file_id in mark.file_ids]:
        for file_id in file_ids:
            app.notify(
                f"Saved {await sandbox_outputs.download(context.conversation, message, file_id, Path.cwd())}"
            )
        context.screen.show_branches(keep_place=True)
        return
    if pointed and (picture := pointed.picture):
        data = await image_viewer.data_of(picture, context.conversation.blob)
        if path := await ask_path(app, "Save to", image_viewer.file_name(picture, data)):
            await _save(context, path, data)
        return
    block = pointed or next(
        (mark for mark in reversed(marks) if mark.is_code), CursorStop(message.text, "markdown")
    )
    if path := await ask_path(app, "Save to", f"snippet{file_suffix(block.language)}"):
        await _save(context, path, f"{block.text}\n".encode())


def source(context: AnyContext) -> None:
    """Of the reply under the cursor, or of the last one."""
    transcript = context.screen.transcript
    views = [transcript.cursor.view] if context.at_the_cursor else reversed(transcript.viewport.views)
    view = next((each for each in views if each and each.message.role == "assistant"), None)
    if view is None:
        raise UsageError(
            "A prompt is always shown as typed." if context.at_the_cursor else "There is no reply yet."
        )
    transcript.toggle_source(view)


async def picture(context: AnyContext) -> None:
    """The one under the cursor; else the message's last, or from the prompt the chat's last."""
    transcript = context.screen.transcript
    views = [transcript.cursor.view] if context.at_the_cursor else transcript.viewport.views
    pointed = transcript.cursor.mark if context.at_the_cursor else None
    held = (
        each
        for view in reversed(views)
        if view
        for each in reversed(parts.pictures(view.message, view.results))
    )
    if (found := (pointed and pointed.picture) or next(held, None)) is None:
        raise UsageError("There is no picture here.")
    await image_viewer.open_picture(context.app, found, context.conversation.blob)


async def links(context: AnyContext) -> None:
    actions = (span.action for line in _lines(context) for span in line.spans)
    found = dict.fromkeys(action.removeprefix("link:") for action in actions if action.startswith("link:"))
    if not found:
        raise UsageError("That message has no links.")
    if address := await show_dialog(
        context.app, Picker("Open a link", [Entry(each, each) for each in found])
    ):
        await open_link(context.app, address)


async def _save(context: AnyContext, path: Path, data: bytes) -> None:
    def write() -> None:
        with atomic_writer(path) as file:
            file.write(data)

    await in_thread(write)
    context.app.notify(f"Saved {path}")


def _lines(context: AnyContext) -> list[Line]:
    transcript = context.screen.transcript
    view = transcript.view_of(context.chosen_message())
    if view and view.as_source:  # its blocks and links are those of the drawn form
        view = view.twin()
        view.toggle_source()
    return view.lines(transcript.viewport.width) if view else []


def _marks(context: AnyContext) -> list[CursorStop]:
    return [line.mark for line in _lines(context) if line.mark]
