"""Summarising a long chat into a new branch. It is an ordinary turn, so it works on every platform."""

from claude_tui.chat.conversation import Conversation
from claude_tui.errors import Problem
from claude_tui.sessions.messages import Message

NEARLY_FULL = 0.8

_REQUEST = (
    "Summarise this conversation so that it can go on from the summary alone. Keep the goals, decisions, "
    "constraints, open questions, names, figures and any code that is still needed, word for word. "
    "Use no tools, and reply with the summary only."
)


def request_text(focus: str) -> str:
    return f"{_REQUEST} Above all: {focus}" if focus else _REQUEST


async def start_from_summary(conversation: Conversation, reply: Message) -> None:
    """Begin a new branch, a sibling of the first prompt, that holds the summary."""
    if reply.status != "complete" or reply.stop_reason != "end_turn" or not reply.text:
        raise Problem("The summary did not finish, so the chat is as it was.", "Try /compact again.")
    opening = conversation.new_prompt(f"A summary of our conversation so far:\n\n{reply.text}", (), None)
    opening.details["summary_of"] = reply.id
    conversation.append(opening)
    await conversation.save(opening)
