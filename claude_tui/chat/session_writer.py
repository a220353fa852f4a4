"""Save a session's changes to the database. Changes that fail to save stay pending until a write works."""

import asyncio
import copy
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from claude_tui.errors import StoreError
from claude_tui.model.message import Message
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store, drafts
from claude_tui.store.drafts import Draft
from claude_tui.store.history import History


@dataclass
class _PendingChanges:
    """The changes to one session that have not been written to the database yet."""

    messages: dict[str, Message] = field(default_factory=dict)  # Parents come before their children.
    records: dict[str, RestrictionRecord] = field(default_factory=dict)
    # Replies whose cost is recorded, although the replies themselves are not saved.
    spent: dict[str, Message] = field(default_factory=dict)
    blobs: dict[str, bytes] = field(default_factory=dict)
    draft: Draft | None = None

    def merged_with(self, later: "_PendingChanges") -> "_PendingChanges":
        draft = self.draft if later.draft is None else later.draft
        return _PendingChanges(
            self.messages | later.messages,
            self.records | later.records,
            self.spent | later.spent,
            self.blobs | later.blobs,
            draft,
        )


class PromptCommit(NamedTuple):
    """A request to save new prompts in the database.

    The prompts are added to the open chat only after they have been saved.
    """

    prompts: Sequence[Message]
    blobs: Mapping[str, bytes]
    update_session: Callable[[Session], None]  # Adds the prompts to the copy of the session that is written.
    on_saved: Callable[[], None]  # Runs after the prompts are saved, before any other write.


class SessionWriter:
    """Collects the changes to one chat and saves them to the database. Only one save runs at a time.

    A new chat is not saved until it has its first prompt.
    """

    def __init__(self, writers: "SessionWriters", session: Session, stored: bool) -> None:
        self.is_stored = stored
        self.error: StoreError | None = None  # The error of the latest write, if it failed.
        self.draft_key = session.id  # The key under which the draft is saved until the session is stored.
        # The end of a branch that is only being previewed. It is not saved as the current branch.
        self.previewed_leaf_id: str | None = None
        # This is the session as the database has it. A new session needs no deep copy, because nothing is
        # compared with it until it is stored, and an eval creates thousands that never are.
        self.stored_session = copy.deepcopy(session) if stored else copy.copy(session)
        self._writers = writers
        self._session = session
        self._pending = _PendingChanges()
        self._copied_from_log: set[str] = set()
        self._write_lock = asyncio.Lock()

    @property
    def has_unsaved_changes(self) -> bool:
        """True if changes are pending, a write is in progress, or the last write failed."""
        return self._pending != _PendingChanges() or self.error is not None or self._write_lock.locked()

    def note_message(self, message: Message) -> None:
        """Include a message in the next save to the database."""
        self._pending.messages[message.id] = message

    def note_source(self, message: Message, *, is_first_hand: bool) -> None:
        """Record where `message` came from, which decides whether saving it may overwrite a stored version.

        Pass `is_first_hand=True` if this process sent the message. Pass False if the message was only copied
        from a remote agent's events. A copied message never overwrites a version that another process saved.
        """
        if is_first_hand:
            self._copied_from_log.discard(message.id)
        else:
            self._copied_from_log.add(message.id)

    def note_restrictions(self, message: Message) -> None:
        """Include `message.record` in the next save to the database.

        That field lists the rules that applied when the message was sent, such as "run only in the EU".
        """
        self._pending.records[message.id] = message.record

    def note_spend(self, reply: Message) -> None:
        """Include a reply's token usage and cost, but not its content, in the next save to the database."""
        self._pending.spent[reply.id] = _snapshot(reply)

    def note_blob(self, sha256: str, data: bytes) -> None:
        """Include the bytes of an attached file in the next save to the database."""
        self._pending.blobs[sha256] = data

    def note_draft(self, draft: Draft) -> None:
        """Include the draft (the prompt that has not been sent yet) in the next save to the database."""
        self._pending.draft = draft

    async def save(self, commit: PromptCommit | None = None) -> None:
        """Write all pending changes, and any new prompts in `commit`, to the database.

        Cancelling the caller does not stop the write.
        """
        await asyncio.shield(self._save_with_lock(commit))

    async def _save_with_lock(self, commit: PromptCommit | None) -> None:
        async with self._write_lock:
            pending, self._pending = self._pending, _PendingChanges()
            self._writers.failed_writers.discard(self)
            try:
                await self._write(pending, commit)
                self.error = None
            except StoreError as error:
                self._pending = pending.merged_with(self._pending)
                self.error = error
                self._writers.failed_writers.add(self)
                raise

    async def _write(self, pending: _PendingChanges, commit: PromptCommit | None) -> None:
        before = self.stored_session
        after = copy.deepcopy(self._session)
        was_stored = self.is_stored
        messages = [_snapshot(message) for message in pending.messages.values()]
        copied_ids = self._copied_from_log & pending.messages.keys()
        if after.leaf_id == self.previewed_leaf_id:
            after.leaf_id = before.leaf_id
        if commit:
            commit.update_session(after)
        if pending == _PendingChanges() and not commit and (after == before or not was_stored):
            return

        def write(store: Store) -> None:
            with store.transaction():
                if was_stored:
                    store.save_changes(before, after)
                elif commit:
                    store.add_chat(Chat(after, []))
                    drafts.save_for_new_chat(store, self.draft_key, Draft())
                prompts = commit.prompts if commit else ()
                for message in (*messages, *prompts):
                    if message.id not in copied_ids or not store.has_message(after.id, message.id):
                        store.save_message(message)
                store.save_message_restrictions(after.id, pending.records)
                for reply in pending.spent.values():
                    store.save_spend(reply)
                if pending.blobs:
                    store.add_blobs(after.id, pending.blobs)
                if commit:
                    store.add_blobs(after.id, commit.blobs)
                    store.restore(after.id)  # Another window may have deleted the session.
                if pending.draft is not None and (was_stored or commit):
                    drafts.save_for_session(store, after.id, pending.draft)
                elif pending.draft is not None:
                    drafts.save_for_new_chat(store, self.draft_key, pending.draft)

        await self._writers.history.write(write)
        self.stored_session = after
        self.is_stored = was_stored or bool(commit)
        if commit:
            commit.on_saved()


class SessionWriters:
    """Tracks the background saves of all chats, and retries the saves that failed.

    A retry starts whenever any write to the database succeeds.
    """

    def __init__(self, history: History) -> None:
        self.history = history
        self.failed_writers: set[SessionWriter] = set()
        self._is_retrying = False
        self._tasks: set[asyncio.Task[None]] = set()
        history.on_written = self._on_written

    def start(self, saving: Coroutine[object, object, None]) -> None:
        """Run a save as a background task, which `flush` will wait for."""
        task = asyncio.create_task(saving)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def flush(self) -> StoreError | None:
        """Wait for the background saves, and retry those that failed.

        Return the error if something is still unsaved, and None otherwise.
        """
        if self._tasks:
            await asyncio.wait(self._tasks)
        await self._retry_failed()
        return next((writer.error for writer in self.failed_writers), None)

    async def _retry_failed(self) -> None:
        self._is_retrying = True
        try:
            for writer in list(self.failed_writers):
                with suppress(StoreError):
                    await writer.save()
        finally:
            self._is_retrying = False

    def _on_written(self) -> None:
        if self.failed_writers and not self._is_retrying:
            self.start(self._retry_failed())


def _snapshot(message: Message) -> Message:
    """Copy a message, so that a background thread can save the copy while the original is still streaming."""
    content = [dict(block) for block in message.content]
    return replace(message, content=content, usage=dict(message.usage), details=copy.copy(message.details))
