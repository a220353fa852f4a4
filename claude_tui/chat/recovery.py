"""Answering a prompt so that a refusal does not end the chat.

A refused request is not billed, so the way to find what is refused is to ask again without it. Nothing is
marked as left out until a request without it has been accepted.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from claude_tui.chat import attempts, events, omissions
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.omissions import Omission
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions, Chosen
from claude_tui.connections.targets import Target
from claude_tui.errors import Problem, RequestProblem
from claude_tui.platforms.causes import Cause, cause_of, is_refusal, stated_window
from claude_tui.sessions import context
from claude_tui.sessions.messages import Message, Piece, sendable
from claude_tui.sessions.session import Thread


class Search(NamedTuple):
    """The user's order to find what is refused."""

    refusal: Message
    settings_that_worked: Target | None


def answer(
    conversation: Conversation, thread: Thread, target: Target, parent_id: str, search: Search | None = None
) -> Turn:
    return Turn(conversation, thread, target, parent_id, partial(_answer, search=search))


def offered_for(branch: Sequence[Message]) -> Cause | None:
    """The cause of the refusal that the branch ends in, if something can be done about it."""
    refused = branch[-1].details.get("refused", "").upper() if branch else ""
    return next((c for c in (Cause.UNEXPLAINED, Cause.MEDIA, Cause.TOO_LARGE) if c.name == refused), None)


async def _answer(turn: Turn, search: Search | None) -> None:
    conversation = turn.conversation
    branch = conversation.tree.branch(turn.reply.parent_id)
    try:
        try:
            await attempts.answer(turn, branch)
        except Problem as problem:
            if not _can_search(turn, problem) or not await _search(turn, branch, search):
                raise
    except Problem as problem:
        if not turn.reply.content:
            _after_failure(turn, problem)
        raise


def _can_search(turn: Turn, problem: Problem) -> bool:
    """Not in a comparison, whose other panes share what would be left out."""
    is_the_chat = turn.thread is turn.conversation.session
    return (
        is_the_chat
        and not turn.has_begun
        and is_refusal(problem)
        and cause_of(problem) is not Cause.TOO_LARGE
    )


async def _search(turn: Turn, branch: list[Message], search: Search | None) -> bool:
    """Whether the prompt got its answer. Unasked, it starts only with the second prompt that is refused."""
    target, blamed = turn.target, turn.blamed
    is_again = any("refused" in each.details for each in omissions.since_last_accepted(branch))
    if search:
        deep = is_again or "searched" in search.refusal.details
    elif is_again:
        deep = not _changed_settings(turn.reply, branch)
    else:
        return False
    for omission in omissions.to_try(branch, blamed, asked=search is not None, deep=deep):
        if await _is_accepted(turn, omissions.without(branch, omission), partial(_leave_out, turn, omission)):
            return True
    if search and (earlier := search.settings_that_worked):
        turn.aim_at(earlier)
        if await _is_accepted(turn, branch, partial(_go_back_to, turn, earlier)):
            return True
        turn.aim_at(target)
    if search:
        has_older = len(omissions.since_last_accepted(branch)) < len(branch)
        turn.reply.details["searched"] = "recent" if has_older and not deep else "all"
    turn.blamed = blamed
    return False


async def _is_accepted(turn: Turn, branch: list[Message], accepted: Callable[[], None]) -> bool:
    try:
        await attempts.answer(turn, branch, accepted)
    except Problem as problem:
        if turn.has_begun or not is_refusal(problem):
            raise
        return False
    return True


def _leave_out(turn: Turn, omission: Omission) -> None:
    conversation = turn.conversation
    branch = conversation.tree.branch(turn.reply.parent_id)
    for message in branch:
        if omissions.mark(message, omission):
            conversation.changed(message)
    conversation.announce(events.BranchChanged())
    what = omissions.in_words(branch, omission)
    turn.note(f"Left out from here on, since it is refused: {what}. /exclude puts it back.")


def _go_back_to(turn: Turn, earlier: Target) -> None:
    turn.conversation.set_options(turn.thread, earlier.saved)
    turn.conversation.announce(events.OptionsChanged())
    turn.note("The new settings are refused, so the chat goes back to those of its last reply.")


def _after_failure(turn: Turn, problem: Problem) -> None:
    conversation, reply, cause = turn.conversation, turn.reply, cause_of(problem)
    branch = conversation.tree.branch(reply.parent_id)
    was_searched = "searched" in reply.details
    if is_refusal(problem):
        reply.details["refused"] = cause.name.lower()
        if cause is Cause.TOO_LARGE and (window := stated_window(problem)):
            reply.details["window"] = window
        if cause is Cause.TOO_LARGE and _is_too_large_alone(turn, problem, branch):
            reply.details["refused"] = "prompt_too_large"
            problem.hint = "The prompt alone is too large. Shorten it, or attach less."
        problem.hint = problem.hint or _where_to_look(turn, branch)
    if turn.thread is not conversation.session or not isinstance(problem, RequestProblem):
        return
    in_earlier_turns = frozenset(
        p for p in turn.blamed if p.block is not None and p.message_id != branch[-1].id
    )
    if cause is Cause.NO_SUCH_MODEL:
        _go_back_to_the_model_that_worked(turn)
    elif cause is Cause.MEDIA and in_earlier_turns:
        _leave_out(turn, in_earlier_turns)
    elif (
        branch[-1].is_prompt
        and is_refusal(problem)
        and (was_searched or cause in (Cause.TOO_LARGE, Cause.MEDIA))
    ):
        omissions.mark(branch[-1], frozenset([Piece(branch[-1].id)]))
        conversation.changed(branch[-1])
        conversation.announce(events.BranchChanged())
        in_vain = "Leaving out other things did not help. " if was_searched else ""
        turn.note(f"{in_vain}The prompt is left out of later requests, unless it is retried.")


def _is_too_large_alone(turn: Turn, problem: Problem, branch: list[Message]) -> bool:
    window = stated_window(problem) or turn.target.route.model.context
    if not any(message.content for message in sendable(branch[:-1])):
        return True
    return window is not None and branch[-1].is_prompt and context.estimate(branch[-1:]) > window


def _where_to_look(turn: Turn, branch: list[Message]) -> str:
    if changed := _changed_settings(turn.reply, branch):
        return f"Since the last request that was accepted, these have changed: {', '.join(changed)}."
    if omissions.last_accepted(branch):
        return "The request before it was accepted, so the cause is probably in what has come since."
    return "`claude-tui doctor` (in the app, /doctor) shows whether the smallest request is refused too."


def _changed_settings(reply: Message, branch: Sequence[Message]) -> list[str]:
    if (accepted := omissions.last_accepted(branch)) is None:
        return []
    names = {"model_id": "the model", "system": "the system prompt", "tools": "the tools"}
    names["parameters"] = "thinking, effort or the output limit"
    return [name for key, name in names.items() if reply.details.get(key) != accepted.details.get(key)]


def _go_back_to_the_model_that_worked(turn: Turn) -> None:
    conversation = turn.conversation
    now, worked = conversation.session.options, conversation.options_that_worked
    model = worked[ChatOptions.model]
    if model and model != now[ChatOptions.model] and worked[Chosen.profile] == now[Chosen.profile]:
        conversation.session.options |= ChatOptions.model.to(model)
        turn.note(f"The chat goes back to {model}.")
        conversation.announce(events.OptionsChanged())
