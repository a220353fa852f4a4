"""Answering a prompt so that a refusal does not end the chat.

A refused request is not billed, so the way to find what is refused is to ask again without it. Nothing is
marked as left out until a request without it has been accepted.
"""

from collections.abc import Sequence
from functools import partial

from claude_tui.chat import events, refusal_omissions
from claude_tui.chat.refusal_omissions import Omission
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import object_in
from claude_tui.model import context_usage
from claude_tui.model.message import Message, sendable
from claude_tui.platforms.error_causes import ErrorCause, cause_of, is_refusal, stated_window

_OUTWEIGHS = 4


async def recover_or_raise(
    turn: Turn, history: list[Message], error: AppError, refusal: Message | None
) -> None:
    """Try to get a failed request accepted by leaving something out. Otherwise add advice, and raise."""
    try:
        if not _can_search(turn, error) or not await _search(turn, history, error, refusal):
            raise error
    except AppError as final_problem:
        if not turn.reply.content:
            _after_failure(turn, final_problem, was_asked=refusal is not None)
        raise


def _is_free_refusal(turn: Turn, error: AppError) -> bool:
    """One that comes after the reply's first event is billed, and is about the output."""
    return is_refusal(error) and not turn.has_output and not turn.reply.usage


def _can_search(turn: Turn, error: AppError) -> bool:
    """Not in a comparison, whose other panes share what would be left out."""
    is_the_chat = turn.thread is turn.conversation.session
    return is_the_chat and _is_free_refusal(turn, error) and cause_of(error) is not ErrorCause.TOO_LARGE


async def _search(turn: Turn, branch: list[Message], error: AppError, refusal: Message | None) -> bool:
    """Whether the prompt got its answer. Unasked, it starts only with the second prompt that is refused."""
    details, blamed = turn.reply.details, turn.blamed
    refusals = [
        each.details for each in refusal_omissions.since_last_accepted(branch) if "refused" in each.details
    ]
    if not refusal and not refusals:
        return False
    was_in_vain = any(each.get("searched") == "all" for each in refusals)
    goes_deep = bool(refusals or "searched" in refusal.details) if refusal else not was_in_vain
    steps = refusal_omissions.recent(branch, blamed, asked=refusal is not None)
    further = [step for step in refusal_omissions.earlier(branch) if step not in steps]
    details["refused"] = cause_of(error).name.lower()  # so that the offer outlives a stop
    for omission in steps + further if goes_deep else steps:
        try:
            await turn.request(
                refusal_omissions.without(branch, omission), partial(_leave_out, turn, omission)
            )
        except AppError as again:
            if not _is_free_refusal(turn, again):
                raise
        else:
            return True
    details["searched"] = "all" if goes_deep or was_in_vain or not further else "recent"
    turn.blamed = blamed
    return False


def _leave_out(turn: Turn, omission: Omission) -> None:
    conversation = turn.conversation
    branch = conversation.tree.branch(turn.reply.parent_id)
    for message in branch:
        if refusal_omissions.mark(message, omission):
            conversation.mark_changed(message)
    conversation.emit(events.BranchChanged())
    what = refusal_omissions.in_words(branch, omission)
    turn.add_notice(f"Left out from here on, since it is refused: {what}. /exclude puts it back.")


def _after_failure(turn: Turn, error: AppError, was_asked: bool) -> None:
    conversation, cause = turn.conversation, cause_of(error)
    branch = conversation.tree.branch(turn.reply.parent_id)
    if is_refusal(error) and not turn.reply.usage:
        _explain(turn, error, branch)
    if turn.thread is not conversation.session or not isinstance(error, RequestError):
        return
    in_earlier_turns = frozenset(
        p for p in turn.blamed if p.block is not None and p.message_id != branch[-1].id
    )
    is_all_that_is_left = (
        was_asked and "searched" in turn.reply.details and not _changed_settings(turn.reply, branch)
    )
    is_the_prompts = (
        is_all_that_is_left or turn.reply.usage or cause in (ErrorCause.TOO_LARGE, ErrorCause.MEDIA)
    )
    if cause is ErrorCause.NO_SUCH_MODEL:
        _go_back_to_the_model_that_worked(turn)
    elif cause is ErrorCause.MEDIA and in_earlier_turns:
        _leave_out(turn, in_earlier_turns)
    elif branch[-1].is_prompt and is_refusal(error) and is_the_prompts:
        branch[-1].excluded = True
        conversation.mark_changed(branch[-1])
        conversation.emit(events.BranchChanged())
        turn.add_notice("The prompt is left out of later requests, unless it is retried.")


def _explain(turn: Turn, error: AppError, branch: list[Message]) -> None:
    details, cause = turn.reply.details, cause_of(error)
    details["refused"] = cause.name.lower()
    if cause is ErrorCause.TOO_LARGE and (window := stated_window(error)):
        details["window"] = window
    if cause is ErrorCause.TOO_LARGE and _outweighs_the_rest(branch):
        details["refused"] = "prompt_too_large"
        error.hint = (
            "The prompt is too large, and a summary would make little room. Shorten it, or attach less."
        )
    error.hint = error.hint or _where_to_look(turn, branch)


def _outweighs_the_rest(branch: list[Message]) -> bool:
    def weight(messages: Sequence[Message]) -> int:
        """The limit may be on tokens or on bytes."""
        sizes = (
            block.get("size", 0)
            for each in messages
            for block in each.content
            if block["type"] == "attachment"
        )
        return max(context_usage.estimate(messages) * context_usage.BYTES_PER_TOKEN, int(sum(sizes)))

    return branch[-1].is_prompt and weight(branch[-1:]) > _OUTWEIGHS * weight(sendable(branch[:-1]))


def _where_to_look(turn: Turn, branch: list[Message]) -> str:
    searched = turn.reply.details.get("searched")
    in_vain = "Leaving out parts of the chat did not help. " if searched else ""
    if changed := _changed_settings(turn.reply, branch):
        return f"{in_vain}Since the last reply, these have changed: {', '.join(changed)}."
    if refusal_omissions.last_accepted(branch) and searched != "all":
        return in_vain.strip() or "The cause is probably in what has come since the last reply."
    return f"{in_vain}`claude-tui doctor`, or /doctor, shows whether the smallest request is refused too."


def _changed_settings(reply: Message, branch: Sequence[Message]) -> list[str]:
    accepted = refusal_omissions.last_accepted(branch)
    if accepted is None or "model_id" not in accepted.details:
        return []
    before = _settings_of(accepted)
    return [name for name, value in _settings_of(reply).items() if value != before[name]]


def _settings_of(reply: Message) -> dict[str, object]:
    """Without the output limit and the budget, which a repair may have lowered."""
    details, parameters = reply.details, reply.details.get("parameters", {})
    thinking = parameters.get("thinking")
    output = object_in(parameters.get("output_config"))
    return {
        "the connection": (reply.platform, reply.profile),
        "the model": details.get("model_id"),
        "the system prompt": details.get("system"),
        "the tools": details.get("tools"),
        "thinking": thinking.get("type") if isinstance(thinking, dict) else None,
        "the effort": output.get("effort"),
        "the schema": output.get("format"),
    }


def _go_back_to_the_model_that_worked(turn: Turn) -> None:
    conversation = turn.conversation
    now, worked = conversation.session.options, conversation.options_that_worked
    model = worked[ChatOptions.model]
    if (
        model
        and model != now[ChatOptions.model]
        and worked[ProfileChoice.profile] == now[ProfileChoice.profile]
    ):
        conversation.session.options |= ChatOptions.model.to(model)
        turn.add_notice(f"The chat goes back to {model}.")
        conversation.emit(events.OptionsChanged())
