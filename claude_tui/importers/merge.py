"""Update a previously imported chat to match its file, while keeping the user's own additions.

Several files may each hold a part of the same chat, so nothing here undoes what a more complete file has
provided.
"""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Literal

from claude_tui.importers.chat_builder import SUBAGENT_TITLE_PREFIX, ImportedChat
from claude_tui.json_values import dicts_in
from claude_tui.model.message import Message, MessageTree, title_for
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store
from claude_tui.text import repair_unicode_in_json

MessagesById = dict[str, Message]  # By message ID.
IdReplacements = Mapping[str | None, str | None]  # From an old message ID to the ID that replaces it.


def merge_reimported_chat(store: Store, stored: Chat, imported: Chat) -> Literal["extended", "mended"] | None:
    """Update a saved chat to match `imported`, a new import of the same chat.

    The caller must already have saved the new messages with `store.add_chat`. `stored` is the chat as it was
    before they were saved.

    The result says what changed, apart from those new messages:
    - "mended": mistakes of the earlier import were fixed.
    - "extended": old messages gained content, such as images.
    - None: nothing.
    """
    old_messages = {message.id: message for message in stored.messages}
    new_messages = {message.id: message for message in imported.messages if message.id not in old_messages}
    messages = {id_: replace(message) for id_, message in (old_messages | new_messages).items()}
    recovered_ids: set[str] = set()
    retracted_ids: set[str] = set()
    if isinstance(imported, ImportedChat):
        recovered_ids = imported.recovered_ids & new_messages.keys()
        retracted_ids = imported.retracted_ids
    removed = _remove_retracted(messages, retracted_ids)
    _insert_missing_ancestors(messages, imported.messages)
    recovered_messages = [message for id_, message in new_messages.items() if id_ in recovered_ids]
    new_parents = _move_prompts_after_recovered(messages, recovered_messages)
    rewritten_ids = _update_content(messages, imported)
    _update_summary_links(messages, removed, imported.messages)

    for id_, message in old_messages.items():
        if id_ in messages and (id_ in rewritten_ids or messages[id_].details != message.details):
            store.save_message(messages[id_])
    is_rearranged = any(
        id_ not in messages or messages[id_].parent_id != message.parent_id
        for id_, message in old_messages.items()
    )
    if is_rearranged:
        store.rearrange_messages(stored.session.id, _sort_parents_first(messages))
    is_session_changed = False
    has_grown = len(new_messages) > len(recovered_ids)
    if isinstance(imported, ImportedChat):
        current = store.session(stored.session.id)
        session = _merge_session(stored, imported, messages, removed, has_grown)
        _update_comparison_ids(session, removed, new_parents)
        session.updated_at = current.updated_at
        session.restrictions = current.restrictions
        store.save_changes(current, session)
        is_session_changed = session.title != current.title or session.leaf_id != current.leaf_id
    rewrites_only_added_blocks = all(
        _count_non_text_blocks(messages[id_]) > _count_non_text_blocks(old_messages[id_])
        for id_ in rewritten_ids
    )
    if is_rearranged or recovered_ids or not rewrites_only_added_blocks:
        return "mended"
    if is_session_changed and not has_grown:
        return "mended"
    return "extended" if rewritten_ids else None


def _is_foreign(message: Message) -> bool:
    """Return whether a message was imported from another program, and not created in claude-tui."""
    return bool(message.details.get("foreign"))


def _remove_retracted(messages: MessagesById, retracted_ids: Iterable[str]) -> IdReplacements:
    """Remove the messages in `retracted_ids`, which an earlier import added by mistake, from `messages`.

    A message that was answered in claude-tui is not removed. The children of a removed message are attached
    to that message's parent. Return `{removed message's ID: its parent's ID}`.
    """
    answered_ids = {
        message.parent_id
        for message in messages.values()
        if message.role == "assistant" and not _is_foreign(message)
    }
    ids_to_remove = set(retracted_ids) - answered_ids
    removed: dict[str | None, str | None] = {}
    for message in list(messages.values()):
        message.parent_id = removed.get(message.parent_id, message.parent_id)
        if message.id in ids_to_remove and _is_foreign(message):
            removed[message.id] = messages.pop(message.id).parent_id
    return removed


def _insert_missing_ancestors(messages: MessagesById, imported: list[Message]) -> None:
    """Insert the messages that an earlier import missed at their correct places in `messages`.

    For example, if the stored branch is A, C and the `imported` one is A, B, C, then B becomes C's parent. A
    message never moves to a different branch.
    """
    for incoming in imported:
        existing = messages[incoming.id]
        if not _is_foreign(existing):
            continue
        ancestor_id = incoming.parent_id
        while ancestor_id is not None and ancestor_id not in (existing.parent_id, existing.id):
            ancestor_id = messages[ancestor_id].parent_id
        if ancestor_id == existing.parent_id:
            existing.parent_id = incoming.parent_id


def _move_prompts_after_recovered(messages: MessagesById, recovered: list[Message]) -> IdReplacements:
    """Move prompts that were written in claude-tui so that they follow the `recovered` messages.

    Recovered messages are those that an earlier import missed. For example, an import got message A but
    missed B, and the user then added prompt P. This changes the order A, P to A, B, P.

    Return `{old parent's ID: new parent's ID}` for the moved prompts, here `{A: B}`.
    """
    recovered_by_parent = {message.parent_id: message for message in recovered if message.parent_id}
    new_parents: dict[str | None, str | None] = {}
    for message in messages.values():
        old_parent_id = message.parent_id
        while message.is_prompt and not _is_foreign(message) and message.parent_id in recovered_by_parent:
            if recovered_by_parent[message.parent_id].created_at > message.created_at:
                break
            message.parent_id = recovered_by_parent[message.parent_id].id
            new_parents[old_parent_id] = message.parent_id
    return new_parents


def _update_content(messages: MessagesById, imported: Chat) -> set[str]:
    """Replace the content of stored messages with the `imported` version. Return the changed messages' IDs.

    An earlier import may have misread a message, or read it while it was half written. The message's images
    may also have been missing then.
    """
    rewritten_ids = set()
    for new in imported.messages:
        old = messages[new.id]
        if not (_is_foreign(new) and _is_foreign(old)) or new.content == old.content:
            continue
        # Compare the content as it would be stored.
        new = replace(new, content=repair_unicode_in_json(new.content))
        if new.content == old.content or _is_partial_version(new, old):
            continue
        # A claude-tui export holds the result of some earlier import, so it may only add to a message.
        if isinstance(imported, ImportedChat) or _is_partial_version(old, new):
            details = old.details.copy()
            if indexes := details.get("excluded_blocks"):
                excluded_blocks = [block for index, block in enumerate(old.content) if index in indexes]
                details["excluded_blocks"] = [
                    index for index, block in enumerate(new.content) if block in excluded_blocks
                ]
            messages[new.id] = replace(new, parent_id=old.parent_id, excluded=old.excluded, details=details)
            rewritten_ids.add(new.id)
    return rewritten_ids


def _is_partial_version(message: Message, other: Message) -> bool:
    """Return whether `message` looks like an incomplete version of `other`."""
    if _count_non_text_blocks(message) != _count_non_text_blocks(other):
        return _count_non_text_blocks(message) < _count_non_text_blocks(other)
    return message.role == "assistant" and message.text != other.text and other.text.startswith(message.text)


def _count_non_text_blocks(message: Message) -> int:
    """Count the blocks in a message that are not text, including the images inside tool results."""
    nested_blocks = (nested for block in message.content for nested in dicts_in(block.get("content")))
    return sum(block.get("type") != "text" for block in (*message.content, *nested_blocks))


def _update_summary_links(messages: MessagesById, removed: IdReplacements, imported: list[Message]) -> None:
    """Update each summary's `summary_of` ID after messages were moved or removed.

    `details["summary_of"]` is the ID of the last message that the summary covers. `removed` maps the ID of
    each removed message to the ID to use instead.
    """
    imported_summary_ids = {message.id for message in imported if "summary_of" in message.details}
    for message in messages.values():
        old_id = message.details.get("summary_of")
        if old_id or message.id in imported_summary_ids:
            # An imported summary covers everything before it, so it points to its parent.
            new_id = message.parent_id if _is_foreign(message) else removed.get(old_id)
            if new_id and new_id != old_id:
                message.details = message.details | {"summary_of": new_id}


def _sort_parents_first(messages: MessagesById) -> list[Message]:
    """Return the messages in an order in which each parent comes before its children."""
    ordered: MessagesById = {}
    for message in messages.values():
        chain: list[Message] = []
        ancestor_id: str | None = message.id
        while ancestor_id is not None and ancestor_id not in ordered:
            chain.append(messages[ancestor_id])
            ancestor_id = messages[ancestor_id].parent_id
        ordered |= {ancestor.id: ancestor for ancestor in reversed(chain)}
    return list(ordered.values())


def _merge_session(
    stored: Chat, imported: ImportedChat, messages: MessagesById, removed: IdReplacements, has_grown: bool
) -> Session:
    """Return a copy of `stored.session`, with its title and current branch updated from `imported`.

    A title that the user chose is kept. A branch that the user chose is usually kept too, but it may be
    replaced if `has_grown` is true. That flag means that the chat has continued in its original program, such
    as Claude Code, since the last import.

    `messages` holds both the stored and the imported messages. `removed` maps the ID of each removed message
    to the ID to use instead.
    """
    session = deepcopy(stored.session)
    first_prompt = next((message for message in stored.messages if message.is_prompt), None)
    prompt_title = title_for(first_prompt) if first_prompt else ""
    automatic_titles = {"Untitled", prompt_title, *imported.fallback_titles}
    if (
        session.title in automatic_titles
        or session.title.removeprefix(SUBAGENT_TITLE_PREFIX) in automatic_titles
    ):
        session.title = imported.session.title
    is_leaf_automatic = session.leaf_id == imported.first_release_leaf_id
    session.leaf_id = removed.get(session.leaf_id, session.leaf_id)
    leaf = messages.get(session.leaf_id or "")
    branch_ids = [message.id for message in MessageTree(messages.values()).branch(imported.session.leaf_id)]
    only_recovered_follow = False
    if leaf and leaf.id in branch_ids:
        ids_after_leaf = branch_ids[branch_ids.index(leaf.id) + 1 :]
        only_recovered_follow = imported.recovered_ids >= set(ids_after_leaf)
    is_file_newer = has_grown and session.updated_at <= imported.session.updated_at
    if leaf is None or (_is_foreign(leaf) and (is_leaf_automatic or only_recovered_follow or is_file_newer)):
        session.leaf_id = imported.session.leaf_id
        session.model = imported.session.model or session.model
    return session


def _update_comparison_ids(session: Session, removed: IdReplacements, new_parents: IdReplacements) -> None:
    """Update the message IDs in a chat's side-by-side comparisons after messages were removed or moved.

    `removed` maps the ID of each removed message to the ID to use instead. `new_parents` maps the old parent
    ID of each moved prompt to its new parent ID.
    """
    for comparison in session.comparisons:
        base = removed.get(comparison.base_id, comparison.base_id)
        comparison.base_id = new_parents.get(base, base)
        for pane in comparison.panes:
            leaf = removed.get(pane.leaf_id, pane.leaf_id)
            pane.leaf_id = comparison.base_id if leaf == base else leaf
