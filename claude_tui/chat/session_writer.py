"""Keeping the store in step with a session. What a write fails to save stays due until one works."""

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
class _Due:
    messages: dict[str, Message] = field(default_factory=dict)  # parents first
    records: dict[str, RestrictionRecord] = field(default_factory=dict)
    spent: dict[str, Message] = field(default_factory=dict)  # replies that count, though they are not kept
    blobs: dict[str, bytes] = field(default_factory=dict)
    draft: Draft | None = None

    def then(self, later: "_Due") -> "_Due":
        draft = self.draft if later.draft is None else later.draft
        return _Due(
            self.messages | later.messages,
            self.records | later.records,
            self.spent | later.spent,
            self.blobs | later.blobs,
            draft,
        )


class Commit(NamedTuple):
    """Prompts that join the chat only once they are safe on disk."""

    prompts: Sequence[Message]
    blobs: Mapping[str, bytes]
    advance: Callable[[Session], None]  # moves a copy of the session on, for the write
    join: Callable[[], None]  # runs once they are safe, before any other write


class SessionWriter:
    """A new session reaches the store with its first prompt."""

    def __init__(self, writers: "SessionWriters", session: Session, stored: bool) -> None:
        self.stored = stored
        self.error: StoreError | None = None  # of the latest attempt
        self.draft_key = session.id  # until it is stored
        self.previewed_leaf_id: str | None = None  # of a branch that is only being looked at
        # Nothing is compared with it until it is stored, and an eval makes thousands that never are.
        self.as_stored = copy.deepcopy(session) if stored else copy.copy(session)
        self._writers = writers
        self._session = session
        self._due = _Due()
        self._second_hand: set[str] = set()
        self._one_at_a_time = asyncio.Lock()

    @property
    def is_behind(self) -> bool:
        return self._due != _Due() or self.error is not None or self._one_at_a_time.locked()

    def note_message(self, message: Message) -> None:
        self._due.messages[message.id] = message

    def note_source(self, message: Message, *, is_first_hand: bool) -> None:
        """A second-hand copy never replaces one that another window has stored."""
        (self._second_hand.discard if is_first_hand else self._second_hand.add)(message.id)

    def note_record(self, message: Message) -> None:
        self._due.records[message.id] = message.record

    def note_spend(self, reply: Message) -> None:
        self._due.spent[reply.id] = _snapshot(reply)

    def note_blob(self, sha256: str, data: bytes) -> None:
        self._due.blobs[sha256] = data

    def note_draft(self, draft: Draft) -> None:
        self._due.draft = draft

    async def save(self, commit: Commit | None = None) -> None:
        """Write all that is due. Cancelling the wait does not stop it."""
        await asyncio.shield(self._save_in_turn(commit))

    async def _save_in_turn(self, commit: Commit | None) -> None:
        async with self._one_at_a_time:
            due, self._due = self._due, _Due()
            self._writers.behind.discard(self)
            try:
                await self._write(due, commit)
                self.error = None
            except StoreError as error:
                self._due, self.error = due.then(self._due), error
                self._writers.behind.add(self)
                raise

    async def _write(self, due: _Due, commit: Commit | None) -> None:
        before, after, was_stored = self.as_stored, copy.deepcopy(self._session), self.stored
        messages = [_snapshot(message) for message in due.messages.values()]
        second_hand = self._second_hand & due.messages.keys()
        if after.leaf_id == self.previewed_leaf_id:
            after.leaf_id = before.leaf_id
        if commit:
            commit.advance(after)
        if due == _Due() and not commit and (after == before or not was_stored):
            return

        def write(store: Store) -> None:
            with store.transaction():
                if was_stored:
                    store.save_changes(before, after)
                elif commit:
                    store.add_chat(Chat(after, []))
                    drafts.save_for_new_chat(store, self.draft_key, Draft())
                for message in (*messages, *(commit.prompts if commit else ())):
                    if message.id not in second_hand or not store.has_message(after.id, message.id):
                        store.save_message(message)
                store.save_records(after.id, due.records)
                for reply in due.spent.values():
                    store.save_spend(reply)
                if due.blobs:
                    store.add_blobs(after.id, due.blobs)
                if commit:
                    store.add_blobs(after.id, commit.blobs)
                    store.restore(after.id)  # another window may have deleted it
                if due.draft is not None and (was_stored or commit):
                    drafts.save_for_session(store, after.id, due.draft)
                elif due.draft is not None:
                    drafts.save_for_new_chat(store, self.draft_key, due.draft)

        await self._writers.history.write(write)
        self.as_stored, self.stored = after, was_stored or bool(commit)
        if commit:
            commit.join()


class SessionWriters:
    """All of one run. Any write that works gives those that are behind another try."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.behind: set[SessionWriter] = set()
        self._is_retrying = False
        self._started: set[asyncio.Task[None]] = set()
        history.on_written = self._written

    def start(self, saving: Coroutine[object, object, None]) -> None:
        self._started.add(task := asyncio.create_task(saving))
        task.add_done_callback(self._started.discard)

    async def catch_up(self) -> StoreError | None:
        """Returns why something is still not saved, if it is not."""
        if self._started:
            await asyncio.wait(self._started)
        await self._try_again()
        return next((writer.error for writer in self.behind), None)

    async def _try_again(self) -> None:
        self._is_retrying = True
        try:
            for writer in list(self.behind):
                with suppress(StoreError):
                    await writer.save()
        finally:
            self._is_retrying = False

    def _written(self) -> None:
        if self.behind and not self._is_retrying:
            self.start(self._try_again())


def _snapshot(message: Message) -> Message:
    """The stream goes on changing a reply while another thread writes it."""
    content = [dict(block) for block in message.content]
    return replace(message, content=content, usage=dict(message.usage), details=copy.copy(message.details))
