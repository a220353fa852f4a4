"""Commands that search the chat, copy or save parts of it, and open its links and pictures."""

from pathlib import Path

from claude_tui.chat import sandbox_outputs
from claude_tui.errors import UsageError
from claude_tui.file_utils import atomic_writer
from claude_tui.model import parts
from claude_tui.model.message import CHAT_PREFIX
from claude_tui.render.highlight import file_suffix
from claude_tui.render.lines import CursorStop, Line
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard, image_viewer
from claude_tui.ui.commands import agents
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.dialogs.session_actions import ask_for_save_path
from claude_tui.ui.workers import show_dialog


async def find(context: AnyContext) -> None:
    """Open the bar that searches the current chat."""
    await context.screen.open_find_bar(context.argument)


async def copy(context: AnyContext) -> None:
    """Copy the selected text to the clipboard, or the last reply if no text is selected."""
    transcript = context.screen.transcript
    if selected := transcript.selected_text():
        await clipboard.copy(context.app, selected, "the selection")
        return
    replies = (
        view.message for view in reversed(transcript.viewport.views) if view.message.role == "assistant"
    )
    text = next((reply.text for reply in replies if reply.text), "")
    if not text:
        raise UsageError("There is no reply to copy.")
    await clipboard.copy(context.app, text, "the last reply")


async def copy_code(context: AnyContext) -> None:
    """Copy the last code block of the selected message to the clipboard."""
    code_blocks = [block for block in _list_blocks(context) if block.is_code]
    if not code_blocks:
        raise UsageError("That message has no code block.")
    await clipboard.copy(context.app, code_blocks[-1].text, "the code")


async def save(context: AnyContext) -> None:
    """Save the block under the cursor, such as a code block or a picture, to a file.

    If the cursor is not on a block, save the first of these that exists: the files that the model or agent
    generated, the selected message's last code block, or that message's text.
    """
    app = context.app
    message = context.get_selected_message()
    cursor_block = context.screen.transcript.cursor.selected_block if context.acts_on_cursor else None
    blocks = [cursor_block] if cursor_block else _list_blocks(context)
    if context.conversation.responder.is_remote and not cursor_block and await agents.save_outputs(context):
        return
    if file_ids := [file_id for block in blocks for file_id in block.file_ids]:
        for file_id in file_ids:
            saved_path = await sandbox_outputs.download(context.conversation, message, file_id, Path.cwd())
            app.notify(f"Saved {saved_path}")
        context.screen.show_branches(keep_place=True)
        return
    picture = cursor_block.picture if cursor_block else None
    if picture:
        data = await image_viewer.read_picture(picture, context.conversation.read_blob)
        if path := await ask_for_save_path(app, "Save to", image_viewer.safe_file_name(picture, data)):
            await _write_file(context, path, data)
        return
    code_blocks = (block for block in reversed(blocks) if block.is_code)
    snippet = cursor_block or next(code_blocks, CursorStop(message.text, "markdown"))
    if path := await ask_for_save_path(app, "Save to", f"snippet{file_suffix(snippet.language)}"):
        await _write_file(context, path, f"{snippet.text}\n".encode())


def toggle_source(context: AnyContext) -> None:
    """Show or hide the Markdown source of a reply.

    If the transcript has the focus, this acts on the reply under the cursor, and otherwise on the last reply.
    """
    transcript = context.screen.transcript
    views = [transcript.cursor.view] if context.acts_on_cursor else reversed(transcript.viewport.views)
    reply_view = next((view for view in views if view and view.message.role == "assistant"), None)
    if reply_view is None:
        if context.acts_on_cursor:
            raise UsageError("Only replies have a Markdown view. Prompts are always shown as typed.")
        raise UsageError("There is no reply yet.")
    transcript.toggle_source(reply_view)


async def open_picture(context: AnyContext) -> None:
    """Open a picture from the chat in the system's image viewer.

    If the message list has the focus, open the picture under the cursor, or else the last picture of the
    selected message. If the focus is elsewhere, open the chat's last picture.
    """
    transcript = context.screen.transcript
    views = [transcript.cursor.view] if context.acts_on_cursor else transcript.viewport.views
    cursor_block = transcript.cursor.selected_block if context.acts_on_cursor else None
    picture = cursor_block.picture if cursor_block else None
    if not picture:
        for view in reversed(views):
            pictures = parts.list_pictures(view.message, view.results) if view else []
            if pictures:
                picture = pictures[-1]
                break
    if picture is None:
        raise UsageError("There is no image to open.")
    await image_viewer.open_picture(context.app, picture, context.conversation.read_blob)


async def pick_link(context: AnyContext) -> None:
    """List the links of the selected message, and open the one that the user chooses."""
    actions = (span.action for line in _render_message(context) for span in line.spans)
    urls = dict.fromkeys(action.removeprefix("link:") for action in actions if action.startswith("link:"))
    if not urls:
        raise UsageError("That message has no links.")
    chats = context.get_selected_message().details.get("used_chats", ())
    titles = {CHAT_PREFIX + chat["id"]: chat["title"] for chat in chats}
    entries = [Entry(url, titles.get(url, url)) for url in urls]
    if chosen := await show_dialog(context.app, Picker("Open a link", entries)):
        await context.screen.follow_link(chosen)


async def _write_file(context: AnyContext, path: Path, data: bytes) -> None:
    def write() -> None:
        with atomic_writer(path) as file:
            file.write(data)

    await in_thread(write)
    context.app.notify(f"Saved {path}")


def _render_message(context: AnyContext) -> list[Line]:
    """Return the rendered lines of the selected message, even if the screen shows it as raw Markdown."""
    transcript = context.screen.transcript
    view = transcript.view_of(context.get_selected_message())
    if view and view.shows_source:  # Only the rendered form has the blocks and links.
        view = view.clone()
        view.toggle_source()
    return view.lines(transcript.viewport.width) if view else []


def _list_blocks(context: AnyContext) -> list[CursorStop]:
    """Return the parts of the selected message that the cursor can stop on, such as code blocks."""
    return [line.cursor_stop for line in _render_message(context) if line.cursor_stop]
