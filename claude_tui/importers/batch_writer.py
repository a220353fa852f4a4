"""Imported chats into the store, in transactions short enough that other windows can still write."""

from copy import deepcopy
from dataclasses import replace

from claude_tui.importers.import_report import ImportReport
from claude_tui.importers.merge import mend
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.legacy.version_1_restrictions import add_records
from claude_tui.model.session import Chat, Comparison, Session
from claude_tui.store import Store

_BATCH_MESSAGES = 1000
_BATCH_BYTES = 4_000_000


class BatchWriter:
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
        self._report.mended += outcomes.count("mended")
        self._report.unchanged += outcomes.count("unchanged")


def _save(store: Store, chat: Chat) -> str:
    is_foreign = any(message.details.get("foreign") for message in chat.messages)
    stored = store.messages(chat.session.id) if is_foreign else []
    before = store.session(chat.session.id) if stored else None
    outcome = store.add_chat(chat)
    if outcome == "extended":
        _extend_session(store, chat.session)
    return (before and mend(store, Chat(before, stored), chat)) or outcome


def _extend_session(store: Store, imported: Session) -> None:
    """Our own settings for the chat stay, and its restrictions can only narrow."""
    ours = store.session(imported.id)
    extended = replace(ours, restrictions=ours.restrictions.narrowed_by(imported.restrictions))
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
