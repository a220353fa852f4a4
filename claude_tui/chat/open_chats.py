"""Keep track of the chats that one window has open."""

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
from claude_tui.text import repair_unicode
from claude_tui.threads import in_thread

if TYPE_CHECKING:
    from claude_tui.export.export_options import ExportOptions
    from claude_tui.importers.import_report import ImportReport


class OpenChats:
    """The chats that one window has open: the one on screen, and any that are still answering or unsaved."""

    def __init__(
        self, first: Conversation, start: OptionChange, listener: Listener, approver: Approver
    ) -> None:
        self.initial_options = start  # The initial settings of each new chat.
        self.last_deleted: str | None = None
        # The folder that the user has chosen as the project. New chats start there.
        self.project: Path | None = None
        # These follow the flags that the window was started with.
        self._saving, self._uses_instructions = first.saving, first.uses_instructions
        # The sessions with a Managed Agent that have been opened in this window.
        self._agent_sessions: dict[str, Session] = {}
        self._listener, self._approver = listener, approver
        self._open: dict[str, Conversation] = {}
        self.current = self._register(first)

    @property
    def core(self) -> Core:
        return self.current.core

    @property
    def busy(self) -> list[Conversation]:
        """The conversations in which a reply is in progress."""
        return [conversation for conversation in self._open.values() if conversation.turns]

    @property
    def is_answering(self) -> bool:
        return any(conversation.is_answering for conversation in self._open.values())

    @property
    def working_agent_sessions(self) -> list[Session]:
        """The sessions whose Managed Agent was still working when its state was last received."""
        return [
            session
            for session in self._agent_sessions.values()
            if session.agent and session.agent.is_working and not session.deleted_at
        ]

    @property
    def unsaved(self) -> list[Conversation]:
        """The conversations that have changes which are not in the database yet."""
        return [
            conversation
            for conversation in self._open.values()
            if conversation.saving and conversation.writer.has_unsaved_changes
        ]

    async def new(
        self, core: Core | None = None, prepared: Conversation | None = None, *, is_temporary: bool = False
    ) -> Conversation:
        """Open a new chat and return it.

        If the user left unsent text in a chat that has no messages, the new chat starts with that text.

        If `prepared` is given, it is used as the new chat. Otherwise the chat is created with the app
        services in `core`, which defaults to `self.core`.
        """
        conversation = await in_thread(
            lambda: prepared or load_chat.new_conversation(core or self.core, self.initial_options)
        )
        conversation.saving = self._saving and not is_temporary
        if self.project and not prepared:
            conversation.session.folder = repair_unicode(str(self.project))
        # The draft of an open chat may not be saved yet, so the database is checked last. A draft never moves
        # between a temporary chat and a saved one.
        new_chats = (
            chat
            for chat in (self.current, *reversed(self._open.values()))
            if not chat.is_stored and chat.core is conversation.core and chat.saving == conversation.saving
        )
        if previous := next((chat for chat in new_chats if not chat.branch()), None):
            conversation.writer.draft_key, conversation.draft = previous.writer.draft_key, previous.draft
        else:
            await in_thread(lambda: load_chat.claim_abandoned_draft(conversation))
        return self._register(conversation)

    async def get(self, session_id: str, showing: str | None = None) -> Conversation:
        """Open the saved chat whose ID is `session_id`, including changes that other processes have saved.

        A chat branches when a prompt is edited or a reply is retried. If `showing` is a message ID, switch to
        a branch that contains that message.
        """
        conversation = self._open.get(session_id)
        if conversation and self._is_in_use(conversation):
            await branches.reload(conversation)
        else:
            conversation = self._register(
                await in_thread(
                    partial(load_chat.load_conversation, self.core, session_id, saving=self._saving)
                )
            )
        if showing and not conversation.turns:
            await branches.show_branch_of(conversation, showing, is_chosen=False)
        return conversation

    def set_current(self, conversation: Conversation) -> None:
        """Make the conversation the current one, and close the others that are no longer in use."""
        self.current = self._open[conversation.session.id] = conversation
        self._open = {session_id: chat for session_id, chat in self._open.items() if self._is_in_use(chat)}

    def _is_in_use(self, conversation: Conversation) -> bool:
        """Return whether the conversation is on screen, is busy, or has unsaved changes.

        A conversation that is not in use can be closed. It is read from the database again when it is next
        opened.
        """
        has_work = conversation.turns or conversation.lock.locked() or conversation in self.unsaved
        return conversation is self.current or bool(has_work)

    def _register(self, conversation: Conversation) -> Conversation:
        conversation.listener, conversation.approver = self._listener, self._approver
        conversation.uses_instructions = self._uses_instructions
        self._open[conversation.session.id] = conversation
        if conversation.responder.is_remote:
            self._agent_sessions[conversation.session.id] = conversation.session
        return conversation

    async def stop_all(self) -> None:
        for conversation in self.busy:
            await conversation.detach_turns()

    async def stop_and_save(self, seconds: float | None = None) -> StoreError | None:
        """Stop all replies that are in progress, and save all unsaved changes.

        Return None on success. Return the error if saving fails or the work takes longer than `seconds`.
        """

        async def work() -> StoreError | None:
            await self.stop_all()
            return await self.core.writers.flush()

        try:
            return await asyncio.wait_for(work(), seconds)
        except TimeoutError:
            return StoreError("The history is locked by another program, or its disk is not responding.")

    # The following methods also work on a session that is not open.

    async def rename(self, session_id: str, title: str) -> Session:
        return await self._update_session(session_id, lambda store: store.rename(session_id, title))

    async def toggle_pin(self, session_id: str) -> Session:
        return await self._update_session(
            session_id, lambda store: store.set_pinned(session_id, not store.session(session_id).pinned)
        )

    async def delete(self, session_id: str) -> Session:
        """Mark a session as deleted. It can still be restored."""
        if conversation := self._open.get(session_id):
            await conversation.detach_turns()
        session = await self._update_session(session_id, lambda store: store.delete(session_id))
        self.last_deleted = session_id
        return session

    async def restore(self, session_id: str) -> Session:
        return await self._update_session(session_id, lambda store: store.restore(session_id))

    async def undo_delete(self) -> Session:
        if self.last_deleted is None:
            raise UsageError(
                "No chat has been deleted since the app started.",
                "To find deleted chats, choose the Deleted filter in the chat browser.",
            )
        session_id, self.last_deleted = self.last_deleted, None
        return await self.restore(session_id)

    async def purge(self, session_id: str) -> None:
        """Remove a session from the database permanently."""
        if conversation := self._open.get(session_id):
            await conversation.detach_turns()
            conversation.saving = False
            self.core.writers.failed_writers.discard(conversation.writer)
        await self.core.history.write(lambda store: store.purge([session_id]))
        self.last_deleted = None

    async def import_path(self, path: Path, progress: Callable[[float], None]) -> "ImportReport":
        """Import the chats at `path` into the database, and return a report of what was imported."""

        def work(store: Store) -> "ImportReport":
            from claude_tui.importers.import_chats import import_path

            return import_path(store, path, progress, profile_restrictions(self.core.paths))

        try:
            # This runs outside the write queue, so that a long import does not delay other writes.
            report = await self.core.history.read(work)
            await branches.reload(self.current)  # The import may have extended or repaired the current chat.
            return report
        finally:
            self.current.emit(SessionChanged())

    async def export(self, session_id: str | None, path: Path, format: str, options: "ExportOptions") -> None:
        """Export one session to a file, or all sessions if `session_id` is None.

        A single session is exported as it is on screen, including unsaved changes.
        """
        chat = None
        if session_id:
            conversation = await self.get(session_id)
            chat = await conversation.as_chat()

        def write() -> None:
            from claude_tui.export.formats import export_chats

            chats: Iterable[Chat] = [chat] if chat else self._load_all_chats()
            with atomic_writer(path) as file:
                export_chats(chats, format, file, options)

        await in_thread(write)

    def _load_all_chats(self) -> Iterable[Chat]:
        store = self.core.history.open()
        return map(store.chat, store.sessions())

    async def _update_session(self, session_id: str, change: Callable[[Store], None]) -> Session:
        """Change a session in the database, update its open copy if there is one, and return the session."""

        def write(store: Store) -> Session:
            change(store)
            return store.session(session_id)

        stored = await self.core.history.write(write)
        if conversation := self._open.get(session_id):
            for session in (conversation.session, conversation.writer.stored_session):
                session.title = stored.title
                session.pinned = stored.pinned
                session.deleted_at = stored.deleted_at
        self.current.emit(SessionChanged())
        return stored
