"""Recover when the server rejects a request, so that the rejection does not end the chat.

A rejected request is not billed, so the cause can be found by retrying without parts of the chat. During this
search, nothing is marked as excluded until a request without it has been accepted.
"""

from collections.abc import Sequence
from functools import partial

from claude_tui.chat import events, rejected_parts
from claude_tui.chat.rejected_parts import Omission
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import as_dict
from claude_tui.model import context_usage
from claude_tui.model.message import Message, sendable_messages
from claude_tui.platforms.error_causes import (
    ErrorCause,
    classify_error,
    is_content_rejection,
    parse_context_window,
)

# A summary does not help if the prompt is more than this many times larger than the rest of the chat.
_OVERSIZED_PROMPT_RATIO = 4


async def recover_or_raise(
    turn: Turn, history: list[Message], error: AppError, refusal: Message | None
) -> None:
    """Try to recover from a rejected request by sending it again with parts of `history` left out.

    If that is not possible or does not help, add advice to `error` and raise it.

    If the user asked for this recovery, pass the earlier failed reply as `refusal`. If `refusal` is None,
    recovery is tried only when the previous request was rejected too.
    """
    try:
        if not _may_retry_without_parts(turn, error) or not await _retry_with_omissions(
            turn, history, error, refusal
        ):
            raise error
    except AppError as final_error:
        if not turn.reply.content:
            _handle_failure(turn, final_error, was_asked=refusal is not None)
        raise


def _is_unbilled_rejection(turn: Turn, error: AppError) -> bool:
    """Return whether the server rejected the request before the reply began, so that nothing was billed.

    Once the reply's first event has arrived, the request is billed. An error after that point is about the
    model's output, not about the request.
    """
    return is_content_rejection(error) and not turn.has_output and not turn.reply.usage


def _may_retry_without_parts(turn: Turn, error: AppError) -> bool:
    """Return whether a rejected request may be retried with parts of the chat left out.

    Such retries search for the part that the server rejects.
    """
    # Never search in a side-by-side comparison. The other models share the messages that would be omitted.
    is_main_thread = turn.thread is turn.conversation.session
    return (
        is_main_thread
        and _is_unbilled_rejection(turn, error)
        and classify_error(error) is not ErrorCause.TOO_LARGE
    )


async def _retry_with_omissions(
    turn: Turn, branch: list[Message], error: AppError, refusal: Message | None
) -> bool:
    """Retry a rejected request, leaving out different parts of the chat each time. Return True on success.

    If the user asked for these retries, pass the earlier failed reply as `refusal`. If `refusal` is None,
    retry only when the previous request was rejected too.
    """
    details = turn.reply.details
    blamed = turn.rejected_parts
    earlier_rejections = [
        message.details
        for message in rejected_parts.since_last_accepted(branch)
        if "refused" in message.details
    ]
    if not refusal and not earlier_rejections:
        return False
    full_search_failed = any(rejection.get("searched") == "all" for rejection in earlier_rejections)
    if refusal:
        searches_all = bool(earlier_rejections) or "searched" in refusal.details
    else:
        searches_all = not full_search_failed
    recent = rejected_parts.recent_omissions(branch, blamed, asked=refusal is not None)
    older = [omission for omission in rejected_parts.earlier_omissions(branch) if omission not in recent]
    # This keeps the suggested fix available even if the user stops the search.
    details["refused"] = classify_error(error).name.lower()
    omissions = recent + older if searches_all else recent
    for omission in omissions:
        try:
            await turn.request(
                rejected_parts.apply_omission(branch, omission),
                partial(_exclude_and_notify, turn, omission),
            )
        except AppError as retry_error:
            if not _is_unbilled_rejection(turn, retry_error):
                raise
        else:
            return True
    details["searched"] = "all" if searches_all or full_search_failed or not older else "recent"
    turn.rejected_parts = blamed
    return False


def _exclude_and_notify(turn: Turn, omission: Omission) -> None:
    """Exclude the messages and attachments in `omission` from all later requests, and notify the user."""
    conversation = turn.conversation
    branch = conversation.tree.branch(turn.reply.parent_id)
    for message in branch:
        if rejected_parts.mark_excluded(message, omission):
            conversation.mark_changed(message)
    conversation.emit(events.BranchChanged())
    description = rejected_parts.describe_omission(branch, omission)
    turn.add_notice(
        f"Rejected by the server and left out from now on: {description}. Use /exclude to undo this."
    )


def _handle_failure(turn: Turn, error: AppError, was_asked: bool) -> None:
    """Add advice to `error`, and try to keep the chat's next request from failing in the same way.

    For example, switch back to the last model that worked, or exclude the prompt from later requests.

    Pass `was_asked=True` if the user asked the app to find out what the server rejects. The last prompt is
    then excluded if no other cause was found.
    """
    conversation = turn.conversation
    cause = classify_error(error)
    branch = conversation.tree.branch(turn.reply.parent_id)
    if is_content_rejection(error) and not turn.reply.usage:
        _explain_rejection(turn, error, branch)
    if turn.thread is not conversation.session or not isinstance(error, RequestError):
        return
    earlier_attachments = frozenset(
        part for part in turn.rejected_parts if part.block is not None and part.message_id != branch[-1].id
    )
    is_only_suspect = (
        was_asked and "searched" in turn.reply.details and not _changed_settings(turn.reply, branch)
    )
    is_caused_by_prompt = (
        is_only_suspect or turn.reply.usage or cause in (ErrorCause.TOO_LARGE, ErrorCause.MEDIA)
    )
    if cause is ErrorCause.NO_SUCH_MODEL:
        _restore_last_working_model(turn)
    elif cause is ErrorCause.MEDIA and earlier_attachments:
        _exclude_and_notify(turn, earlier_attachments)
    elif branch[-1].is_prompt and is_content_rejection(error) and is_caused_by_prompt:
        branch[-1].excluded = True
        conversation.mark_changed(branch[-1])
        conversation.emit(events.BranchChanged())
        turn.add_notice("The prompt is left out of later requests, unless you retry it.")


def _explain_rejection(turn: Turn, error: AppError, branch: list[Message]) -> None:
    """Record in the turn's reply why the server rejected the request, and add advice to `error`."""
    details = turn.reply.details
    cause = classify_error(error)
    details["refused"] = cause.name.lower()
    window = parse_context_window(error) if cause is ErrorCause.TOO_LARGE else None
    if window:
        details["window"] = window
    if cause is ErrorCause.TOO_LARGE and _is_prompt_oversized(branch):
        details["refused"] = "prompt_too_large"
        error.hint = (
            "The prompt is too large, and summarizing the chat would not free much space. "
            "Shorten the prompt, or attach less."
        )
    error.hint = error.hint or _troubleshooting_hint(turn, branch)


def _is_prompt_oversized(branch: list[Message]) -> bool:
    """Return whether the last prompt is much larger than the rest of the chat."""

    def weight(messages: Sequence[Message]) -> int:
        """Estimate the size of the messages in bytes."""
        sizes = (
            block.get("size", 0)
            for message in messages
            for block in message.content
            if block["type"] == "attachment"
        )
        # Use the larger estimate, because the server may limit a request's tokens or its bytes.
        return max(context_usage.estimate_tokens(messages) * context_usage.BYTES_PER_TOKEN, int(sum(sizes)))

    return branch[-1].is_prompt and weight(branch[-1:]) > _OVERSIZED_PROMPT_RATIO * weight(
        sendable_messages(branch[:-1])
    )


def _troubleshooting_hint(turn: Turn, branch: list[Message]) -> str:
    """Return advice on where to look for the cause, when the server rejects a request without a reason."""
    searched = turn.reply.details.get("searched")
    search_note = "Leaving out parts of the chat did not help. " if searched else ""
    if changed := _changed_settings(turn.reply, branch):
        return f"{search_note}Since the last reply, these have changed: {', '.join(changed)}."
    if rejected_parts.last_accepted_reply(branch) and searched != "all":
        return search_note.strip() or "The cause is probably something that was added after the last reply."
    return (
        f"{search_note}Run `claude-tui doctor` or /doctor to see whether a minimal request is also rejected."
    )


def _changed_settings(reply: Message, branch: Sequence[Message]) -> list[str]:
    """Return the names of the settings that have changed since the last request that the server accepted.

    The settings of `reply` are compared with those of the last accepted reply in `branch`.
    """
    accepted = rejected_parts.last_accepted_reply(branch)
    if accepted is None or "model_id" not in accepted.details:
        return []
    before = _settings_of(accepted)
    return [name for name, value in _settings_of(reply).items() if value != before[name]]


def _settings_of(reply: Message) -> dict[str, object]:
    """Return the settings that a reply was requested with, keyed by readable names such as "the model".

    The result does not include the output limit or the thinking budget, because an automatic retry may have
    lowered them.
    """
    details = reply.details
    parameters = details.get("parameters", {})
    thinking = parameters.get("thinking")
    output = as_dict(parameters.get("output_config"))
    return {
        "the connection": (reply.platform, reply.profile),
        "the model": details.get("model_id"),
        "the system prompt": details.get("system"),
        "the tools": details.get("tools"),
        "thinking": thinking.get("type") if isinstance(thinking, dict) else None,
        "the effort": output.get("effort"),
        "the schema": output.get("format"),
    }


def _restore_last_working_model(turn: Turn) -> None:
    conversation = turn.conversation
    current, last_working = conversation.session.options, conversation.last_working_options
    model = last_working[ChatOptions.model]
    if (
        model
        and model != current[ChatOptions.model]
        and last_working[ProfileChoice.profile] == current[ProfileChoice.profile]
    ):
        conversation.session.options |= ChatOptions.model.to_layer(model)
        turn.add_notice(f"The chat switched back to {model}.")
        conversation.emit(events.OptionsChanged())
