"""Getting the summary of some messages: in one request if that is accepted, and else in parts."""

from collections.abc import Sequence
from dataclasses import replace

from claude_tui.chat import attempts, excerpts
from claude_tui.chat.turn import Turn
from claude_tui.errors import Problem
from claude_tui.json_values import Block
from claude_tui.platforms.causes import Cause, TooLarge, cause_of, is_refusal, stated_window
from claude_tui.sessions import context
from claude_tui.sessions.messages import Message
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


def is_whole(summary: Message) -> bool:
    ended_well = summary.status == "complete" and summary.stop_reason == "end_turn"
    return ended_well and bool(summary.text) and not summary.guardrail_intervened


async def summarise(turn: Turn, messages: Sequence[Message], order: Message, window: int) -> None:
    """The turn's last reply is the summary, if it is whole."""
    budget = int(window * _SHARE_FOR_A_PART)
    if context.used(messages) < window * _SHARE_FOR_ONE_REQUEST:
        # As the chat itself was sent, so that the cache serves most of it.
        problem = await _ask(turn, [*messages, order])
        if problem is None:
            return
        budget = _smaller(budget, problem, context.estimate(messages))
    turn.aim_at(turn.target._replace(parameters=replace(turn.target.parameters, tools=(), runs_code=False)))
    await _in_parts(
        turn, await in_thread(lambda: excerpts.of(messages, turn.conversation.blob)), order, budget
    )


async def _in_parts(turn: Turn, rest: list[Block], order: Message, budget: int) -> None:
    """Each part is read with the summary of those before it."""
    opening, number = _FIRST_PART, 1
    while rest:
        part, after = excerpts.take(rest, budget)
        text = [{"type": "text", "text": each} for each in (opening, order.text)]
        problem = await _ask(turn, [replace(order, content=[text[0], *part, text[1]])])
        size, media = sum(map(context.estimate_block, part)), excerpts.media(part)
        if problem is None:
            turn.note(f"The summary after part {number}" + (", the last." if not after else "."))
            if not after or not is_whole(turn.reply):
                return
            rest, opening, number = after, _NEXT_PART.format(turn.reply.text), number + 1
            turn.next_request()
        elif cause_of(problem) is Cause.TOO_LARGE and part != media[:1] and size > _SMALLEST_PART:
            budget = _smaller(budget, problem, size)
        elif media:
            rest = [block for block in part if block not in media] + after or [
                {"type": "text", "text": "(End)"}
            ]
            turn.note(
                f"The summary knows these only by name: {', '.join(str(each['name']) for each in media)}."
            )
        else:
            raise problem


async def _ask(turn: Turn, messages: list[Message]) -> Problem | None:
    """Returns the problem if a smaller or plainer request may do, with the turn ready for one."""
    try:
        await attempts.answer(turn, messages)
    except Problem as problem:
        if turn.has_begun or not is_refusal(problem):
            raise
        return problem
    reply = turn.reply
    had_less_room = (
        reply.details.get("parameters", {}).get("max_tokens") != turn.target.parameters.body["max_tokens"]
    )
    if reply.stop_reason == "model_context_window_exceeded" or (
        reply.stop_reason == "max_tokens" and had_less_room
    ):
        turn.next_request()
        return TooLarge("The context window leaves no room for the summary.")
    return None


def _smaller(budget: int, problem: Problem, refused_size: int) -> int:
    if cause_of(problem) is not Cause.TOO_LARGE:
        return budget
    by_its_word = int((stated_window(problem) or budget * 2) * _SHARE_FOR_A_PART)
    return max(_SMALLEST_PART // 2, min(budget, refused_size // 2 + 1, by_its_word))
