"""Turn a saved chat into an attachment that keeps the chat's geography and guardrail."""

from dataclasses import replace
from functools import reduce

from claude_tui.attachments import file_loader
from claude_tui.attachments.file_loader import AttachmentLimits
from claude_tui.errors import UsageError
from claude_tui.model.message import Attachment
from claude_tui.model.restrictions import UNRESTRICTED, Restrictions
from claude_tui.store import Store
from claude_tui.store.past_chats import PastChat, load_past_chat
from claude_tui.text import one_line


def chat_attachment(store: Store, session_id: str, limits: AttachmentLimits) -> Attachment:
    """Load a saved chat's text from the database as an attachment. Call this off the event loop."""
    chat = load_past_chat(store, session_id)
    name = f"Chat: {one_line(chat.session.title, 80)}"
    restrictions = _combined_restrictions(chat)
    if not chat.allows(restrictions):
        raise UsageError(
            f"{name} cannot be attached, because its messages have different geographies or guardrails.",
            "Open it, and use /fork to copy the branch that you need into a chat of its own.",
        )
    kept = [f"the geography {restrictions.geo}"] if restrictions.geo else []
    if restrictions.guardrail:
        kept.append(f"the guardrail {restrictions.guardrail}")
    note = f"it requires {' and '.join(kept)}, which will apply to this chat too" if kept else ""
    return replace(file_loader.text_attachment(name, chat.as_text(), note, limits), restrictions=restrictions)


def _combined_restrictions(chat: PastChat) -> Restrictions:
    """Return the loosest restrictions that satisfy every message of the chat, if there are any such."""

    def narrow(combined: Restrictions, alternatives: tuple[Restrictions, ...]) -> Restrictions:
        if any(alternative.are_satisfied_by(combined) for alternative in alternatives):
            return combined
        return combined.narrowed_by(alternatives[0])

    # Messages that leave no choice come first, because they may settle the choice for the others.
    choices = sorted(
        (record.allowed for record in chat.required_restrictions), key=lambda each: (len(each), repr(each))
    )
    return reduce(narrow, choices, UNRESTRICTED)
