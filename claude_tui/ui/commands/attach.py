"""Commands that add to the draft: files, Git changes, the clipboard's image, or an MCP server's prompt."""

import time

from claude_tui.attachments.mentions import candidate_paths, dropped_paths
from claude_tui.chat import draft_attachments, mcp_prompts
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs.basic import TextQuestion
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.widgets.attachment_chips import attachment_display_name
from claude_tui.ui.workers import show_dialog


async def attach_path(context: AnyContext) -> None:
    """Attach a file, a folder or a glob to the draft. Ask for the path if the command gave none."""
    typed = context.argument or await show_dialog(context.app, TextQuestion("File, folder or glob to attach"))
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


async def insert_mcp_prompt(context: AnyContext) -> None:
    """Put a prompt from an MCP server into the draft, where the user can check it before sending it.

    If the prompt requires an argument that was not typed after the slash command, ask the user for it.
    """
    conversation = context.conversation
    name, *rest = context.argument.split(maxsplit=1) or [await _pick_mcp_prompt(context)]
    if not name:
        return
    prompt = await mcp_prompts.find_prompt(conversation, name)
    arguments = mcp_prompts.parse_prompt_arguments("".join(rest), prompt)
    for argument in prompt.arguments:
        if argument.is_required and argument.name not in arguments:
            question = TextQuestion(f"{argument.name}: {argument.description}".removesuffix(": "))
            answer = await show_dialog(context.app, question)
            if answer is None:
                return
            arguments[argument.name] = answer
    filled = await mcp_prompts.fill_prompt(conversation, name, prompt, arguments)
    if context.conversation is conversation:
        composer = context.screen.composer
        text = filled.text
        if text.startswith("/") and not composer.prompt.text:
            text = f"/{text}"  # A second slash keeps the text from running as a command.
        composer.prompt.insert_as_paste(text)
        composer.add_attachments([DraftAttachment(source) for source in filled.sources])


async def _pick_mcp_prompt(context: AnyContext) -> str:
    """Let the user choose one of the prompts that MCP servers provide.

    Return the name of the chosen prompt, or "" if the user cancels.
    """
    for tool in mcp_prompts.relevant_servers(context.conversation, context.screen.known_target, ""):
        await mcp_prompts.load_offerings(tool)
    prompts = mcp_prompts.known_prompts(context.conversation)
    if not prompts:
        raise UsageError(
            "None of the enabled MCP servers has prompts.",
            "To see the prompts of another server, type / and the server's name.",
        )
    entries = [Entry(name, name, prompt.description) for name, prompt in prompts.items()]
    return await show_dialog(context.app, Picker("MCP server prompts", entries)) or ""
