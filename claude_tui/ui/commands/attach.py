"""Commands that add to the draft: files, web pages, Git changes or the clipboard's image."""

import time

from claude_tui.attachments.mentions import candidate_paths, dropped_paths
from claude_tui.chat import draft_attachments
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs.basic import TextQuestion
from claude_tui.ui.widgets.attachment_chips import attachment_display_name
from claude_tui.ui.workers import show_dialog


async def attach_path(context: AnyContext) -> None:
    """Attach a file, a folder, a glob or a web page to the draft. Ask for it if the command named none."""
    typed = context.argument or await show_dialog(context.app, TextQuestion("File, folder or URL to attach"))
    if not typed:
        return
    dropped = await in_thread(lambda: dropped_paths(typed))
    is_quoted_mention = typed.startswith('@"')
    name = next(candidate_paths(typed))[0] if is_quoted_mention else typed.removeprefix("@").strip("\"'")
    context.screen.attach([str(path) for path in dropped] or [name])


def remove_attachments(context: AnyContext) -> None:
    """Remove the named attachment from the draft, or all attachments if no name is given.

    If no attachment has exactly that name, remove those whose names contain it, ignoring case.
    """
    composer = context.screen.composer
    name = context.argument.removeprefix("@")
    matches = [chip for chip in composer.attachments_to_send if attachment_display_name(chip) == name]
    if not matches:
        matches = [
            chip
            for chip in composer.attachments_to_send
            if name.lower() in attachment_display_name(chip).lower()
        ]
    if name and not matches:
        raise UsageError(f"Your draft has no attachment named {one_line(name)}.")
    for chip in matches:
        composer.remove_attachment(chip)


def attach_git_changes(context: AnyContext) -> None:
    """Attach a Git diff to the unsent prompt.

    The slash command's argument names the commit or the range of commits to show. If there is no argument,
    the diff shows the uncommitted changes.
    """
    source = AttachmentSource("changes", context.argument, str(context.conversation.folder))
    context.screen.composer.add_attachments([DraftAttachment(source)])


async def paste_image(context: AnyContext) -> None:
    """Attach the image or the files that are on the system clipboard.

    If there are none, paste the text that was last cut or copied inside the app.
    """
    composer = context.screen.composer
    conversation = context.conversation
    try:
        image_or_paths = await clipboard.read_image_or_paths()
    except clipboard.NoImageError:
        if not context.app.clipboard:
            raise
        composer.prompt.insert_as_paste(context.app.clipboard)
        return
    if context.conversation is not conversation:
        return
    if isinstance(image_or_paths, bytes):
        source = AttachmentSource("data", time.strftime("clipboard %H.%M.%S.png"), data=image_or_paths)
        composer.add_attachments([DraftAttachment(source)])
    else:
        context.screen.attach(image_or_paths)


async def show_or_change_folder(context: AnyContext) -> None:
    """Show the chat's working folder. If the user typed a path after the command, change to it first."""
    if context.argument:
        path = context.argument.removeprefix("@").strip("\"'")
        await draft_attachments.change_folder(context.conversation, path)
    context.app.notify(f"This chat's folder is {abbreviate_home(context.conversation.folder)}.")
