"""Commands that edit a prompt, fork a session, switch between branches, and exclude messages."""

from claude_tui.chat import branches
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import UsageError
from claude_tui.model import parts
from claude_tui.model.message import Message, MessagePart
from claude_tui.text import one_line
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.picker import Entry, choose
from claude_tui.ui.screens.compare_screen import CompareScreen

_MAX_LISTED_MESSAGES = 300


async def edit_prompt(context: ChatContext) -> None:
    """Start editing the prompt that the selected message belongs to."""
    prompt = context.conversation.prompt_before(context.get_selected_message())
    if prompt is None:
        raise UsageError("There is no prompt to edit.")
    await _load_for_editing(context, prompt)


async def choose_prompt_to_edit(context: ChatContext) -> None:
    """List the chat's prompts, newest first, and start editing the one that the user chooses."""
    prompts = [message for message in reversed(context.conversation.branch()) if message.is_prompt]
    if not prompts:
        raise UsageError("There is no prompt to edit.")
    entries = [
        Entry(prompt.id, one_line(prompt.text) or "(attachments only)", keywords="") for prompt in prompts
    ]
    if chosen := await choose(context.app, "Edit which prompt? The original is kept", entries):
        await _load_for_editing(context, context.conversation.tree[chosen])


async def _load_for_editing(context: ChatContext, prompt: Message) -> None:
    """Load an earlier prompt and its attachments into the input box, so that the user can edit it."""
    conversation = context.conversation
    attachments = await conversation.load_attachments(prompt)
    if context.screen.conversation is conversation:
        chips = [DraftAttachment.from_sent_attachment(attachment, prompt.text) for attachment in attachments]
        context.screen.composer.edit(prompt, prompt.text, chips)


async def fork(context: AnyContext) -> None:
    """Create and open a new chat that copies this one, up to and including the selected message."""
    session_id = await branches.fork(
        context.conversation, context.screen.thread, context.get_selected_message()
    )
    await context.navigation.show_session(session_id)
    context.app.notify("You are now in a copy of the chat. The original is unchanged.")


async def previous_branch(context: AnyContext) -> None:
    """Show the previous version of the selected message.

    In a side-by-side comparison, select the previous model's column instead.
    """
    await _switch_branch(context, -1)


async def next_branch(context: AnyContext) -> None:
    """Show the next version of the selected message.

    In a side-by-side comparison, select the next model's column instead.
    """
    await _switch_branch(context, 1)


async def _switch_branch(context: AnyContext, step: int) -> None:
    screen, conversation = context.screen, context.conversation
    if isinstance(screen, CompareScreen):  # In a comparison, each version of a reply has its own pane.
        screen.select_pane((screen.selected_index + step) % len(screen.panes))
        return
    sibling = branches.sibling_of(conversation.tree, context.get_selected_message(), step)
    await branches.show_branch_of(conversation, sibling.id)
    screen.transcript.reveal_message(sibling.id)


async def toggle_excluded(context: AnyContext) -> None:
    """Let the user exclude a message or an attachment from future requests, or include it again.

    The user picks it from a list of recent messages and their attachments. If the keyboard focus is on the
    chat's messages, the list covers only the message under the cursor.
    """
    conversation = context.conversation
    selected_message = context.get_selected_message()
    conversation.require_idle()
    if context.acts_on_cursor:
        messages = [selected_message]
    else:
        messages = [view.message for view in context.screen.transcript.viewport.views]
    entries = []
    for message in reversed(messages[-_MAX_LISTED_MESSAGES:]):
        entries += _make_entries(message)
    if answer := await choose(context.app, "Exclude or include", entries):
        part = MessagePart.parse(answer)
        await branches.toggle_excluded(conversation, conversation.tree[part.message_id], part.block)


def _make_entries(message: Message) -> list[Entry]:
    """Return one picker entry for the message, followed by one for each of its attachments."""
    author = "You" if message.role == "user" else "Reply"
    detail = "excluded" if message.excluded else ""
    entries = [Entry(str(MessagePart(message.id)), f"{author}: {one_line(message.text, 40)}", detail)]
    for part in parts.parse_message(message).parts:
        if isinstance(part, parts.AttachmentPart):
            is_excluded = part.index in message.details.get("excluded_blocks", ())
            detail = "excluded" if is_excluded else ""
            entries.append(Entry(str(MessagePart(message.id, part.index)), f"+ {part.summary}", detail))
    return entries
