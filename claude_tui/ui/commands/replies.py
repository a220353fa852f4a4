"""Stopping a reply and asking again."""

from claude_tui.chat import compare, send
from claude_tui.errors import UsageError
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.screens.compare_screen import CompareScreen
from claude_tui.ui.widgets.find_bar import FindBar


async def stop(context: AnyContext) -> None:
    """Esc: the first of these that applies."""
    screen, conversation, transcript = context.screen, context.conversation, context.screen.transcript
    context.app.clear_notifications()
    await screen.query(FindBar).remove()
    if conversation.is_answering or (screen.is_sending and conversation.responder.is_remote):
        await conversation.stop_turns()
    elif screen.composer.editing:
        screen.composer.start_over()
    elif transcript.selection or transcript.finder.query or not screen.composer.prompt.has_focus:
        transcript.selection = None
        transcript.find("")
        screen.composer.prompt.focus()
    elif isinstance(screen, CompareScreen) and compare.withdraw(conversation):
        await context.navigation.show_again()


async def retry(context: AnyContext) -> None:
    screen = context.screen
    if not isinstance(screen, CompareScreen):
        await send.retry(context.conversation, context.chosen_message(), context.argument)
    elif context.argument:
        raise UsageError("A pane keeps its model.")
    else:
        await compare.retry(context.conversation, screen.comparison, screen.chosen)


async def regenerate(context: ChatContext) -> None:
    conversation, message = context.conversation, context.chosen_message()
    if model := await pick_model(context.app, context.core, conversation.chat_settings()):
        await send.retry(conversation, message, model)


async def go_on(context: ChatContext) -> None:
    await send.send_continue(context.conversation)


async def compact(context: ChatContext) -> None:
    await context.screen.start_summary(context.argument)


async def leave_out(context: ChatContext) -> None:
    await send.leave_out(context.conversation)


async def take_offer(context: ChatContext) -> None:
    if offer := context.screen.offer:
        await (compact if offer.action == "compact" else leave_out)(context)
