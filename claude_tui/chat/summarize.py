"""Getting the summary of some messages: in one request if that is accepted, and else in parts."""

from collections.abc import Sequence
from dataclasses import replace

from claude_tui.chat import summary_chunks
from claude_tui.chat.turn import Turn
from claude_tui.errors import AppError
from claude_tui.json_values import Block
from claude_tui.model import context_usage
from claude_tui.model.message import Message
from claude_tui.platforms.error_causes import (
    ErrorCause,
    RequestTooLargeError,
    cause_of,
    is_refusal,
    stated_window,
)
from claude_tui.text import one_line
from claude_tui.threads import in_thread

ORDER = (
    "Summarise this conversation so that it can go on from the summary alone. Keep the goals, decisions, "
    "constraints, open questions, names, figures and any code that is still needed, word for word. "
    "Use no tools, and reply with the summary only."
)
_FIRST_PART = "This is the start of a conversation that is too long to read at once."
_NEXT_PART = "This summarises a conversation so far:\n\n{}\n\nThe conversation goes on as follows."
_SHARE_FOR_ONE_REQUEST = 0.9
_SHARE_FOR_A_PART = 0.5  # the estimate may be low, and the summary needs room going in and coming out
_SMALLEST_PART = 200
_MOST_PASSAGES_SKIPPED = 4  # with more, the fault is unlikely to be in the text


def is_whole(summary: Message) -> bool:
    ended_well = summary.status == "complete" and summary.stop_reason == "end_turn"
    return ended_well and bool(summary.text) and not summary.guardrail_intervened


async def summarise(
    turn: Turn, messages: Sequence[Message], order: Message, window: int, unread: list[str]
) -> None:
    """The turn's last reply is the summary, if it is whole. What the server would not read joins `unread`."""
    budget = int(window * _SHARE_FOR_A_PART)
    if context_usage.used(messages) < window * _SHARE_FOR_ONE_REQUEST:
        # As the chat itself was sent, so that the cache serves most of it.
        if (error := await _ask(turn, [*messages, order])) is None:
            return
        budget = min(budget, _by_its_word(error) or budget)
    turn.set_target(
        turn.target._replace(parameters=replace(turn.target.parameters, tools=(), runs_code=False))
    )
    blocks = await in_thread(lambda: summary_chunks.of(messages, turn.conversation.blob))
    await _in_parts(turn, blocks, order, budget, unread)


async def _in_parts(turn: Turn, rest: list[Block], order: Message, largest: int, unread: list[str]) -> None:
    """Each part is read with the summary of those before it. One that is refused is halved, whatever the
    error says, until it is accepted or is the one small thing at fault."""
    opening, number, budget, passages_skipped = _FIRST_PART, 1, largest, 0
    while True:
        part, after = summary_chunks.take(rest, budget)
        first, last = ({"type": "text", "text": each} for each in (opening, order.text))
        error = await _ask(turn, [replace(order, content=[first, *part, last])])
        if error is None:
            turn.add_notice(f"The summary after part {number}" + ("." if after else ", the last."))
            if not after or not is_whole(turn.reply):
                return
            rest, opening, number = after, _NEXT_PART.format(turn.reply.text), number + 1
            turn.start_next_request()
            continue
        size, media = sum(map(context_usage.estimate_block, part)), summary_chunks.media(part)
        largest = min(largest, _by_its_word(error) or largest)
        if part != media[:1] and size > _SMALLEST_PART:
            budget = min(size // 2 + 1, largest)
            continue
        passages_skipped += not media
        if not part or passages_skipped > _MOST_PASSAGES_SKIPPED:
            raise error
        unread += [str(each["name"]) for each in media] or [f"the passage “{one_line(part[0]['text'], 30)}”"]
        rest, budget = [block for block in part if media and block not in media] + after, largest


async def _ask(turn: Turn, messages: list[Message]) -> AppError | None:
    """Returns the problem if a smaller or plainer request may do, with the turn ready for one."""
    try:
        await turn.request(messages)
    except AppError as error:
        if turn.has_output or turn.reply.usage or not is_refusal(error):
            raise
        return error
    reply = turn.reply
    had_less_room = (
        reply.details.get("parameters", {}).get("max_tokens") != turn.target.parameters.body["max_tokens"]
    )
    if reply.stop_reason == "model_context_window_exceeded" or (
        reply.stop_reason == "max_tokens" and had_less_room
    ):
        turn.start_next_request()
        return RequestTooLargeError("The context window leaves no room for the summary.")
    return None


def _by_its_word(error: AppError) -> int | None:
    window = stated_window(error) if cause_of(error) is ErrorCause.TOO_LARGE else None
    return window and max(_SMALLEST_PART, int(window * _SHARE_FOR_A_PART))
