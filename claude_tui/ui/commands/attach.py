"""Bringing things into the draft: files, changes, the clipboard's image and a server's prompt."""

import time

from claude_tui.attachments.mentions import dropped_paths, spellings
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
from claude_tui.ui.widgets.attachment_chips import name_of
from claude_tui.ui.workers import show_dialog


async def attach(context: AnyContext) -> None:
    if typed := context.argument or await show_dialog(
        context.app, TextQuestion("The file, folder or glob to attach")
    ):
        dropped = await in_thread(lambda: dropped_paths(typed))
        name = next(spellings(typed))[0] if typed.startswith('@"') else typed.removeprefix("@").strip("\"'")
        context.screen.attach([str(path) for path in dropped] or [name])


def detach(context: AnyContext) -> None:
    composer, wanted = context.screen.composer, context.argument.removeprefix("@")
    named = [chip for chip in composer.chips_to_send if name_of(chip) == wanted]
    named = named or [chip for chip in composer.chips_to_send if wanted.lower() in name_of(chip).lower()]
    if wanted and not named:
        raise UsageError(f"No attachment of the draft is called {one_line(wanted)}.")
    composer.set_chips([chip for chip in composer.chips if chip not in named])


def changes(context: AnyContext) -> None:
    source = AttachmentSource("changes", context.argument, str(context.conversation.folder))
    context.screen.composer.add_chips([DraftAttachment(source)])


async def paste_image(context: AnyContext) -> None:
    composer, conversation = context.screen.composer, context.conversation
    try:
        found = await clipboard.image_or_paths()
    except clipboard.NoImageError:
        if not context.app.clipboard:
            raise
        composer.prompt.add(context.app.clipboard)  # what was cut in the app itself
        return
    if context.conversation is not conversation:
        return
    if isinstance(found, bytes):
        composer.add_chips(
            [DraftAttachment(AttachmentSource("data", time.strftime("clipboard %H.%M.%S.png"), data=found))]
        )
    else:
        context.screen.attach(found)


async def folder(context: AnyContext) -> None:
    if context.argument:
        await draft_attachments.change_folder(
            context.conversation, context.argument.removeprefix("@").strip("\"'")
        )
    context.app.notify(f"This chat's folder is {abbreviate_home(context.conversation.folder)}.")


async def prompt(context: AnyContext) -> None:
    """It goes into the draft, where the user sees it before it is sent."""
    conversation = context.conversation
    name, *rest = context.argument.split(maxsplit=1) or [await _pick_prompt(context)]
    if not name:
        return
    found = await mcp_prompts.find_prompt(conversation, name)
    arguments = mcp_prompts.arguments_in("".join(rest), found)
    for each in found.arguments:
        if each.is_required and each.name not in arguments:
            question = TextQuestion(f"{each.name}: {each.description}".removesuffix(": "))
            if (answer := await show_dialog(context.app, question)) is None:
                return
            arguments[each.name] = answer
    filled = await mcp_prompts.fill(conversation, name, found, arguments)
    if context.conversation is conversation:
        composer = context.screen.composer
        is_like_a_command = filled.text.startswith("/") and not composer.prompt.text
        composer.prompt.add(f"/{filled.text}" if is_like_a_command else filled.text)
        composer.add_chips([DraftAttachment(source) for source in filled.sources])


async def _pick_prompt(context: AnyContext) -> str:
    for tool in mcp_prompts.wanted(context.conversation, context.screen.known_target, ""):
        await mcp_prompts.reach(tool)
    if not (prompts := mcp_prompts.known_prompts(context.conversation)):
        raise UsageError("No MCP server that is on has prompts.", "Type / and a server's name for another's.")
    entries = [Entry(name, name, each.description) for name, each in prompts.items()]
    return await show_dialog(context.app, Picker("Prompts of MCP servers", entries)) or ""
