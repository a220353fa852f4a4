"""Moving about the tree, forking it, and leaving things out of later requests."""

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
    """Show the branch with this message. Unless it `is_chosen`, it is saved only once something is sent."""
    async with conversation.when_idle():
        session, tree = conversation.session, conversation.tree
        if (
            message_id in tree
            and (leaf_id := tree.leaf_through(message_id, session.leaf_id)) != session.leaf_id
        ):
            session.leaf_id = leaf_id
            conversation.writer.previewed_leaf_id = None if is_chosen else leaf_id
            if is_chosen:
                conversation.save_soon()
            conversation.emit(BranchChanged())


def sibling_of(tree: MessageTree, message: Message, by: int) -> Message:
    """At the nearest point, from this message back, where the tree branches."""
    forks = (each for each in reversed(tree.branch(message.id)) if len(tree.siblings(each)) > 1)
    if (at := next(forks, None)) is None:
        raise UsageError(
            "This message has no siblings.", "Editing a prompt or regenerating a reply makes one."
        )
    siblings = tree.siblings(at)
    return siblings[([each.id for each in siblings].index(at.id) + by) % len(siblings)]


async def fork(conversation: Conversation, thread: Thread, at: Message) -> str:
    """A new session with the branch up to `at`, and that thread's options. Returns its ID."""
    async with conversation.when_idle():
        original, now, branch = conversation.session, time.time(), conversation.tree.branch(at.id)
        latest = next((message for message in reversed(branch) if message.model), None)
        session = Session(
            title=f"{original.title} (fork)",
            created_at=now,
            updated_at=now,
            leaf_id=at.id,
            options=conversation.options_of(thread),
            model=latest.model if latest else original.model,
            profile=latest.profile if latest else original.profile,
            folder=original.folder,
            restrictions=original.restrictions,
            waiver=original.waiver,
        )
        messages = [replace(message, session_id=session.id) for message in branch]
        chat = Chat(session, messages, await conversation.blobs_of(messages))
        await conversation.core.history.write(lambda store: store.add_chat(chat))
    return session.id


async def toggle_excluded(conversation: Conversation, message: Message, block: int | None = None) -> None:
    """Leave out the message, or one attachment of it; or put it back."""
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
    """Take in what other programs have written."""
    async with conversation.lock:
        session, writer = conversation.session, conversation.writer
        if not conversation.stored or conversation.turns or conversation.unsaved_thread or writer.is_behind:
            return
        stored, messages = await conversation.core.history.read(
            lambda store: (store.session(session.id), store.messages(session.id))
        )
        if conversation.turns or writer.is_behind:
            return
        conversation.tree = MessageTree(messages)
        if stored.leaf_id != writer.as_stored.leaf_id:
            session.leaf_id = writer.as_stored.leaf_id = stored.leaf_id
        if stored.title != writer.as_stored.title:
            session.title = writer.as_stored.title = stored.title
        if not conversation.comparison and session.comparisons == writer.as_stored.comparisons:
            session.comparisons, writer.as_stored.comparisons = (
                stored.comparisons,
                deepcopy(stored.comparisons),
            )
        conversation.merge_stored_restrictions(stored)
        conversation.emit(BranchChanged())
