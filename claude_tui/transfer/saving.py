"""Imported chats into the store, in transactions short enough that other windows can still write."""

from copy import deepcopy
from dataclasses import replace

from claude_tui.sessions.first_release import ProfileRestrictions, add_records
from claude_tui.sessions.messages import Message
from claude_tui.sessions.session import Chat, Comparison, Session
from claude_tui.store import Store
from claude_tui.transfer.report import ImportReport

_BATCH_MESSAGES = 1000
_BATCH_BYTES = 4_000_000


class Batch:
    """Chats wait here, so that no transaction is open while a file is parsed."""

    def __init__(self, store: Store, report: ImportReport, of_profile: ProfileRestrictions) -> None:
        self._store, self._report, self._of_profile = store, report, of_profile
        self._chats: list[Chat] = []
        self._messages = 0
        self.size = 0  # the reader adds the bytes of JSON that it has consumed

    def add(self, chat: Chat) -> None:
        if chat.lacks_records:
            add_records(chat.session, chat.messages, self._of_profile)
        self._chats.append(chat)
        self._messages += len(chat.messages) + 1
        self.size += sum(map(len, chat.blobs.values()))
        if self._messages >= _BATCH_MESSAGES or self.size >= _BATCH_BYTES:
            self.commit()

    def commit(self) -> None:
        chats, self._chats, self._messages, self.size = self._chats, [], 0, 0
        if not chats:
            return
        with self._store.transaction():
            outcomes = [_save(self._store, chat) for chat in chats]
        self._report.added += outcomes.count("added")
        self._report.extended += outcomes.count("extended")
        self._report.unchanged += outcomes.count("unchanged")


def _save(store: Store, chat: Chat) -> str:
    outcome, session = store.add_chat(chat), chat.session
    if outcome == "added":
        return outcome
    if outcome == "extended":
        _extend_session(store, session)
    return "extended" if _complete_messages(store, chat) else outcome


def _extend_session(store: Store, imported: Session) -> None:
    """Our own settings for the chat stay, and its restrictions can only narrow."""
    ours = store.session(imported.id)
    extended = replace(ours, kept=ours.kept.narrowed_by(imported.kept))
    if ours.updated_at == imported.updated_at:  # the file has the later word
        comparisons = _moved_on(deepcopy(ours.comparisons), imported.comparisons)
        extended = replace(extended, model=imported.model, comparisons=comparisons)
    store.save_changes(ours, extended)


def _moved_on(ours: list[Comparison], imported: list[Comparison]) -> list[Comparison]:
    def identity(comparison: Comparison) -> object:
        return comparison.base_id, [pane.label for pane in comparison.panes]

    unmatched, added = list(ours), []
    for theirs in imported:
        if same := next((each for each in unmatched if identity(each) == identity(theirs)), None):
            unmatched.remove(same)
            same.winner = theirs.winner
            for pane, their_pane in zip(same.panes, theirs.panes, strict=True):
                pane.leaf_id = their_pane.leaf_id
        else:
            added.append(theirs)
    return ours + added


def _complete_messages(store: Store, chat: Chat) -> bool:
    """An earlier export may have caught a reply half written, or lacked its images."""
    offered = {message.id: message for message in chat.messages if message.details.get("foreign")}
    completed = False
    for old in store.messages(chat.session.id) if offered else ():
        new = offered.get(old.id)
        if new and old.details.get("foreign") and _fullness(new) > _fullness(old):
            store.save_message(
                replace(new, parent_id=old.parent_id, excluded=old.excluded, details=old.details)
            )
            completed = True
    return completed


def _fullness(message: Message) -> tuple[int, int]:
    return len(message.content), sum(block.get("type") == "attachment" for block in message.content)
