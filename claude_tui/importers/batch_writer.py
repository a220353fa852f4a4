"""Save imported chats in transactions that are short enough for other windows to keep writing."""

from copy import deepcopy
from dataclasses import replace

from claude_tui.importers.import_report import ImportReport
from claude_tui.importers.merge import merge_reimported_chat
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.legacy.version_1_restrictions import add_restriction_records
from claude_tui.model.session import Chat, Comparison, Session
from claude_tui.store import Store

_MAX_BATCH_ROWS = 1000
_MAX_BATCH_BYTES = 4_000_000


class BatchWriter:
    """Collects imported chats and saves them in batches, so no transaction is open while a file is parsed."""

    def __init__(self, store: Store, report: ImportReport, profile_restrictions: ProfileRestrictions) -> None:
        self._store = store
        self._report = report
        self._profile_restrictions = profile_restrictions
        self._chats: list[Chat] = []
        self._row_count = 0
        self.pending_bytes = (
            0  # The size of the batch in bytes. The caller adds the bytes of JSON that it has read.
        )

    def add(self, chat: Chat) -> None:
        """Add a chat to the batch, and save the batch if it is full."""
        if chat.lacks_records:
            add_restriction_records(chat.session, chat.messages, self._profile_restrictions)
        self._chats.append(chat)
        self._row_count += len(chat.messages) + 1
        self.pending_bytes += sum(map(len, chat.blobs.values()))
        if self._row_count >= _MAX_BATCH_ROWS or self.pending_bytes >= _MAX_BATCH_BYTES:
            self.commit()

    def commit(self) -> None:
        """Save all the waiting chats in one transaction, and count them in the report of the import."""
        chats = self._chats
        self._chats = []
        self._row_count = 0
        self.pending_bytes = 0
        if not chats:
            return
        with self._store.transaction():
            outcomes = [_save(self._store, chat) for chat in chats]
        self._report.added += outcomes.count("added")
        self._report.extended += outcomes.count("extended")
        self._report.mended += outcomes.count("mended")
        self._report.unchanged += outcomes.count("unchanged")


def _save(store: Store, chat: Chat) -> str:
    """Save a chat, merging it with any earlier import. Return the outcome, such as "added" or "unchanged"."""
    is_from_other_program = any(message.details.get("foreign") for message in chat.messages)
    stored_messages = store.messages(chat.session.id) if is_from_other_program else []
    stored_session = store.session(chat.session.id) if stored_messages else None
    outcome = store.add_chat(chat)
    if outcome == "extended":
        _extend_session(store, chat.session)
    if stored_session:
        return merge_reimported_chat(store, Chat(stored_session, stored_messages), chat) or outcome
    return outcome


def _extend_session(store: Store, imported: Session) -> None:
    """Update a saved chat's settings from `imported`, after an import has added messages to the chat.

    Rules such as "run only in the EU" are added, but never removed. The model and the side-by-side model
    comparisons are copied only if the chat's latest change came from the import. All other settings are kept.
    """
    stored = store.session(imported.id)
    extended = replace(stored, restrictions=stored.restrictions.narrowed_by(imported.restrictions))
    if stored.updated_at == imported.updated_at:  # The file has the most recent change.
        comparisons = _merge_comparisons(deepcopy(stored.comparisons), imported.comparisons)
        extended = replace(extended, model=imported.model, comparisons=comparisons)
    store.save_changes(stored, extended)


def _merge_comparisons(stored: list[Comparison], imported: list[Comparison]) -> list[Comparison]:
    """Merge two lists of side-by-side model comparisons, and return the result with `stored` first.

    A comparison that is in both lists appears once. Its object in `stored` is updated in place, with the
    winning model and the latest messages from `imported`.
    """

    def identity(comparison: Comparison) -> object:
        return comparison.base_id, [pane.label for pane in comparison.panes]

    unmatched = list(stored)
    added = []
    for incoming in imported:
        existing = next((other for other in unmatched if identity(other) == identity(incoming)), None)
        if existing:
            unmatched.remove(existing)
            existing.winner = incoming.winner
            for pane, incoming_pane in zip(existing.panes, incoming.panes, strict=True):
                pane.leaf_id = incoming_pane.leaf_id
        else:
            added.append(incoming)
    return stored + added
