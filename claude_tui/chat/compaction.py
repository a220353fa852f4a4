"""Summarising a long chat into a new branch. It is an ordinary turn, so it works on every platform."""

from claude_tui.backends.backend import Ability
from claude_tui.chat import sending
from claude_tui.chat.conversation import Aside, Conversation
from claude_tui.chat.events import BranchChanged
from claude_tui.chat.turn import Turn
from claude_tui.errors import Problem, UsageProblem
from claude_tui.sessions.messages import Message, new_prompt

NEARLY_FULL = 0.8

_REQUEST = (
    "Summarise this conversation so that it can go on from the summary alone. Keep the goals, decisions, "
    "constraints, open questions, names, figures and any code that is still needed, word for word. "
    "Use no tools, and reply with the summary only."
)


async def compact(conversation: Conversation, focus: str = "") -> None:
    """Unless the whole summary comes, nothing of the attempt stays but its cost."""
    conversation.core.require(Ability.BRANCHES)
    async with conversation.when_idle():
        session, branch = conversation.session, conversation.branch()
        if not branch:
            raise UsageProblem("There is no message yet.")
        target = await conversation.target()
        order = new_prompt(
            session.id, session.leaf_id, f"{_REQUEST} Above all: {focus}" if focus else _REQUEST
        )
        sending.keep_settings_of(conversation, target)
        sending.record_sending(conversation, [*branch, order], [target])
        conversation.aside = aside = Aside()
        conversation.append(aside, order)
        turn = Turn(conversation, aside, target, order.id, then=lambda turn: _conclude(turn, aside))
    await turn.finished()
    if not _is_whole(turn.replies[-1]):
        raise Problem("The summary did not finish, so the chat is as it was.", str(turn.problem or ""))


def _is_whole(summary: Message) -> bool:
    ended_well = summary.status == "complete" and summary.stop_reason == "end_turn"
    return ended_well and bool(summary.text) and not summary.guardrail_intervened


def _conclude(turn: Turn, aside: Aside) -> None:
    conversation, summary = turn.conversation, turn.replies[-1]
    conversation.aside = None
    if _is_whole(summary):
        for message in aside.messages:
            message.excluded = True  # the original branch can go on as if it had never been summarised
            conversation.changed(message)
        # A new root, and so a sibling of the first prompt.
        opening = new_prompt(
            summary.session_id, None, f"A summary of our conversation so far:\n\n{summary.text}"
        )
        opening.details["summary_of"], opening.record = summary.id, summary.record
        conversation.append(conversation.session, opening)
    else:
        for message in reversed(aside.messages):
            conversation.tree.remove(message)
        if turn.problem is None and not turn.stopped:
            turn.problem = Problem("It was cut off or declined.", "Try /compact again.")
    conversation.announce(BranchChanged())
