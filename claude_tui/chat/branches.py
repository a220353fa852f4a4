"""Switch between the branches of a chat, fork it, and exclude messages from later requests."""

import time
from copy import deepcopy
from dataclasses import replace

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import BranchChanged
from claude_tui.errors import UsageError
from claude_tui.model.message import Message, MessageTree
from claude_tui.model.session import Chat, Session, Thread


async def show_branch_of(conversation: Conversation, message_id: str, *, is_chosen: bool = True) -> None:
    """Switch the chat to a branch that contains the message `message_id`.

    A branch is one path through the chat's tree of messages. If `is_chosen` is true, the switch is saved at
    once. Otherwise it is a preview, which is saved only when the user sends a prompt.
    """
    async with conversation.lock_if_idle():
        session, tree = conversation.session, conversation.tree
        if message_id not in tree:
            return
        leaf_id = tree.leaf_containing(message_id, session.leaf_id)
        if leaf_id == session.leaf_id:
            return
        session.leaf_id = leaf_id
        conversation.writer.previewed_leaf_id = None if is_chosen else leaf_id
        if is_chosen:
            conversation.save_soon()
        conversation.emit(BranchChanged())


def sibling_of(tree: MessageTree, message: Message, offset: int) -> Message:
    """Return the next (`offset=1`) or previous (`offset=-1`) version of `message`.

    Editing a prompt or regenerating a reply creates a version. The last version is followed by the first.

    If `message` has only one version, use its nearest ancestor that has several versions instead. Raise
    `UsageError` if there is no such ancestor.
    """
    ancestors = reversed(tree.branch(message.id))
    branch_point = next((ancestor for ancestor in ancestors if len(tree.siblings(ancestor)) > 1), None)
    if branch_point is None:
        raise UsageError(
            "This message has no other versions.", "To create one, edit a prompt or regenerate a reply."
        )
    siblings = tree.siblings(branch_point)
    position = [sibling.id for sibling in siblings].index(branch_point.id)
    return siblings[(position + offset) % len(siblings)]


async def fork(conversation: Conversation, thread: Thread, last_message: Message) -> str:
    """Save a copy of the chat, up to and including `last_message`. Return the copy's session ID.

    The copy gets its settings from `thread`. A thread is either the main chat, or one model's column in a
    side-by-side comparison.
    """
    if not conversation.saving:
        raise UsageError("A temporary chat cannot be forked, because the copy would be saved.")
    async with conversation.lock_if_idle():
        original = conversation.session
        now = time.time()
        branch = conversation.tree.branch(last_message.id)
        latest_reply = next((message for message in reversed(branch) if message.model), None)
        session = Session(
            title=f"{original.title} (fork)",
            created_at=now,
            updated_at=now,
            leaf_id=last_message.id,
            options=conversation.options_of(thread),
            model=latest_reply.model if latest_reply else original.model,
            profile=latest_reply.profile if latest_reply else original.profile,
            folder=original.folder,
            restrictions=original.restrictions,
            waiver=original.waiver,
        )
        messages = [replace(message, session_id=session.id) for message in branch]
        chat = Chat(session, messages, await conversation.load_blobs(messages))
        await conversation.core.history.write(lambda store: store.add_chat(chat))
    return session.id


async def toggle_excluded(conversation: Conversation, message: Message, block: int | None = None) -> None:
    """Mark `message` so that it is no longer sent to the model. If it is already marked, remove the mark.

    If `block` is given, this affects only the attachment at that index of the message's content.
    """
    conversation.require(Capability.BRANCHES)
    conversation.require_idle()
    if block is None:
        message.excluded = not message.excluded
    else:
        message.details["excluded_blocks"] = sorted({*message.details.get("excluded_blocks", ())} ^ {block})
    conversation.mark_changed(message)
    conversation.emit(BranchChanged())
    await conversation.save()


async def reload(conversation: Conversation) -> None:
    """Reload the conversation from the database, to pick up what other programs have written.

    Do nothing if a reply is in progress or if there are unsaved changes.
    """
    async with conversation.lock:
        session, writer = conversation.session, conversation.writer
        if (
            not conversation.is_stored
            or conversation.turns
            or conversation.unsaved_thread
            or writer.has_unsaved_changes
        ):
            return
        stored, messages = await conversation.core.history.read(
            lambda store: (store.session(session.id), store.messages(session.id))
        )
        if conversation.turns or writer.has_unsaved_changes:
            return
        conversation.tree = MessageTree(messages)
        if stored.leaf_id != writer.stored_session.leaf_id:
            session.leaf_id = writer.stored_session.leaf_id = stored.leaf_id
        if stored.title != writer.stored_session.title:
            session.title = writer.stored_session.title = stored.title
        if not conversation.comparison and session.comparisons == writer.stored_session.comparisons:
            session.comparisons = stored.comparisons
            writer.stored_session.comparisons = deepcopy(stored.comparisons)
        conversation.merge_stored_restrictions(stored)
        conversation.emit(BranchChanged())
