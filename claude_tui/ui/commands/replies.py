"""Stopping a reply and asking again."""

from claude_tui.chat import compaction, comparison
from claude_tui.config import fields
from claude_tui.connections import choice
from claude_tui.errors import UsageProblem
from claude_tui.sessions.messages import Message
from claude_tui.ui.canvas import app_of
from claude_tui.ui.chat_screen import ChatScreen
from claude_tui.ui.conversation_screen import ConversationScreen


async def stop(screen: ConversationScreen, _: str) -> None:
    """Esc: the first of these that applies."""
    conversation, transcript = screen.conversation, screen.transcript
    screen.app.clear_notifications()
    await screen.query("FindBar").remove()
    if conversation.turns:
        await conversation.stop_turns()
    elif screen.composer.editing:
        screen.composer.sent()
    elif transcript.selection or transcript.query_text or not screen.composer.prompt.has_focus:
        transcript.selection = None
        transcript.find("")
        screen.composer.prompt.focus()
    elif screen.pane is not None and comparison.withdraw(conversation):
        await app_of(screen).show(conversation)


async def retry(screen: ConversationScreen, model: str) -> None:
    from claude_tui.ui.compare_screen import CompareScreen

    if isinstance(screen, CompareScreen):
        if screen.pane in screen.conversation.turns or model:
            raise UsageProblem("A pane keeps its model, and can be retried once it has ended or is stopped.")
        if not comparison.own_messages(screen.conversation, screen.pane):
            raise UsageProblem("There is no prompt to answer yet.")
        await screen.answer(screen.pane)
    else:
        _answer_again(as_chat(screen), screen.chosen_message(), model)


async def regenerate(screen: ConversationScreen, _: str) -> None:
    from claude_tui.ui.model_picker import pick_model

    chat, message = as_chat(screen), screen.chosen_message()
    if model := await pick_model(app_of(screen), screen.conversation.given):
        _answer_again(chat, message, model)


def _answer_again(screen: ChatScreen, message: Message, model: str) -> None:
    screen.require_idle()
    conversation = screen.conversation
    changes = {"model": fields.checked("model", model, "The model")} if model else {}
    target = conversation.workspace.target(
        choice.overlay(conversation.workspace.settings, conversation.given, changes)
    )
    # A failure late in a tool loop is retried from there, so that the tools do not run twice.
    resumes = message.role == "assistant" and message.status != "complete" and not model
    start = (
        conversation.tree[message.parent_id]
        if resumes and message.parent_id
        else conversation.prompt_before(message)
    )
    if start is None:
        raise UsageProblem("There is no prompt to answer.")
    if not model:  # another model is for this reply only
        conversation.pin(target)
    if start.excluded:
        start.excluded = False
        screen.transcript.touch(start)
        app_of(screen).attempt(conversation.save(start))
    screen.answer(start.id, target)


async def continue_(screen: ChatScreen, _: str) -> None:
    screen.require_idle()
    screen.chosen_message()
    await screen.say("Continue from where you stopped.")


async def compact(screen: ChatScreen, focus: str) -> None:
    screen.require_idle()
    screen.chosen_message()
    conversation = screen.conversation
    turn = await screen.say(compaction.request_text(focus))
    await turn.finished()
    await compaction.start_from_summary(conversation, turn.replies[-1])
    if screen.conversation is conversation:
        screen.show_branch()
        screen.refresh_status()
    screen.notify("The chat goes on from the summary. The original is its sibling: Tab, then ←.")


def as_chat(screen: ConversationScreen) -> ChatScreen:
    if not isinstance(screen, ChatScreen):
        raise UsageProblem("That is for a chat.", "Choose a winner to go on as one.")
    return screen
