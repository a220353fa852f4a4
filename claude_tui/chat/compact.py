"""Shorten a long chat by replacing its older turns with a summary. This works on every platform.

The summary and the latest turns form a new branch, so the original messages are not lost.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from claude_tui.backends.backend_protocol import Capability
from claude_tui.backends.messages import request_history
from claude_tui.chat import send, summarize
from claude_tui.chat.context_window import SHARE_KEPT_BY_COMPACTION, context_window_size
from claude_tui.chat.conversation import Conversation, UnsavedThread
from claude_tui.chat.events import BranchChanged
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions
from claude_tui.errors import AppError, UsageError
from claude_tui.model import context_usage
from claude_tui.model.instructions import date_in, instructions_in
from claude_tui.model.message import Message, new_id, new_prompt, sendable_messages
from claude_tui.text import plural
from claude_tui.threads import in_thread

_DEFAULT_WINDOW = 200_000
_MAX_TURNS_KEPT = 3


async def start_compaction(conversation: Conversation, focus: str = "") -> Turn:
    """Start shortening the chat by replacing its older messages with a summary.

    Return the running task that writes the summary. `focus` tells the model what matters most. If the summary
    is not completed, the chat stays as it was, but the cost is still recorded.
    """
    conversation.require(Capability.BRANCHES)
    async with conversation.lock_if_idle():
        session, branch = conversation.session, conversation.branch()
        messages = [message for message in sendable_messages(branch) if message.content]
        if not messages:
            raise UsageError("There is nothing to summarize yet.")
        target = await conversation.resolve_target()
        window = context_window_size(branch, target) or _DEFAULT_WINDOW
        older, latest = _split_older_and_latest(messages, window)
        instruction_text = summarize.SUMMARY_INSTRUCTION
        if focus:
            instruction_text += f" Above all: {focus}"
        instruction = new_prompt(session.id, session.leaf_id, instruction_text)
        files = instructions_in(branch)
        if files is not None:
            instruction.details["instructions"] = files
        send.adopt_target_settings(conversation, target)
        send.record_restrictions(conversation, [*branch, instruction], [target])
        # A low output limit is meant for replies, and would only cut the summary off.
        settings = conversation.chat_settings()
        unlimited = settings._replace(options=settings.options | ChatOptions.max_tokens.to_layer(None))
        target = await in_thread(lambda: conversation.core.connections.target(unlimited))
        conversation.unsaved_thread = summary_thread = UnsavedThread()
        skipped: list[str] = []
        conversation.append(summary_thread, instruction)
        latest += _rejected_prompt(branch)

        def conclude(turn: Turn) -> None:
            if _keep_or_discard_summary(turn, summary_thread):
                opening = _summary_message(turn, older, window, skipped)
                if files is not None:
                    first_kept = next(
                        (n for n, message in enumerate(branch) if message in latest), len(branch)
                    )
                    opening.details["instructions"] = files
                    opening.details["date"] = date_in(branch[: first_kept + 1]) or date_in(branch)
                _start_new_branch(conversation, opening, latest)
            conversation.emit(BranchChanged())

        steps = partial(
            summarize.summarize_messages,
            messages=older,
            instruction=instruction,
            window=window,
            skipped=skipped,
        )
        return Turn(
            conversation, summary_thread, target, instruction.id, steps, may_fail_over=True, on_end=conclude
        )


async def wait_for_compaction(turn: Turn) -> str:
    """Wait for a compaction to end, and return a message that tells the user the result.

    Raise `AppError` if the summary failed or was stopped.
    """
    await turn.finished()
    if turn.error or turn.stopped:
        raise AppError("The summary did not finish, so the chat was not changed.", str(turn.error or ""))
    branch = turn.conversation.branch()
    copies = [message for message in branch if "copy_of" in message.details]
    turn_count = sum(message.is_prompt and not message.excluded for message in copies)
    kept_turns_text = f" and the last {plural(turn_count, 'turn')}" if turn_count else ""
    retry_hint = " Use /retry to send the rejected prompt again." if copies and copies[-1].excluded else ""
    return " ".join(
        [
            f"The chat continues from the summary{kept_turns_text}.{retry_hint}",
            *branch[0].details.get("notices", ()),
        ]
    )


def _split_older_and_latest(messages: list[Message], window: int) -> tuple[list[Message], list[Message]]:
    """Return two lists: the older messages to summarize, and the latest messages to keep unchanged.

    `window` is the size of the context window in tokens, which limits how much is kept.
    """
    turn_starts = [
        index
        for index, message in enumerate(messages)
        if message.is_prompt and "summary_of" not in message.details
    ]
    max_kept_tokens, total = window * SHARE_KEPT_BY_COMPACTION, context_usage.estimate_tokens(messages)
    cut = len(messages)
    for start in reversed(turn_starts[1:][-_MAX_TURNS_KEPT:]):
        size = context_usage.estimate_tokens(messages[start:])
        if size > max_kept_tokens or (cut < len(messages) and size > total / 2):
            break
        cut = start
    return messages[:cut], messages[cut:]


def _rejected_prompt(branch: Sequence[Message]) -> list[Message]:
    """Return `[prompt]` if the server rejected the chat's last prompt. Otherwise return `[]`.

    A rejected prompt is normally left out of later requests. If this one has been included again, return
    `[]`.
    """
    awaits_retry = len(branch) > 1 and "refused" in branch[-1].details and branch[-2].excluded
    return [branch[-2]] if awaits_retry else []


def _keep_or_discard_summary(turn: Turn, summary_thread: UnsavedThread) -> bool:
    """Keep a newly written chat summary if it is complete, and otherwise discard it. Return True if kept.

    `summary_thread` holds the request for a summary and the model's reply. Both are kept only as a record,
    and are never sent again. The caller copies the summary's text into a new branch of the chat.
    """
    conversation = turn.conversation
    conversation.unsaved_thread = None
    if not turn.error and not turn.stopped and summarize.is_complete_summary(turn.reply):
        for message in summary_thread.messages:
            # The original branch can then continue as if it had never been summarized.
            message.excluded = True
            conversation.mark_changed(message)
        return True
    for message in reversed(summary_thread.messages):
        conversation.tree.remove(message)
    conversation.discarded_messages += summary_thread.messages
    if turn.error is None and not turn.stopped:
        turn.error = AppError(
            "The summary was cut off, or the model declined to write it.", "Try /compact again."
        )
    return False


def _summary_message(
    turn: Turn, summarized: Sequence[Message], window: int, skipped: Sequence[str]
) -> Message:
    """Create the message that replaces the `summarized` messages. Its text is the summary that `turn` wrote.

    The new message inherits the data files and the code execution sandbox of the old messages. `skipped`
    names the content that could not be summarized, and the user sees those names in a notice.

    `window` is the size of the context window in tokens. If that is smaller than usual for the model, the new
    message records the size.
    """
    summary, route = turn.reply, turn.target.route
    text = f"A summary of our conversation so far:\n\n{summary.text}"
    opening = new_prompt(summary.session_id, None, text)
    opening.details["summary_of"], opening.record = summary.id, summary.record
    if skipped:
        opening.details["notices"] = [
            f"The summary leaves out these parts, which the server rejected: {', '.join(skipped)}."
        ]
    if window < (route.model.context or 0):
        opening.details["window"], opening.details["model_id"] = window, route.model_id
    for message, block in request_history.sendable_attachments(summarized):
        if block["kind"] == "file" and block not in opening.content:
            opening.content.insert(-1, block)
            uploads = message.details.get("uploads", {})
            opening.details["uploads"] = opening.details.get("uploads", {}) | uploads
    with_sandbox = (
        message for message in reversed(summarized) if message.details.get("response", {}).get("container")
    )
    if last := next(with_sandbox, None):
        opening.details["response"] = {"container": last.details["response"]["container"]}
        opening.platform, opening.profile = last.platform, last.profile
    return opening


def _start_new_branch(conversation: Conversation, opening: Message, latest: Sequence[Message]) -> None:
    conversation.append(conversation.session, opening)
    for message in latest:
        conversation.append(conversation.session, _copy_message(message, conversation.session.leaf_id))


def _copy_message(message: Message, parent_id: str | None) -> Message:
    """Return a copy of a recent message, to be placed after a summary, with `parent_id` as its parent.

    The copy has no cost, so that the cost of the original is not counted twice.
    """
    details = message.details.copy()
    details["copy_of"] = message.id
    # "prefix" is a hash of the preceding messages, because a model's thinking is valid only after exactly
    # those. The copy follows different messages, so it does not get the hash.
    details.pop("prefix", None)
    details.pop("notices", None)
    details.pop("instructions", None)  # The summary has the latest instructions.
    return replace(message, id=new_id(), parent_id=parent_id, usage={}, cost_usd=None, details=details)
