"""The conversations of one window: the one on show, and those that are still answering or still unsaved."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.chat import opening
from claude_tui.chat.conversation import Approver, Conversation, Listener
from claude_tui.chat.core import Core
from claude_tui.chat.events import SessionChanged
from claude_tui.connections.changes import Change
from claude_tui.errors import StoreProblem, UsageProblem
from claude_tui.files import atomic_writer
from claude_tui.sessions.session import Chat, Session
from claude_tui.store import Store
from claude_tui.store.history import profile_restrictions
from claude_tui.threads import in_thread

if TYPE_CHECKING:
    from claude_tui.transfer.options import ExportOptions
    from claude_tui.transfer.report import ImportReport


class OpenChats:
    def __init__(self, first: Conversation, start: Change, listener: Listener, approver: Approver) -> None:
        self.start = start  # what each new chat starts with
        self.last_deleted: str | None = None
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

    async def new(self, core: Core | None = None) -> Conversation:
        def make() -> Conversation:
            conversation = opening.new(core or self.core, self.start)
            opening.claim_draft(conversation)
            return conversation

        return self._take(await in_thread(make))

    async def get(self, session_id: str) -> Conversation:
        """The one in memory if there is one, since a reply may be streaming into it."""
        if session_id in self._open:
            return self._open[session_id]
        return self._take(await in_thread(partial(opening.load, self.core, session_id)))

    def put_on_show(self, conversation: Conversation) -> None:
        """The others are let go of, unless work is left to do on them."""
        self.current = self._open[conversation.session.id] = conversation
        behind = self.core.writers.behind
        self._open = {
            session_id: each
            for session_id, each in self._open.items()
            if each is conversation
            or each.turns
            or each.in_order.locked()
            or each.writer.is_behind
            or each.writer in behind
        }

    def _take(self, conversation: Conversation) -> Conversation:
        conversation.listener, conversation.approver = self._listener, self._approver
        return self._open.setdefault(conversation.session.id, conversation)

    async def stop_all(self) -> None:
        for conversation in self.busy:
            await conversation.stop_turns()

    async def save_all(self) -> StoreProblem | None:
        """Returns why something is still not saved, if it is not."""
        return await self.core.writers.catch_up()

    # A session need not be open for these.

    async def rename(self, session_id: str, title: str) -> Session:
        return await self._change(session_id, lambda store: store.rename(session_id, title))

    async def toggle_pin(self, session_id: str) -> Session:
        return await self._change(
            session_id, lambda store: store.set_pinned(session_id, not store.session(session_id).pinned)
        )

    async def delete(self, session_id: str) -> Session:
        if conversation := self._open.get(session_id):
            await conversation.stop_turns()
        session = await self._change(session_id, lambda store: store.delete(session_id))
        self.last_deleted = session_id
        return session

    async def restore(self, session_id: str) -> Session:
        return await self._change(session_id, lambda store: store.restore(session_id))

    async def undo_delete(self) -> Session:
        if self.last_deleted is None:
            raise UsageProblem(
                "Nothing was deleted in this run.", "The browser's last filter lists deleted sessions."
            )
        session_id, self.last_deleted = self.last_deleted, None
        return await self.restore(session_id)

    async def purge(self, session_id: str) -> None:
        if conversation := self._open.get(session_id):
            conversation.saving = False
            self.core.writers.behind.discard(conversation.writer)
        await self.core.history.write(lambda store: store.purge([session_id]))
        self.last_deleted = None

    async def import_path(self, path: Path, progress: Callable[[float], None]) -> "ImportReport":
        def work(store: Store) -> "ImportReport":
            from claude_tui.transfer.importing import import_path

            return import_path(store, path, progress, profile_restrictions(self.core.paths))

        try:
            return await self.core.history.read(work)  # not among the writes, which it would hold up
        finally:
            self.current.announce(SessionChanged())

    async def export(self, session_id: str | None, path: Path, format: str, options: "ExportOptions") -> None:
        """Every session, if none is named. One that is open goes as it is on screen."""
        chat = await (await self.get(session_id)).as_chat() if session_id else None

        def write() -> None:
            from claude_tui.transfer.exporting import export_chats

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
        self.current.announce(SessionChanged())
        return stored
