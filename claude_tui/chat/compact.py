"""Making room in a long chat: a new branch of a summary and the latest turns. It works on every platform."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from claude_tui.backends.backend_protocol import Capability
from claude_tui.backends.messages import request_history
from claude_tui.chat import send, summarize
from claude_tui.chat.context_window import SHARE_KEPT_BY_COMPACTION, window_of
from claude_tui.chat.conversation import Conversation, UnsavedThread
from claude_tui.chat.events import BranchChanged
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions
from claude_tui.errors import AppError, UsageError
from claude_tui.model import context_usage
from claude_tui.model.message import Message, new_id, new_prompt, sendable
from claude_tui.text import plural
from claude_tui.threads import in_thread

_USUAL_WINDOW = 200_000
_MOST_TURNS_KEPT = 3


async def begin(conversation: Conversation, focus: str = "") -> Turn:
    """Unless the whole summary comes, nothing of the attempt stays but its cost."""
    conversation.require(Capability.BRANCHES)
    async with conversation.when_idle():
        session, branch = conversation.session, conversation.branch()
        if not (kept := [message for message in sendable(branch) if message.content]):
            raise UsageError("There is nothing to summarise yet.")
        target = await conversation.target()
        window = window_of(branch, target) or _USUAL_WINDOW
        older, latest = _split(kept, window)
        order = new_prompt(
            session.id, session.leaf_id, summarize.ORDER + (f" Above all: {focus}" if focus else "")
        )
        send.keep_settings_of(conversation, target)
        send.record_sending(conversation, [*branch, order], [target])
        # A low output limit is meant for replies, and would only cut the summary off.
        selection = conversation.chat_settings()
        unlimited = replace(selection, options=selection.options | ChatOptions.max_tokens.to(None))
        target = await in_thread(lambda: conversation.core.connections.target(unlimited))
        conversation.unsaved_thread = aside = UnsavedThread()
        unread: list[str] = []
        conversation.append(aside, order)
        latest += _refused_prompt(branch)

        def conclude(turn: Turn) -> None:
            if _has_summary(turn, aside):
                _go_on_from(conversation, _opening(turn, older, window, unread), latest)
            conversation.emit(BranchChanged())

        plan = partial(summarize.summarise, messages=older, order=order, window=window, unread=unread)
        return Turn(conversation, aside, target, order.id, plan, may_fail_over=True, on_end=conclude)


async def outcome(turn: Turn) -> str:
    await turn.finished()
    if turn.error or turn.stopped:
        raise AppError("The summary did not finish, so the chat is as it was.", str(turn.error or ""))
    branch = turn.conversation.branch()
    copies = [each for each in branch if "copy_of" in each.details]
    turns = sum(each.is_prompt and not each.excluded for each in copies)
    kept = f" and the last {plural(turns, 'turn')}" if turns else ""
    again = " /retry sends the refused prompt." if copies and copies[-1].excluded else ""
    return " ".join(
        [f"The chat goes on from the summary{kept}.{again}", *branch[0].details.get("notices", ())]
    )


def _split(messages: list[Message], window: int) -> tuple[list[Message], list[Message]]:
    """What is summarised, and the latest turns, which stay word for word."""
    starts = [at for at, each in enumerate(messages) if each.is_prompt and "summary_of" not in each.details]
    room, total = window * SHARE_KEPT_BY_COMPACTION, context_usage.estimate(messages)
    cut = len(messages)
    for start in reversed(starts[1:][-_MOST_TURNS_KEPT:]):
        size = context_usage.estimate(messages[start:])
        if size > room or (cut < len(messages) and size > total / 2):
            break
        cut = start
    return messages[:cut], messages[cut:]


def _refused_prompt(branch: Sequence[Message]) -> list[Message]:
    is_waiting = len(branch) > 1 and "refused" in branch[-1].details and branch[-2].excluded
    return [branch[-2]] if is_waiting else []


def _has_summary(turn: Turn, aside: UnsavedThread) -> bool:
    """Ends the aside, by keeping its messages or dropping them."""
    conversation = turn.conversation
    conversation.unsaved_thread = None
    if not turn.error and not turn.stopped and summarize.is_whole(turn.reply):
        for message in aside.messages:
            message.excluded = True  # the original branch can go on as if it had never been summarised
            conversation.mark_changed(message)
        return True
    for message in reversed(aside.messages):
        conversation.tree.remove(message)
    conversation.dropped += aside.messages
    if turn.error is None and not turn.stopped:
        turn.error = AppError("It was cut off or declined.", "Try /compact again.")
    return False


def _opening(turn: Turn, summarised: Sequence[Message], window: int, unread: Sequence[str]) -> Message:
    """A new root, and so a sibling of the first prompt. It takes over the sandbox and its data files."""
    summary, route = turn.reply, turn.target.route
    text = f"A summary of our conversation so far:\n\n{summary.text}"
    opening = new_prompt(summary.session_id, None, text)
    opening.details["summary_of"], opening.record = summary.id, summary.record
    if unread:
        opening.details["notices"] = [
            f"The server refused to read these, so the summary lacks them: {', '.join(unread)}."
        ]
    if window < (route.model.context or 0):
        opening.details["window"], opening.details["model_id"] = window, route.model_id
    for message, block in request_history.attachments(summarised):
        if block["kind"] == "file" and block not in opening.content:
            opening.content.insert(-1, block)
            opening.details["uploads"] = opening.details.get("uploads", {}) | message.details.get(
                "uploads", {}
            )
    if last := next(
        (m for m in reversed(summarised) if m.details.get("response", {}).get("container")), None
    ):
        opening.details["response"] = {"container": last.details["response"]["container"]}
        opening.platform, opening.profile = last.platform, last.profile
    return opening


def _go_on_from(conversation: Conversation, opening: Message, latest: Sequence[Message]) -> None:
    conversation.append(conversation.session, opening)
    for message in latest:
        conversation.append(conversation.session, _copy(message, conversation.session.leaf_id))


def _copy(message: Message, parent_id: str | None) -> Message:
    """Without its cost, which was paid once, and without the digest that its thinking is bound to."""
    details = message.details.copy()
    details["copy_of"] = message.id
    details.pop("prefix", None)
    details.pop("notices", None)
    return replace(message, id=new_id(), parent_id=parent_id, usage={}, cost_usd=None, details=details)
