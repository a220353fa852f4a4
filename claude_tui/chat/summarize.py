"""Ask the model to summarize messages, in one request if possible, and otherwise in several parts."""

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
    classify_error,
    is_content_rejection,
    parse_context_window,
)
from claude_tui.text import one_line
from claude_tui.threads import in_thread

SUMMARY_INSTRUCTION = (
    "Summarise this conversation so that it can go on from the summary alone. Keep the goals, decisions, "
    "constraints, open questions, names, figures and any code that is still needed, word for word. "
    "Use no tools, and reply with the summary only."
)
_FIRST_PART = "This is the start of a conversation that is too long to read at once."
_NEXT_PART = "This summarises a conversation so far:\n\n{}\n\nThe conversation goes on as follows."
_SHARE_FOR_ONE_REQUEST = 0.9
# The token estimate may be too low, and both the input and the output need room for a summary.
_SHARE_FOR_A_PART = 0.5
_MIN_PART_TOKENS = 200
_MAX_PASSAGES_SKIPPED = 4  # If more are rejected, the text is unlikely to be the cause.


def is_complete_summary(summary: Message) -> bool:
    """Return whether the reply is a complete summary, rather than empty, cut off or blocked."""
    ended_normally = summary.status == "complete" and summary.stop_reason == "end_turn"
    return ended_normally and bool(summary.text) and not summary.guardrail_intervened


async def summarize_messages(
    turn: Turn, messages: Sequence[Message], instruction: Message, window: int, skipped: list[str]
) -> None:
    """Ask the model to summarize `messages`, using the prompt `instruction`.

    `turn` sends the requests. Afterwards, `turn.reply` holds the summary. It may be incomplete, so check it.

    If the messages are too long for a context window of `window` tokens, they are sent in parts. An
    attachment or passage that the server rejects is left out, and its name is appended to `skipped`.
    """
    budget = int(window * _SHARE_FOR_A_PART)
    if context_usage.used_tokens(messages) < window * _SHARE_FOR_ONE_REQUEST:
        # Send the messages as the chat itself did, so that most of the request is read from the cache.
        error = await _try_request(turn, [*messages, instruction])
        if error is None:
            return
        budget = min(budget, _token_budget_from_error(error) or budget)
    turn.set_target(
        turn.target._replace(parameters=replace(turn.target.parameters, tools=(), runs_code=False))
    )
    blocks = await in_thread(lambda: summary_chunks.flatten_messages(messages, turn.conversation.read_blob))
    await _summarize_in_parts(turn, blocks, instruction, budget, skipped)


async def _summarize_in_parts(
    turn: Turn, remaining: list[Block], instruction: Message, max_budget: int, skipped: list[str]
) -> None:
    """Summarize a long chat in several requests. Each one sends the summary so far and the next part.

    `remaining` holds the chat's content blocks, and each part takes at most `max_budget` tokens of them.
    Content that the server keeps rejecting is left out, and a description of it is appended to `skipped`.
    """
    opening = _FIRST_PART
    part_number = 1
    budget = max_budget
    passages_skipped = 0
    while True:
        part, after_part = summary_chunks.take_first_part(remaining, budget)
        first = {"type": "text", "text": opening}
        last = {"type": "text", "text": instruction.text}
        error = await _try_request(turn, [replace(instruction, content=[first, *part, last], details={})])
        if error is None:
            ending = "." if after_part else " (the last part)."
            turn.add_notice(f"The summary after part {part_number}{ending}")
            if not after_part or not is_complete_summary(turn.reply):
                return
            remaining = after_part
            opening = _NEXT_PART.format(turn.reply.text)
            part_number += 1
            turn.start_next_reply()
            continue
        size = sum(map(context_usage.estimate_block_tokens, part))
        media = summary_chunks.media_blocks(part)
        max_budget = min(max_budget, _token_budget_from_error(error) or max_budget)
        # Whatever the reason for the rejection, first try again with half as much.
        if part != media[:1] and size > _MIN_PART_TOKENS:
            budget = min(size // 2 + 1, max_budget)
            continue
        # Even a very small part was rejected, so the cause must be its content, not its size.
        if not media:
            passages_skipped += 1
        if not part or passages_skipped > _MAX_PASSAGES_SKIPPED:
            raise error
        if media:  # Skip the images and PDFs, and retry the text of this part.
            skipped.extend(str(block["name"]) for block in media)
            remaining = [block for block in part if block not in media] + after_part
        else:
            skipped.append(f"the passage “{one_line(part[0]['text'], 30)}”")
            remaining = after_part
        budget = max_budget


async def _try_request(turn: Turn, messages: list[Message]) -> AppError | None:
    """Send one request for a summary. Return None if it succeeds.

    If a shorter or simpler request might succeed, return the error, so that the caller can try again with the
    same `turn`. Raise any other error.
    """
    try:
        await turn.request(messages)
    except AppError as error:
        if turn.has_output or turn.reply.usage or not is_content_rejection(error):
            raise
        return error
    reply = turn.reply
    had_less_room = (
        reply.details.get("parameters", {}).get("max_tokens") != turn.target.parameters.body["max_tokens"]
    )
    if reply.stop_reason == "model_context_window_exceeded" or (
        reply.stop_reason == "max_tokens" and had_less_room
    ):
        turn.start_next_reply()
        return RequestTooLargeError("The context window leaves no room for the summary.")
    return None


def _token_budget_from_error(error: AppError) -> int | None:
    """Return how many tokens of the chat fit in one summary request, judging by the server's `error`.

    Return None unless `error` is a "request too large" error that states the size of the context window.
    """
    window = parse_context_window(error) if classify_error(error) is ErrorCause.TOO_LARGE else None
    if not window:
        return window
    # Use only a part of the window, to leave room for the summary.
    return max(_MIN_PART_TOKENS, int(window * _SHARE_FOR_A_PART))
