"""Read a saved chat as plain text, so that it can be given to the model in another chat."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.model.message import Message, MessageTree, required_restrictions_of, sendable_messages
from claude_tui.model.restrictions import RequiredRestrictions, Restrictions, as_required_restrictions
from claude_tui.model.session import Session
from claude_tui.store.sessions import Store
from claude_tui.text import one_line


class PastChat(NamedTuple):
    """A saved chat that is not deleted, with the restrictions that its text must keep."""

    session: Session
    tree: MessageTree
    required_restrictions: RequiredRestrictions

    @property
    def heading(self) -> str:
        """One line with the chat's title, ID and date."""
        session = self.session
        day = datetime.date.fromtimestamp(session.updated_at)
        return f'Chat "{one_line(session.title)}" (id {session.id}, last changed {day})'

    def messages(self, through: str | None = None) -> list[Message]:
        """Return the chat's current branch, or the branch that contains the message with the ID `through`.

        Messages that the user has excluded from requests are left out.
        """
        leaf_id = self.tree.leaf_or_newest(self.session.leaf_id)
        if through in self.tree:
            leaf_id = self.tree.leaf_containing(through, leaf_id)
        return sendable_messages(self.tree.branch(leaf_id))

    def allows(self, restrictions: Restrictions) -> bool:
        """Return True if the chat's text may be sent in a request that runs under `restrictions`."""
        return all(record.allows(restrictions) for record in self.required_restrictions)

    def as_text(self, through: str | None = None) -> str:
        """Return the heading and the messages that `messages(through)` selects, as one text."""
        return "\n\n".join([self.heading, *_message_texts(self.messages(through))])


def load_past_chat(store: Store, session_id: str) -> PastChat:
    """Load the chat with this ID. Raise `UsageError` if there is none, or if it is deleted.

    This reads the database, so call it off the event loop.
    """
    session = store.session(session_id)
    if session.deleted_at:
        raise UsageError(f"The chat {session.id} was deleted.")
    messages = store.messages(session.id)
    # The title may come from any branch, so the restrictions of all messages apply.
    of_session = as_required_restrictions(
        session.restrictions, Restrictions(session.options[ChatOptions.geo])
    )
    return PastChat(session, MessageTree(messages), required_restrictions_of(messages) | of_session)


def _message_texts(messages: Sequence[Message]) -> list[str]:
    """Return each message's text with its speaker. Attachments are only named, and tool calls are omitted."""
    texts = []
    for message in messages:
        excluded = message.details.get("excluded_blocks", ())
        parts = [
            f"(Attached: {block.get('name')})"
            for index, block in enumerate(message.content)
            if block["type"] == "attachment" and index not in excluded
        ]
        if body := "\n".join([*parts, message.text]).strip():
            texts.append(f"{'User' if message.role == 'user' else 'Assistant'}: {body}")
    return texts
