"""Commands that stop, retry and continue replies, and that recover from a rejected request."""

from claude_tui.chat import compare, send
from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.ui.commands import instructions, settings
from claude_tui.ui.commands.command import AnyContext, ChatContext, Context
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.screens.chat_screen import ChatScreen
from claude_tui.ui.screens.compare_screen import CompareScreen
from claude_tui.ui.widgets.find_bar import FindBar


async def stop_or_cancel(context: AnyContext) -> None:
    """Handle the Esc key.

    Always clear the notifications and close the find bar. Then do only the first of these that is possible:
    1. Stop the reply that is in progress.
    2. Cancel the editing of an earlier prompt.
    3. Clear the selection and the search highlights, and focus the input box.
    4. Leave the screen that compares models side by side.
    5. Decline the instructions that are offered above the input box, unless there was anything to clear.
    """
    screen, conversation = context.screen, context.conversation
    transcript = screen.transcript
    has_cleared_something = context.had_notices or bool(screen.query(FindBar))
    context.app.clear_notifications()
    await screen.query(FindBar).remove()
    if conversation.is_answering or (screen.sender.is_sending and conversation.responder.is_remote):
        await conversation.stop_turns()
    elif screen.composer.editing:
        screen.composer.reset_draft()
    elif transcript.selection or transcript.search_state.query or not screen.composer.prompt.has_focus:
        transcript.selection = None
        transcript.find("")
        screen.composer.prompt.focus()
    elif isinstance(screen, CompareScreen) and compare.try_close(conversation):
        await context.navigation.reopen_current_session()
    elif isinstance(screen, ChatScreen) and not has_cleared_something:
        await instructions.answer_offer(Context(context.navigation, screen), agrees=False)


async def retry(context: AnyContext) -> None:
    """Request a new version of a reply.

    The user may type a model name after the command, to get the new version from that model. This is not
    allowed while models are being compared side by side.
    """
    screen = context.screen
    if not isinstance(screen, CompareScreen):
        await send.retry(context.conversation, context.get_selected_message(), context.argument)
    elif context.argument:
        raise UsageError("You cannot change the model of a comparison pane. Use /retry without a model name.")
    else:
        await compare.retry(context.conversation, screen.comparison, screen.selected_index)


async def regenerate(context: ChatContext) -> None:
    """Let the user choose a model, and request a new version of the selected reply from it."""
    conversation = context.conversation
    message = context.get_selected_message()
    if model := await pick_model(context.app, context.core, conversation.chat_settings()):
        await send.retry(conversation, message, model)


async def continue_reply(context: ChatContext) -> None:
    """Ask the model to continue its last reply."""
    await send.send_continue(context.conversation)


async def compact(context: ChatContext) -> None:
    """Summarize the older turns of the chat, to make room in the context window."""
    await context.screen.start_summary(context.argument)


async def retry_without_rejected_parts(context: ChatContext) -> None:
    """Send a rejected request again, but leave out the messages or attachments that caused the rejection."""
    await send.retry_without_rejected_parts(context.conversation)


async def accept_suggested_fix(context: ChatContext) -> None:
    """Do what the app suggests above the input box, such as summarizing the chat or using CLAUDE.md."""
    fix = context.screen.current_fix
    if not fix:
        await instructions.answer_offer(context, agrees=True)
    elif fix.action == "compact":
        await compact(context)
    elif fix.action in ("fast", "fallback"):
        setting = ChatOptions.fast if fix.action == "fast" else ChatOptions.fallback
        await settings.toggle_switch(setting, context)
        await send.retry(context.conversation, context.conversation.branch()[-1])
    else:
        await retry_without_rejected_parts(context)
