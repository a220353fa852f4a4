"""Merge the turns that another window or command has added to a chat that is also open here."""

from contextlib import suppress

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import BranchChanged, UserNotified
from claude_tui.errors import AppError
from claude_tui.model.message import Message
from claude_tui.model.session import Session

_CONTINUED = "This chat was continued elsewhere. The new messages are shown, and Claude will see them."
_BRANCHED = (
    "This chat was also continued elsewhere. Those messages are on another branch, "
    "so Claude will not see them here."
)


async def merge_new_turns_if_idle(conversation: Conversation) -> None:
    """Load the messages that another process, such as a second window, has saved to this chat.

    If the chat is busy, for example with a reply, do nothing. This is called at moments such as when the
    window regains focus.
    """
    async with conversation.lock:
        if not conversation.turns and not conversation.unsaved_thread:
            await merge_new_turns(conversation, is_sending=False)


async def merge_new_turns(conversation: Conversation, *, is_sending: bool = True) -> None:
    """Load the messages that another process, such as a second window, has saved to this chat.

    If the new messages come after the last message on screen, they are shown. Otherwise, the user is told
    that the chat now has two versions.

    `is_sending` says whether the user is about to send a prompt. If it is false and the other process is
    still receiving a reply, nothing is loaded.
    """
    session, tree = conversation.session, conversation.tree
    last_seen = conversation.writer.stored_session
    # An agent's chat follows the platform's log instead.
    if not conversation.is_stored or conversation.responder.is_remote:
        return
    read = conversation.core.history.read
    with suppress(AppError):  # The chat is purged or unreadable, which the next write reports.
        stored = await read(lambda store: store.session(session.id))
        is_streaming = session.leaf_id in tree and tree[session.leaf_id or ""].status == "streaming"
        is_unchanged = stored.updated_at == last_seen.updated_at and stored.leaf_id == last_seen.leaf_id
        if is_unchanged and not is_streaming:
            return
        messages = await read(lambda store: store.messages(session.id))
        # A reply that is still being written is not worth merging yet.
        if is_sending or not any(message.status == "streaming" for message in messages):
            _merge(conversation, stored, messages)


def _merge(conversation: Conversation, stored: Session, messages: list[Message]) -> None:
    session, tree, writer = conversation.session, conversation.tree, conversation.writer
    new_ids = {message.id for message in messages if message.id not in tree}
    for message in messages:
        if message.id in new_ids:
            tree.add(message)
        elif tree[message.id].status == "streaming":
            vars(tree[message.id]).update(vars(message))
    stored_branch = tree.branch(stored.leaf_id)
    continues_this_branch = (
        not conversation.comparison
        and any(message.id == session.leaf_id for message in stored_branch)
        and stored_branch[-1].status != "streaming"
    )
    if continues_this_branch:
        session.leaf_id = writer.stored_session.leaf_id = stored.leaf_id
        session.updated_at = writer.stored_session.updated_at = stored.updated_at
    conversation.emit(BranchChanged())
    if new_ids:
        notice = _CONTINUED if continues_this_branch and stored.leaf_id in new_ids else _BRANCHED
        conversation.emit(UserNotified(notice))
