"""Have the cheapest model of a chat's connection write a title for the chat."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from claude_tui import catalog
from claude_tui.backends.backend_protocol import RunMode
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import SessionChanged, UserNotified
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions
from claude_tui.connections import model_list
from claude_tui.connections.option_changes import with_current_restrictions
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.model.message import Message, new_prompt, sendable_messages, title_for
from claude_tui.model.reply_stats import format_dollars
from claude_tui.model.session import Thread
from claude_tui.text import one_line
from claude_tui.threads import in_thread

_INSTRUCTION = (
    "Write a title of three to seven words for the conversation above, in its language. "
    "Do not answer it, and reply with the title only."
)
_CHARACTERS_PER_MESSAGE = 1000
_MESSAGES_AT_EACH_END = 3
_MAX_TITLE_LENGTH = 80
_OPTIONS = (
    ChatOptions.system.to_layer("")
    | ChatOptions.tools.to_layer(())
    | ChatOptions.thinking.to_layer("off")
    | ChatOptions.effort.to_layer("low")
    | ChatOptions.max_tokens.to_layer(1024)
    | ChatOptions.fast.to_layer(False)
)


async def write_first_title(conversation: Conversation) -> None:
    """Have a title written if the chat has just received its first reply, and the user has not renamed it."""
    branch = conversation.branch()
    is_ordinary = conversation.saving and not (conversation.comparison or conversation.responder.is_remote)
    is_first_reply = (
        sum(message.is_prompt for message in conversation.tree) == 1 and len(sendable_messages(branch)) > 1
    )
    if is_ordinary and is_first_reply and conversation.session.title == title_for(branch[0]):
        try:
            await retitle(conversation)
        except AppError as error:
            conversation.emit(UserNotified(f"No automatic title was written. {error.message}"))


async def retitle(conversation: Conversation) -> str:
    """Give the chat a new title, and return a message that tells the user who wrote it and what it cost.

    If the user renames the chat while the model is writing, the user's title stays.
    """
    session = conversation.session
    messages = [message for message in sendable_messages(conversation.branch()) if message.text]
    if not messages:
        raise UsageError("This chat has no messages yet.")
    if disclaimer := conversation.core.backend.disclaimer:
        raise UsageError(f"No title can be written. {disclaimer}", "Use /rename.")
    old_title = session.title
    await conversation.reload_restrictions()
    settings = conversation.chat_settings()
    *cheaper, own = await in_thread(lambda: _targets_by_price(conversation.core.connections, settings))
    reply = None
    for target in cheaper:
        with suppress(RequestError):  # The account may not have that model.
            reply = await _request_title(conversation, target, messages)
    reply = reply or await _request_title(conversation, own, messages)
    first_line = reply.text.strip().partition("\n")[0]
    title = re.sub(r"^title: ?", "", first_line.strip("#*\"'“” "), flags=re.IGNORECASE).strip("*\"'“”. ")
    if reply.stop_reason != "end_turn" or reply.guardrail_intervened or not title:
        raise AppError("The model did not write a title.", "Use /rename to write one yourself.")
    if session.title == old_title:
        session.title = one_line(title, _MAX_TITLE_LENGTH)
    await conversation.save()
    conversation.emit(SessionChanged())
    return (
        f"The title is now “{session.title}” ({catalog.title_of(reply.model or '')}, "
        f"{format_dollars(reply.cost_usd)})."
    )


def _targets_by_price(connections: Connections, settings: ChatSettings) -> list[Target]:
    """Return the cheapest model that keeps the chat's restrictions, followed by the chat's own model."""
    settings = with_current_restrictions(connections, settings)
    settings = settings._replace(
        restrictions=settings.restrictions.narrowed_by(connections.target(settings).restrictions)
    )
    settings = settings._replace(options=settings.options | _OPTIONS)
    own = connections.target(settings)
    prices = {
        choice.name: choice.model.prices.input * choice.price_factor
        for choice in model_list.list_model_choices(connections, own.resolved)
        if choice.model.prices
        and not (choice.unusable_reason or choice.is_retired or choice.is_listed is False)
    }
    for name in sorted(prices, key=prices.__getitem__):
        options = settings.options | ChatOptions.model.to_layer(name)
        cheapest = connections.target_or_error(settings._replace(options=options))
        if isinstance(cheapest, Target):
            return [own] if cheapest.route.model_id == own.route.model_id else [cheapest, own]
    return [own]


async def _request_title(conversation: Conversation, target: Target, messages: Sequence[Message]) -> Message:
    """Send an excerpt of the messages to the target, record the cost with the chat, and return the reply."""
    if len(messages) > 2 * _MESSAGES_AT_EACH_END:
        messages = [*messages[:_MESSAGES_AT_EACH_END], *messages[-_MESSAGES_AT_EACH_END:]]
    excerpts = [f"<{each.role}>\n{each.text[:_CHARACTERS_PER_MESSAGE]}\n</{each.role}>" for each in messages]
    scratch = Conversation(conversation.core, saving=False)
    scratch.run_mode = RunMode(is_one_off=True, is_watched=False)
    prompt = new_prompt(conversation.session.id, None, "\n".join([*excerpts, _INSTRUCTION]))
    scratch.tree.add(prompt)
    steps = partial(Turn.request, history=[prompt])
    turn = Turn(scratch, Thread(leaf_id=prompt.id), target, prompt.id, steps, may_fail_over=False)
    try:
        await turn.finished()
    finally:
        turn.stop()
        conversation.discarded_messages.append(turn.reply)
        conversation.writer.note_spend(turn.reply)
        conversation.save_soon()
    if turn.error:
        raise turn.error
    return turn.reply
