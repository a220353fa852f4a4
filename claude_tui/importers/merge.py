"""Bringing a chat that was imported before into line with what its file says, around the user's own work.

Several files may hold one chat, each with a part of it, so nothing here undoes what a fuller one gave.
"""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Literal

from claude_tui.importers.chat_builder import SUBAGENT, ImportedChat
from claude_tui.json_values import objects_in
from claude_tui.model.message import Message, MessageTree, title_for
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store
from claude_tui.text import well_formed_json

Messages = dict[str, Message]  # by ID
Moves = Mapping[str | None, str | None]  # from one ID to another


def mend(store: Store, stored: Chat, offered: Chat) -> Literal["extended", "mended"] | None:
    """`stored` is the chat as it was before `add_chat` gave it the new messages. None if nothing is amiss."""
    old = {message.id: message for message in stored.messages}
    fresh = {message.id: message for message in offered.messages if message.id not in old}
    messages = {id_: replace(message) for id_, message in (old | fresh).items()}
    recovered = offered.recovered & fresh.keys() if isinstance(offered, ImportedChat) else set()
    removed = _retract(messages, offered.retracted if isinstance(offered, ImportedChat) else ())
    _insert(messages, offered.messages)
    passed = _go_on_after(messages, [message for id_, message in fresh.items() if id_ in recovered])
    rewritten = _rewrite(messages, offered)
    _follow_summaries(messages, removed, offered.messages)

    for id_, message in old.items():
        if id_ in messages and (id_ in rewritten or messages[id_].details != message.details):
            store.save_message(messages[id_])
    moved = any(id_ not in messages or messages[id_].parent_id != each.parent_id for id_, each in old.items())
    if moved:
        store.rearrange(stored.session.id, _parents_first(messages))
    corrected, grown = False, len(fresh) > len(recovered)
    if isinstance(offered, ImportedChat):
        now = store.session(stored.session.id)
        session = _session(stored, offered, messages, removed, grown)
        _move_comparisons(session, removed, passed)
        session.updated_at, session.restrictions = now.updated_at, now.restrictions
        store.save_changes(now, session)
        corrected = session.title != now.title or session.leaf_id != now.leaf_id
    completed = [_bulk(messages[id_]) > _bulk(old[id_]) for id_ in rewritten]
    if moved or recovered or not all(completed) or (corrected and not grown):
        return "mended"
    return "extended" if completed else None


def _is_foreign(message: Message) -> bool:
    return bool(message.details.get("foreign"))


def _retract(messages: Messages, retracted: Iterable[str]) -> Moves:
    """Returns what stands in for each that is gone. One that the user asked to have answered stays."""
    asked = {
        each.parent_id for each in messages.values() if each.role == "assistant" and not _is_foreign(each)
    }
    doomed = set(retracted) - asked
    removed: dict[str | None, str | None] = {}
    for message in list(messages.values()):
        message.parent_id = removed.get(message.parent_id, message.parent_id)
        if message.id in doomed and _is_foreign(message):
            removed[message.id] = messages.pop(message.id).parent_id
    return removed


def _insert(messages: Messages, offered: list[Message]) -> None:
    """A message only ever moves down its own branch, to make room for those that were missing above it."""
    for theirs in offered:
        ours = messages[theirs.id]
        if not _is_foreign(ours):
            continue
        above = theirs.parent_id
        while above is not None and above not in (ours.parent_id, ours.id):
            above = messages[above].parent_id
        if above == ours.parent_id:
            ours.parent_id = theirs.parent_id


def _go_on_after(messages: Messages, recovered: list[Message]) -> Moves:
    """The user went on from what seemed to be the last word. Returns what follows it now, by its ID."""
    following = {message.parent_id: message for message in recovered if message.parent_id}
    passed: dict[str | None, str | None] = {}
    for message in messages.values():
        start = message.parent_id
        while message.is_prompt and not _is_foreign(message) and message.parent_id in following:
            if following[message.parent_id].created_at > message.created_at:
                break
            passed[start] = message.parent_id = following[message.parent_id].id
    return passed


def _rewrite(messages: Messages, offered: Chat) -> set[str]:
    """An earlier import may have misread a message, caught it half written, or lacked its images."""
    rewritten = set()
    for new in offered.messages:
        old = messages[new.id]
        if not (_is_foreign(new) and _is_foreign(old)) or new.content == old.content:
            continue
        new = replace(new, content=well_formed_json(new.content))  # as it would be stored
        if new.content == old.content or _is_part(new, old):
            continue
        # Our own JSON holds some earlier import's reading, so it can only complete.
        if isinstance(offered, ImportedChat) or _is_part(old, new):
            details = old.details.copy()
            if indexes := details.get("excluded_blocks"):
                left_out = [block for index, block in enumerate(old.content) if index in indexes]
                details["excluded_blocks"] = [at for at, block in enumerate(new.content) if block in left_out]
            messages[new.id] = replace(new, parent_id=old.parent_id, excluded=old.excluded, details=details)
            rewritten.add(new.id)
    return rewritten


def _is_part(some: Message, whole: Message) -> bool:
    if _bulk(some) != _bulk(whole):
        return _bulk(some) < _bulk(whole)
    return some.role == "assistant" and some.text != whole.text and whole.text.startswith(some.text)


def _bulk(message: Message) -> int:
    """The blocks other than text, with the images in results."""
    inner = (each for block in message.content for each in objects_in(block.get("content")))
    return sum(block.get("type") != "text" for block in (*message.content, *inner))


def _follow_summaries(messages: Messages, removed: Moves, offered: list[Message]) -> None:
    """Another program's summary is of all that comes before it."""
    theirs = {message.id for message in offered if "summary_of" in message.details}
    for message in messages.values():
        source = message.details.get("summary_of")
        if source or message.id in theirs:
            now = message.parent_id if _is_foreign(message) else removed.get(source)
            if now and now != source:
                message.details = message.details | {"summary_of": now}


def _parents_first(messages: Messages) -> list[Message]:
    ordered: Messages = {}
    for message in messages.values():
        chain: list[Message] = []
        above: str | None = message.id
        while above is not None and above not in ordered:
            chain.append(messages[above])
            above = messages[above].parent_id
        ordered |= {each.id: each for each in reversed(chain)}
    return list(ordered.values())


def _session(stored: Chat, offered: ImportedChat, messages: Messages, removed: Moves, grown: bool) -> Session:
    """A title or a branch that the user chose stays."""
    ours, theirs = deepcopy(stored.session), offered.session
    prompt = next((message for message in stored.messages if message.is_prompt), None)
    automatic = {"Untitled", title_for(prompt) if prompt else "", *offered.stopgap_titles}
    if ours.title in automatic or ours.title.removeprefix(SUBAGENT) in automatic:
        ours.title = theirs.title
    was_ours_to_choose = ours.leaf_id == offered.former_leaf
    ours.leaf_id = removed.get(ours.leaf_id, ours.leaf_id)
    leaf = messages.get(ours.leaf_id or "")
    branch = [message.id for message in MessageTree(messages.values()).branch(theirs.leaf_id)]
    ends_in_recovered = (
        leaf and leaf.id in branch and offered.recovered >= set(branch[branch.index(leaf.id) + 1 :])
    )
    is_later = grown and ours.updated_at <= theirs.updated_at
    if leaf is None or (_is_foreign(leaf) and (was_ours_to_choose or ends_in_recovered or is_later)):
        ours.leaf_id, ours.model = theirs.leaf_id, theirs.model or ours.model
    return ours


def _move_comparisons(session: Session, removed: Moves, passed: Moves) -> None:
    for comparison in session.comparisons:
        base = removed.get(comparison.base_id, comparison.base_id)
        comparison.base_id = passed.get(base, base)
        for pane in comparison.panes:
            leaf = removed.get(pane.leaf_id, pane.leaf_id)
            pane.leaf_id = comparison.base_id if leaf == base else leaf
