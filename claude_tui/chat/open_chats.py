"""The conversations of one window: the one on show, and those that are still answering or still unsaved."""

import asyncio
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.chat import branches, load_chat
from claude_tui.chat.conversation import Approver, Conversation, Listener
from claude_tui.chat.core import Core
from claude_tui.chat.events import SessionChanged
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import StoreError, UsageError
from claude_tui.file_utils import atomic_writer
from claude_tui.legacy.version_1_profiles import profile_restrictions
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store
from claude_tui.threads import in_thread

if TYPE_CHECKING:
    from claude_tui.export.export_options import ExportOptions
    from claude_tui.importers.import_report import ImportReport


class OpenChats:
    def __init__(
        self, first: Conversation, start: OptionChange, listener: Listener, approver: Approver
    ) -> None:
        self.start = start  # what each new chat starts with
        self.last_deleted: str | None = None
        self._of_agents: dict[str, Session] = {}  # that have been open
        self._listener, self._approver = listener, approver
        self._open: dict[str, Conversation] = {}
        self.current = self._take(first)

    @property
    def core(self) -> Core:
        return self.current.core

    @property
    def busy(self) -> list[Conversation]:
        return [conversation for conversation in self._open.values() if conversation.turns]

    @property
    def is_answering(self) -> bool:
        return any(conversation.is_answering for conversation in self._open.values())

    @property
    def left_at_work(self) -> list[Session]:
        """As far as was last heard."""
        return [
            each
            for each in self._of_agents.values()
            if each.agent and each.agent.is_at_work and not each.deleted_at
        ]

    @property
    def unsaved(self) -> list[Conversation]:
        return [each for each in self._open.values() if each.saving and each.writer.is_behind]

    async def new(self, core: Core | None = None, prepared: Conversation | None = None) -> Conversation:
        """A draft that was typed in a new chat goes along to the next."""
        conversation = await in_thread(lambda: prepared or load_chat.new(core or self.core, self.start))
        # One that is still open may not have been written yet, so the store is asked last.
        new_chats = (each for each in (self.current, *reversed(self._open.values())) if not each.stored)
        if before := next((each for each in new_chats if each.core is conversation.core), None):
            conversation.writer.draft_key, conversation.draft = before.writer.draft_key, before.draft
        else:
            await in_thread(lambda: load_chat.claim_draft(conversation))
        return self._take(conversation)

    async def get(self, session_id: str, showing: str | None = None) -> Conversation:
        """With all that other programs have written, and on the branch of the message `showing`."""
        if (conversation := self._open.get(session_id)) and self._is_in_use(conversation):
            await branches.reload(conversation)
        else:
            conversation = self._take(await in_thread(partial(load_chat.load, self.core, session_id)))
        if showing and not conversation.turns:
            await branches.show_branch_of(conversation, showing, is_chosen=False)
        return conversation

    def put_on_show(self, conversation: Conversation) -> None:
        self.current = self._open[conversation.session.id] = conversation
        self._open = {session_id: each for session_id, each in self._open.items() if self._is_in_use(each)}

    def _is_in_use(self, conversation: Conversation) -> bool:
        """Any other is read afresh when it is next wanted."""
        has_work = conversation.turns or conversation.lock.locked() or conversation.writer.is_behind
        return conversation is self.current or bool(has_work)

    def _take(self, conversation: Conversation) -> Conversation:
        conversation.listener, conversation.approver = self._listener, self._approver
        self._open[conversation.session.id] = conversation
        if conversation.responder.is_remote:
            self._of_agents[conversation.session.id] = conversation.session
        return conversation

    async def stop_all(self) -> None:
        for conversation in self.busy:
            await conversation.leave_turns()

    async def finish(self, seconds: float | None = None) -> StoreError | None:
        """Stop every turn and save all that is due. Returns why something is not saved, if it is not."""

        async def work() -> StoreError | None:
            await self.stop_all()
            return await self.core.writers.catch_up()

        try:
            return await asyncio.wait_for(work(), seconds)
        except TimeoutError:
            return StoreError("The history is locked by another program, or its disk does not answer.")

    # A session need not be open for these.

    async def rename(self, session_id: str, title: str) -> Session:
        return await self._change(session_id, lambda store: store.rename(session_id, title))

    async def toggle_pin(self, session_id: str) -> Session:
        return await self._change(
            session_id, lambda store: store.set_pinned(session_id, not store.session(session_id).pinned)
        )

    async def delete(self, session_id: str) -> Session:
        if conversation := self._open.get(session_id):
            await conversation.leave_turns()
        session = await self._change(session_id, lambda store: store.delete(session_id))
        self.last_deleted = session_id
        return session

    async def restore(self, session_id: str) -> Session:
        return await self._change(session_id, lambda store: store.restore(session_id))

    async def undo_delete(self) -> Session:
        if self.last_deleted is None:
            raise UsageError(
                "Nothing was deleted in this run.", "The browser's last filter lists deleted sessions."
            )
        session_id, self.last_deleted = self.last_deleted, None
        return await self.restore(session_id)

    async def purge(self, session_id: str) -> None:
        if conversation := self._open.get(session_id):
            await conversation.leave_turns()
            conversation.saving = False
            self.core.writers.behind.discard(conversation.writer)
        await self.core.history.write(lambda store: store.purge([session_id]))
        self.last_deleted = None

    async def import_path(self, path: Path, progress: Callable[[float], None]) -> "ImportReport":
        def work(store: Store) -> "ImportReport":
            from claude_tui.importers.import_chats import import_path

            return import_path(store, path, progress, profile_restrictions(self.core.paths))

        try:
            report = await self.core.history.read(work)  # not among the writes, which it would hold up
            await branches.reload(self.current)  # it may be one that was extended or mended
            return report
        finally:
            self.current.emit(SessionChanged())

    async def export(self, session_id: str | None, path: Path, format: str, options: "ExportOptions") -> None:
        """Every session, if none is named. One that is open goes as it is on screen."""
        chat = await (await self.get(session_id)).as_chat() if session_id else None

        def write() -> None:
            from claude_tui.export.formats import export_chats

            chats: Iterable[Chat] = [chat] if chat else self._every_chat()
            with atomic_writer(path) as file:
                export_chats(chats, format, file, options)

        await in_thread(write)

    def _every_chat(self) -> Iterable[Chat]:
        store = self.core.history.open()
        return map(store.chat, store.sessions())

    async def _change(self, session_id: str, change: Callable[[Store], None]) -> Session:
        def write(store: Store) -> Session:
            change(store)
            return store.session(session_id)

        stored = await self.core.history.write(write)
        if conversation := self._open.get(session_id):
            for session in (conversation.session, conversation.writer.as_stored):
                session.title, session.pinned, session.deleted_at = (
                    stored.title,
                    stored.pinned,
                    stored.deleted_at,
                )
        self.current.emit(SessionChanged())
        return stored
