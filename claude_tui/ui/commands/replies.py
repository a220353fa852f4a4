"""Stopping a reply and asking again."""

from claude_tui.chat import compare, send
from claude_tui.errors import UsageProblem
from claude_tui.ui.commands.command import Anywhere, InChat
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.screens.compare_screen import CompareScreen
from claude_tui.ui.widgets.find_bar import FindBar


async def stop(context: Anywhere) -> None:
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


async def retry(context: Anywhere) -> None:
    screen = context.screen
    if not isinstance(screen, CompareScreen):
        await send.retry(context.conversation, context.chosen_message(), context.argument)
    elif context.argument:
        raise UsageProblem("A pane keeps its model.")
    else:
        await compare.retry(context.conversation, screen.comparison, screen.chosen)


async def regenerate(context: InChat) -> None:
    conversation, message = context.conversation, context.chosen_message()
    if model := await pick_model(context.app, context.core, conversation.selection()):
        await send.retry(conversation, message, model)


async def go_on(context: InChat) -> None:
    await send.go_on(context.conversation)


async def compact(context: InChat) -> None:
    await context.screen.start_summary(context.argument)


async def leave_out(context: InChat) -> None:
    await send.leave_out(context.conversation)


async def take_offer(context: InChat) -> None:
    if offer := context.screen.offer:
        await (compact if offer.action == "compact" else leave_out)(context)
