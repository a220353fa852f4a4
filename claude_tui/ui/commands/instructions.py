"""Commands that show, choose and edit the instructions that a chat sends."""

from functools import partial

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import instructions
from claude_tui.chat.instructions import Review
from claude_tui.file_utils import abbreviate_home, ensure_private_folder, exists
from claude_tui.model.instructions import date_in, date_sentence, format_instructions
from claude_tui.prompt_files.instruction_files import InstructionSource
from claude_tui.render.lines import BLANK, Line, plain_lines
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import ChatContext
from claude_tui.ui.commands.draft import run_editor
from claude_tui.ui.dialogs.basic import Reader, TextQuestion
from claude_tui.ui.dialogs.picker import Entry, Picker, choose
from claude_tui.ui.workers import show_dialog

_STATES = {True: "on", False: "off", None: "not decided yet"}


async def answer_offer(context: ChatContext, *, agrees: bool) -> None:
    """Accept or decline the instructions that are offered above the input box, if there are any."""
    if offer := context.screen.instruction_offer:
        context.app.notify(await instructions.answer_offer(context.conversation, offer, agrees))
        await _show_result(context)


async def _show_result(context: ChatContext) -> None:
    for warning in (await context.screen.check_instructions()).warnings:
        context.app.notify(warning, severity="warning")


async def show_instructions(context: ChatContext) -> None:
    """Show exactly what the chat sends before its messages, and let the user choose or edit the files."""
    conversation = context.conversation
    review = await instructions.review(conversation)
    settings = conversation.chat_settings()
    own_prompt = (await in_thread(lambda: context.core.connections.resolve(settings))).options.system
    sent = instructions.preview_system_prompt(conversation, own_prompt, review.in_use)
    if review.in_use is not None and date_in(conversation.branch()[:1]) not in ("", instructions.today()):
        sent += f"\n\nA later prompt adds: ({date_sentence(instructions.today())})"
    offer = review._replace(in_use=review.in_use or []).offer
    buttons = {"use": "Use the new text"} if offer else {}
    buttons["edit"] = "Edit a file"
    if any(source.needs_consent for source in review.sources):
        buttons["switch"] = "Turn a file on or off"
    dialog = Reader("Instructions", partial(_render, review, sent, offer), wide=True, **buttons)
    answer = await show_dialog(context.app, dialog)
    if answer == "use" and offer:
        context.app.notify(await instructions.answer_offer(conversation, offer, True))
    elif answer == "edit":
        await _edit_file(context, review)
    elif answer == "switch":
        await _switch_file(context, review)
    if answer:
        await _show_result(context)


def _render(review: Review, sent: str, offer: instructions.Offer | None, width: int) -> list[Line]:
    lines = []
    for source in review.sources:
        if source.files:
            lines += plain_lines(
                f"{instructions.describe_files(source.files)}: {_state(review, source)}", width
            )
        for warning in source.warnings:
            lines += plain_lines(f"! {warning}", width, "warning")
    if not lines:
        lines = plain_lines(
            "There is no instructions.md yet, and this folder has no CLAUDE.md or AGENTS.md.", width
        )
    sections = {"The next request sends this system prompt": sent or "(Nothing.)"}
    if offer and (new_files := [file for file in offer.files if file not in (review.in_use or ())]):
        sections = {"New text, which is not sent yet": format_instructions(new_files, "")} | sections
    for heading, text in sections.items():
        lines += [BLANK, *plain_lines(heading, width, "h2"), *plain_lines(text, width)]
    return lines


def _state(review: Review, source: InstructionSource) -> str:
    is_agreed = review.is_agreed(source)
    texts_in_use = {file["text"] for file in review.in_use or ()}
    if is_agreed and any(file["text"] not in texts_in_use for file in source.files):
        return "on, but this chat does not have its latest text"
    return _STATES[is_agreed]


async def _edit_file(context: ChatContext, review: Review) -> None:
    """Open an instruction file in the user's editor, and use the result in this chat."""
    context.core.require(Capability.PERSISTENCE)
    own_path = context.core.paths.instructions
    details = {own_path: "Your own instructions, for every chat"}
    details |= {source.path: _state(review, source) for source in review.sources if source.needs_consent}
    for_folder = context.conversation.folder / "CLAUDE.md"
    if not any(path.is_relative_to(for_folder.parent) and path != own_path for path in details):
        details[for_folder] = "A new file, for chats in this folder"
    paths = {str(path): path for path in details}
    entries = [
        Entry(str(path), one_line(abbreviate_home(path), 500), detail) for path, detail in details.items()
    ]
    if chosen := await choose(context.app, "Edit which file?", entries):
        path = paths[chosen]
        is_new = not await in_thread(lambda: exists(path))
        await in_thread(lambda: ensure_private_folder(own_path.parent))
        await run_editor(context, path)
        # If the user has written a new file, there is no need to ask about it.
        if is_new and path != own_path and await in_thread(lambda: exists(path)):
            await instructions.remember_answer(context.conversation, [await in_thread(path.resolve)], True)
        if review.in_use == review.agreed_files:
            await instructions.use_current_files(context.conversation)


async def _switch_file(context: ChatContext, review: Review) -> None:
    context.conversation.require_idle()
    sources = {str(source.path): source for source in review.sources if source.needs_consent}
    entries = [
        Entry(path, source.name, "Enter turns it off" if review.is_agreed(source) else "Enter turns it on")
        for path, source in sources.items()
    ]
    if chosen := await show_dialog(context.app, Picker("Turn a file on or off", entries)):
        source = sources[chosen]
        agrees = not review.is_agreed(source)
        await instructions.remember_answer(context.conversation, [source.path], agrees)
        await instructions.use_current_files(context.conversation)
        context.app.notify(f"{source.name} is {_STATES[agrees]}, in this chat and in new ones.")


async def remember(context: ChatContext) -> None:
    """Add a line to the user's own instruction file."""
    question = TextQuestion("What should Claude know in every chat?")
    if text := context.argument or await show_dialog(context.app, question):
        context.app.notify(await instructions.remember(context.conversation, text))
        await context.screen.check_instructions()
