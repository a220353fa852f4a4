"""Commands that put a saved prompt, an MCP prompt or a quotation into the draft, or save the draft."""

from collections.abc import Sequence

from claude_tui.attachments.mentions import mark_code_lines
from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import draft_attachments, mcp_prompts
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home, exists
from claude_tui.markdown.code_fences import wrap_in_fence
from claude_tui.prompt_files import saved_prompts
from claude_tui.prompt_files.saved_prompts import SavedPrompt
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker, choose
from claude_tui.ui.workers import show_dialog


async def insert_prompt(context: AnyContext) -> None:
    """Put a saved prompt or an MCP prompt into the draft, where the user can read it before sending."""
    conversation = context.conversation
    saved = await context.screen.suggestions.load_saved_prompts()
    name, *rest = context.argument.split(maxsplit=1) or [await _pick_prompt(context, saved)]
    if not name:
        return
    if name in saved and saved[name].argument_hint and not context.argument:  # It was chosen from the list.
        rest = [await show_dialog(context.app, TextQuestion(f"/{name} {saved[name].argument_hint}")) or ""]
    if name in saved or not mcp_prompts.find_server(conversation, name):
        await _insert_saved_prompt(context, name, "".join(rest))
    else:
        await _insert_mcp_prompt(context, name, "".join(rest))


async def _insert_saved_prompt(context: AnyContext, name: str, typed: str) -> None:
    conversation = context.conversation
    filled = await in_thread(lambda: draft_attachments.fill_saved_prompt(conversation, name, typed))
    if context.conversation is conversation:
        _add_to_draft(context, filled.text, filled.sources)
        for warning in filled.warnings:
            context.app.notify(warning, severity="warning")


async def _insert_mcp_prompt(context: AnyContext, name: str, typed: str) -> None:
    """Put an MCP server's prompt into the draft. Ask for any required argument that was not typed."""
    conversation = context.conversation
    prompt = await mcp_prompts.find_prompt(conversation, name)
    arguments = mcp_prompts.parse_prompt_arguments(typed, prompt)
    for argument in prompt.arguments:
        if argument.is_required and argument.name not in arguments:
            question = TextQuestion(f"{argument.name}: {argument.description}".removesuffix(": "))
            answer = await show_dialog(context.app, question)
            if answer is None:
                return
            arguments[argument.name] = answer
    filled = await mcp_prompts.fill_prompt(conversation, name, prompt, arguments)
    if context.conversation is conversation:
        _add_to_draft(context, filled.text, filled.sources)


def _add_to_draft(context: AnyContext, text: str, sources: Sequence[AttachmentSource]) -> None:
    composer = context.screen.composer
    if text.startswith("/") and not composer.prompt.text:
        text = f"/{text}"  # A second slash keeps the text from running as a command.
    composer.prompt.insert_as_paste(text)
    composer.add_attachments([DraftAttachment(source) for source in sources])


async def _pick_prompt(context: AnyContext, saved: dict[str, SavedPrompt]) -> str:
    """Let the user choose a saved prompt or an MCP prompt. Return its name, or "" if the user cancels."""
    for tool in mcp_prompts.relevant_servers(context.conversation, context.screen.known_target, ""):
        await mcp_prompts.load_offerings(tool)
    prompts = mcp_prompts.known_prompts(context.conversation) | saved
    if not prompts:
        raise UsageError(
            "You have no saved prompts, and none of the enabled MCP servers has any.",
            "To save one, write it, and end with a line such as: /save-prompt review",
        )
    entries = [Entry(name, name, prompt.description) for name, prompt in prompts.items()]
    return await show_dialog(context.app, Picker("Prompts", entries)) or ""


async def save_prompt(context: AnyContext) -> None:
    """Save a prompt under a name, and leave its text in the input box.

    The text is whatever follows the name, or else the draft, or else the last prompt that the user sent.
    """
    context.core.require(Capability.PERSISTENCE)
    box = context.screen.composer.prompt
    name, *typed = context.argument.split(maxsplit=1) or [""]
    if typed and not box.text:
        box.value = typed[0]
    last_prompts = (message.text for message in reversed(context.conversation.branch()) if message.is_prompt)
    text = "".join(typed) or box.value.strip() or next(last_prompts, "")
    if not text:
        raise UsageError(
            "There is no text to save.", "Write the prompt, and end with the line /save-prompt NAME."
        )
    name = (
        name
        or await show_dialog(context.app, TextQuestion("Name for this prompt", intro=one_line(text)))
        or ""
    )
    if not name:
        return
    name = name.removeprefix("/")
    if any(f"/{name}" in action.slash_names for action in context.window.keymap.actions.values()):
        raise UsageError(f"/{name} is a built-in command.", "Choose another name.")
    path = saved_prompts.path_for_new_prompt(context.core.paths, name)
    question = f"There is already a saved prompt named {name}."
    if await in_thread(lambda: exists(path)) and not await confirm(
        context.app, "Replace it?", question, "Replace"
    ):
        return
    await in_thread(lambda: saved_prompts.save_prompt(path, text))
    context.app.notify(f"Saved “{one_line(text, 30)}” as /{name}, in {abbreviate_home(path)}.")


async def quote(context: AnyContext) -> None:
    """Quote the selected text or block in the draft. Without a selection, let the user choose a paragraph."""
    transcript = context.screen.transcript
    block = transcript.cursor.selected_block if context.acts_on_cursor else None
    text = transcript.selected_text()
    if not text and block and block.text:
        text = wrap_in_fence(block.text, block.language) if block.is_code else block.text
    text = text or await _pick_paragraph(context)
    if not text:
        return
    quoted = "\n".join(f"> {line}".rstrip() for line in text.strip("\n").split("\n"))
    box = context.screen.composer.prompt
    transcript.selection = None
    transcript.paint()
    box.focus()
    box.move_cursor(box.document.end)
    box.insert_as_paste(quoted if not box.text or box.text.endswith("\n\n") else f"\n\n{quoted}")
    box.insert("\n\n")


async def _pick_paragraph(context: AnyContext) -> str:
    text = context.get_selected_message().text
    if not text:
        raise UsageError("That message has no text to quote.")
    paragraphs = [""]
    for line, is_code in mark_code_lines(text):
        if line.strip() or is_code:
            paragraphs[-1] += f"{line}\n"
        elif paragraphs[-1]:
            paragraphs.append("")
    entries = [Entry(paragraph, one_line(paragraph)) for paragraph in paragraphs if paragraph]
    if len(entries) > 1:
        entries.append(Entry(text, "The whole message", keywords="all"))
    return await choose(context.app, "Quote which part?", entries) or ""
