"""Editing, forking, switching between siblings, and leaving things out."""

from claude_tui.chat import branches
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import UsageError
from claude_tui.model import parts
from claude_tui.model.message import Message, MessagePart
from claude_tui.text import one_line
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.picker import Entry, choose
from claude_tui.ui.screens.compare_screen import CompareScreen

_MOST_LISTED = 300


async def edit(context: ChatContext) -> None:
    conversation = context.conversation
    if (prompt := conversation.prompt_before(context.chosen_message())) is None:
        raise UsageError("There is no prompt to edit.")
    attachments = await conversation.attachments_of(prompt)
    if context.screen.conversation is conversation:
        context.screen.composer.edit(
            prompt, prompt.text, [DraftAttachment.sent(each, prompt.text) for each in attachments]
        )


async def fork(context: AnyContext) -> None:
    session_id = await branches.fork(context.conversation, context.screen.thread, context.chosen_message())
    await context.navigation.show_session(session_id)
    context.app.notify("This is the fork. The original is unchanged.")


async def previous_branch(context: AnyContext) -> None:
    await _switch(context, -1)


async def next_branch(context: AnyContext) -> None:
    await _switch(context, 1)


async def _switch(context: AnyContext, by: int) -> None:
    screen, conversation = context.screen, context.conversation
    if isinstance(screen, CompareScreen):  # there, the siblings are the panes
        screen.choose((screen.chosen + by) % len(screen.panes))
        return
    other = branches.sibling_of(conversation.tree, context.chosen_message(), by)
    await branches.show_branch_of(conversation, other.id)
    screen.transcript.reveal_message(other.id)


async def exclude(context: AnyContext) -> None:
    """From the transcript it acts on the cursor's message; from the prompt it lists them all."""
    conversation, chosen = context.conversation, context.chosen_message()
    conversation.require_idle()
    messages = (
        [chosen]
        if context.at_the_cursor
        else [view.message for view in context.screen.transcript.viewport.views]
    )
    entries = [entry for message in reversed(messages[-_MOST_LISTED:]) for entry in _entries(message)]
    if answer := await choose(context.app, "Leave out or put back", entries):
        piece = MessagePart.parse(answer)
        await branches.toggle_excluded(conversation, conversation.tree[piece.message_id], piece.block)


def _entries(message: Message) -> list[Entry]:
    who = "You" if message.role == "user" else "Reply"
    entries = [
        Entry(
            str(MessagePart(message.id)),
            f"{who}: {one_line(message.text, 40)}",
            "left out" if message.excluded else "",
        )
    ]
    for part in parts.read(message).parts:
        if isinstance(part, parts.AttachmentPart):
            out = part.index in message.details.get("excluded_blocks", ())
            entries.append(
                Entry(
                    str(MessagePart(message.id, part.index)), f"+ {part.summary}", "left out" if out else ""
                )
            )
    return entries
