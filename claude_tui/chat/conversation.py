"""An open chat session, with its message tree, its settings and the turns in progress."""

from __future__ import annotations

import asyncio
import copy
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from claude_tui.backends.backend_protocol import INTERACTIVE, Capability, ToolRequest
from claude_tui.chat.core import Core
from claude_tui.chat.events import Event, MessageAdded, SaveFailed, TurnEnded
from claude_tui.chat.responder import ActiveTurn, Responder
from claude_tui.chat.session_writer import PromptCommit, SessionWriter
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import filter_imported_options, merge_options
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, StoreError, UsageError
from claude_tui.model.message import (
    Attachment,
    InstructionFile,
    Message,
    MessageTree,
    attachment_hashes,
    required_restrictions_of,
    title_for,
)
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Chat, Comparison, Pane, Session, Thread
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.store.drafts import Draft
from claude_tui.text import repair_unicode, sha256_hex
from claude_tui.threads import in_thread

if TYPE_CHECKING:
    from claude_tui.platforms.service_client import ServiceClient

# Only a Managed Agent can wait, so "later" applies only to agents.
Approval = Literal["once", "chat", "deny", "later"]
Listener = Callable[["Conversation", Event], None]
Approver = Callable[["Conversation", Thread, ToolRequest], Awaitable[Approval]]


@dataclass(kw_only=True)
class UnsavedThread(Thread):
    """A temporary branch of messages, such as a summary in progress, that is shown but not yet saved.

    Its messages are later either all kept or all discarded.
    """

    messages: list[Message] = field(default_factory=list)
    is_sent: bool = False  # If True, its prompts have reached an agent, so their attachments are saved now.


async def _deny(conversation: Conversation, thread: Thread, request: ToolRequest) -> Approval:
    return "deny"


class Conversation:
    """A chat session that is open, with its messages, its settings and the turns in progress.

    A conversation saves its changes to the database, and reports them as events to `listener`.
    """

    def __init__(
        self,
        core: Core,
        session: Session | None = None,
        messages: Iterable[Message] = (),
        *,
        saving: bool = True,
    ) -> None:
        self.core = core
        self.saving = saving
        self.run_mode = INTERACTIVE
        self.session = session or Session()
        self.tree = MessageTree(messages)
        self.writer = SessionWriter(core.writers, self.session, stored=session is not None)
        self.draft = Draft()
        self.uses_instructions = False  # If True and the chat is new, it gets the instructions and the date.
        # The files that --instructions has chosen. The next prompt records them.
        self.next_instructions: list[InstructionFile] | None = None
        self.dismissed_offer: object = None  # An offer of instructions that the user has declined or ignored.
        self.comparison: Comparison | None = self.session.open_comparison  # The comparison that is on screen.
        self.unsaved_thread: UnsavedThread | None = None
        # Messages of discarded unsaved threads. They are in no branch, but they were paid for.
        self.discarded_messages: list[Message] = []
        self.turns: list[ActiveTurn] = []
        # How often the user has stopped the turns. A prompt that is still being sent to an agent checks this
        # to see whether it was cancelled.
        self.stop_count = 0
        self.last_working_options: Layer = self.session.options
        self.listener: Listener = lambda conversation, event: None
        self.approver: Approver = _deny
        # Each user action holds this lock, so that the next one starts after it has finished.
        self.lock = asyncio.Lock()
        self._unsaved_blobs: dict[str, bytes] = {}
        self._has_reported_save_failure = False
        self.session.leaf_id = self.tree.leaf_or_newest(self.session.leaf_id)

    # Reading

    @property
    def is_stored(self) -> bool:
        """True if the session exists in the database. A new chat does not until its first prompt."""
        return self.writer.is_stored

    @property
    def responder(self) -> Responder:
        """The model or the Managed Agent that answers this conversation."""
        return self.core.responder_for(self)

    def why_unsupported(self, capability: Capability) -> str | None:
        """Return the reason that this chat does not support the capability, or None if it does."""
        return self.responder.why_unsupported(capability)

    def require(self, capability: Capability) -> None:
        """Raise `UsageError` if this chat does not support the capability."""
        if reason := self.why_unsupported(capability):
            raise UsageError(reason)

    @property
    def approved_tools(self) -> set[str]:
        """The names of the tools that the user has allowed for this chat.

        The approvals last until the program exits.
        """
        return self.core.approved_tools.setdefault(self.session.id, set())

    def has_approved(self, request: ToolRequest) -> bool:
        """Return whether this tool call may run without asking, because the user has allowed the tool.

        A call that comes with a warning (`request.warning`) is never covered by an earlier approval.
        """
        return request.name in self.approved_tools and not request.warning

    async def may_run(self, thread: Thread, request: ToolRequest) -> bool:
        """Return whether the tool call is allowed, asking the user if necessary."""
        return await self.get_approval(thread, request) in ("once", "chat")

    async def get_approval(self, thread: Thread, request: ToolRequest) -> Approval:
        """Return the user's decision on a tool call. If an earlier approval covers it, do not ask."""
        if self.has_approved(request):
            return "chat"
        answer = await self.approver(self, thread, request)
        if answer == "chat" and not request.warning:
            self.approved_tools.add(request.name)
        return answer

    @property
    def folder(self) -> Path:
        """The chat's working folder, where its files are looked up.

        If the chat has no folder yet, this is the program's working folder. That folder is saved as the
        chat's own when the next prompt is sent.
        """
        saved, current = self.session.folder, self.core.folder
        if saved in (None, repair_unicode(str(current))):
            return current
        return Path(saved or "")

    def branch(self, thread: Thread | None = None) -> list[Message]:
        """Return the messages of `thread`, oldest first. If `thread` is None, use the main chat."""
        return self.tree.branch((thread or self.session).leaf_id)

    def prompt_before(self, message: Message) -> Message | None:
        """Return the nearest prompt that comes before `message`, or None if there is none.

        If `message` is itself a prompt, return `message`.
        """
        return next(
            (earlier for earlier in reversed(self.tree.branch(message.id)) if earlier.is_prompt), None
        )

    def read_blob(self, sha256: str) -> bytes | None:
        """Return the bytes of an attached file by its hash, or None if it is missing.

        This reads the database, so call it off the event loop.
        """
        return self._unsaved_blobs.get(sha256) or self.core.history.open().blob(sha256)

    async def load_attachments(self, message: Message) -> list[Attachment]:
        """Load the attachments of a message, skipping any whose bytes are missing."""
        blobs = await self.load_blobs([message])
        blocks = (block for block in message.content if block["type"] == "attachment")
        return [
            Attachment.from_block(block, blobs[block["sha256"]])
            for block in blocks
            if block["sha256"] in blobs
        ]

    async def load_blobs(self, messages: Sequence[Message]) -> dict[str, bytes]:
        """Load the bytes of the files that the messages refer to, keyed by hash. Missing ones are skipped."""
        if not (hashes := attachment_hashes(messages)):
            return {}
        return await in_thread(
            lambda: {sha256: data for sha256 in hashes if (data := self.read_blob(sha256))}
        )

    async def as_chat(self) -> Chat:
        """Return a snapshot of the whole chat as it is on screen, even if saving it has failed."""
        temporary_messages = self.unsaved_thread.messages if self.unsaved_thread else []
        temporary_ids = {message.id for message in temporary_messages}
        session = copy.deepcopy(self.session)
        session.draft = self.draft.text
        messages = [message for message in self.tree if message.id not in temporary_ids]
        return Chat(session, messages, await self.load_blobs(messages))

    # Options and restrictions

    def options_of(self, thread: Thread) -> Layer:
        """Return the chat options of `thread` (the main chat, or one model's column in a comparison).

        Options that came from an imported file are not trusted. The unsafe ones, such as those that turn on
        tools, are left out.
        """
        settings = self.core.settings
        options = thread.options
        overrides = EMPTY_LAYER
        if isinstance(thread, Pane) and thread.own:
            overrides = thread.own
        if thread.options_imported:
            options, overrides = (
                filter_imported_options(settings, options),
                filter_imported_options(settings, overrides),
            )
        return merge_options(settings, options, overrides)

    def set_options(self, thread: Thread, options: Layer) -> None:
        """Replace the chat options of `thread` (the main chat, or one model's column in a comparison).

        Pass only options that the user chose. They are fully trusted, even if the chat was imported from a
        file.
        """
        thread.options, thread.options_imported = options, False
        if isinstance(thread, Pane):
            thread.own = None

    def chat_settings(
        self, thread: Thread | None = None, carrying: Iterable[Message] | None = None
    ) -> ChatSettings:
        """Return the settings for the next request of `thread` (by default, the main chat).

        `carrying` is the messages that the request will contain (by default, all messages of `thread`). Any
        rules for sending these messages, such as "run only in the EU", are included in the settings.
        """
        thread = thread or self.session
        messages = self.branch(thread) if carrying is None else carrying
        records = required_restrictions_of(messages)
        return ChatSettings(self.options_of(thread), self.session.restrictions, records, self.session.waiver)

    async def resolve_target(
        self, thread: Thread | None = None, carrying: Iterable[Message] | None = None
    ) -> Target:
        """Return the model and the connection to use for the next request of `thread`.

        They are chosen from the chat's settings. See `chat_settings` for the meaning of both arguments.
        """
        settings = self.chat_settings(thread, carrying)
        connections = self.core.connections
        target = await model_discovery.retry_with_fresh_model_list(
            connections, lambda: connections.target(settings)
        )
        return self.responder.adapt_target(target)

    async def service_client(self, progress: ProgressCallback = ignore_progress) -> ServiceClient:
        """Return a client for APIs such as the Files API. The client uses this chat's connection settings."""
        return await self.core.connections.service_client(self.chat_settings(), progress)

    async def reload_restrictions(self) -> None:
        """Load any new rules for this chat, such as "run only in the EU", from the database.

        Another running claude-tui may have added such rules since the chat was opened.
        """
        if self.is_stored:
            with suppress(AppError):  # The session is purged or unreadable, which the next write reports.
                self.merge_stored_restrictions(
                    await self.core.history.read(lambda store: store.session(self.session.id))
                )

    def merge_stored_restrictions(self, stored: Session) -> None:
        """Copy any new rules, such as "run only in the EU", from `stored` to this chat.

        `stored` is the same chat as read from the database, where another process may have changed it. This
        never removes a rule.
        """
        if stored.restrictions != self.writer.stored_session.restrictions:
            merged = self.session.restrictions.narrowed_by(stored.restrictions)
            self.writer.stored_session.restrictions = self.session.restrictions = merged

    def set_restriction_record(self, message: Message, record: RestrictionRecord) -> None:
        """Record on `message` the rules for sending it, such as "run only in the EU".

        The change is saved with the next database write.
        """
        if record != message.record:
            message.record = record
            self.writer.note_restrictions(message)

    # Turns

    def running_turn(self, thread: Thread) -> ActiveTurn | None:
        """Return the object that is answering a prompt in `thread`, or None if no answer is in progress.

        `thread` is the main chat, or one model's column in a comparison.
        """
        return next((turn for turn in self.turns if turn.thread is thread), None)

    @property
    def is_answering(self) -> bool:
        return any(not turn.is_ending for turn in self.turns)

    def require_idle(self) -> None:
        """Raise `UsageError` if a reply is in progress."""
        if self.is_answering:
            raise UsageError("A reply is in progress.", "Wait for it, or stop it with Esc.")

    @asynccontextmanager
    async def lock_if_idle(self) -> AsyncIterator[None]:
        """Hold `self.lock` during an `async with` block. Raise `UsageError` if a reply is in progress.

        Before the `async with` body runs, this waits until earlier replies are saved, and calls
        `reload_restrictions`.
        """
        async with self.lock:
            self.require_idle()
            for turn in list(self.turns):
                await turn.finished()
            await self.reload_restrictions()
            yield

    async def stop_turns(self) -> None:
        """Stop all running turns, and wait until they have ended."""
        self.stop_count += 1
        running = list(self.turns)
        for turn in running:
            turn.stop()
        for turn in running:
            await turn.finished()

    async def detach_turns(self) -> None:
        """Disconnect from all replies in progress, and wait for the asyncio tasks that receive them to end.

        This stops a reply that comes directly from a model. A Managed Agent keeps working on the server.
        """
        running = list(self.turns)
        for turn in running:
            turn.detach()
        for turn in running:
            await turn.finished()

    def end_turn(self, turn: ActiveTurn, ended: TurnEnded) -> None:
        """Remove `turn` from the running turns, and report that it has ended."""
        self.turns.remove(turn)
        self.emit(ended)

    def emit(self, event: Event) -> None:
        self.listener(self, event)

    # Adding and saving

    async def save_prompts(self, prompts: Mapping[int, Message], attachments: Sequence[Attachment]) -> None:
        """Save new prompts to the database. If that succeeds, add them to the chat.

        Each key of `prompts` is an index into `session.threads`. It says where the prompt belongs: in the
        main chat, or in one model's column of a side-by-side comparison.
        """
        unique_prompts = list({prompt.id: prompt for prompt in prompts.values()}.values())
        blobs = {attachment.sha256: attachment.data for attachment in attachments}
        now = time.time()

        def update_session(session: Session) -> None:
            session.title = session.title or title_for(unique_prompts[0])
            session.deleted_at = None
            session.folder = repair_unicode(str(self.folder))
            for index, prompt in prompts.items():
                _move_leaf(session, session.threads[index], prompt, now)

        def add_to_chat() -> None:
            for prompt in unique_prompts:
                self.tree.add(prompt)
            update_session(self.session)
            self.next_instructions = None

        if self.saving:
            await self.writer.save(PromptCommit(unique_prompts, blobs, update_session, add_to_chat))
        else:
            self._unsaved_blobs |= blobs
            add_to_chat()
        for index, prompt in prompts.items():
            self.emit(MessageAdded(self.session.threads[index], prompt))

    def append(self, thread: Thread, message: Message) -> None:
        """Add `message` to the end of `thread`.

        The message is saved with the next database write. It stays on screen even if that write fails.
        """
        self.tree.add(message)
        if isinstance(thread, UnsavedThread):
            thread.messages.append(message)
            thread.leaf_id = message.id
        else:
            _move_leaf(self.session, thread, message, time.time())
        self.mark_changed(message)
        self.emit(MessageAdded(thread, message))

    def add_blob(self, data: bytes) -> str:
        """Store the bytes of a file, and return the hash by which a message can refer to it."""
        sha256 = sha256_hex(data)
        self._unsaved_blobs[sha256] = data
        if self.unsaved_thread is None or self.unsaved_thread.is_sent:
            self.writer.note_blob(sha256, data)
        return sha256

    def mark_changed(self, message: Message) -> None:
        """Mark `message` as changed, so that the next save writes it to the database.

        If the message is temporary, such as a summary in progress, only its token usage and cost are written.
        """
        if self.unsaved_thread and any(message is unsaved for unsaved in self.unsaved_thread.messages):
            self.writer.note_spend(message)
            return
        if message.model and message.id == self.session.leaf_id:
            self.session.model, self.session.profile = message.model, message.profile
        self.writer.note_message(message)

    async def save(self) -> None:
        """Write all pending changes to the database.

        If that fails, emit a `SaveFailed` event instead of raising, so that the chat can continue. When
        several saves fail in a row, only the first one emits the event.
        """
        try:
            if self.saving:
                await self.writer.save()
            self._has_reported_save_failure = False
        except StoreError as error:
            if not self._has_reported_save_failure:
                self.emit(SaveFailed(error))
            self._has_reported_save_failure = True

    def save_soon(self) -> None:
        """Start saving in the background, and return at once.

        The caller does not wait, because a save can be slow when the database is locked.
        """
        self.core.writers.start(self.save())

    def save_draft(self, draft: Draft) -> None:
        """Remember the prompt that the user is typing, and save it in the background if it has changed."""
        if draft != self.draft:
            self.draft = draft
            self.writer.note_draft(draft)
            self.save_soon()


def _move_leaf(session: Session, thread: Thread, message: Message, now: float) -> None:
    """Make `message` the last message of `thread`, and set the session's modification time to `now`.

    `thread` is the main chat, or one model's column in a comparison.
    """
    session.updated_at = now
    thread.leaf_id = message.id
    if any(thread is comparison.panes[0] for comparison in session.comparisons):
        session.leaf_id = message.id  # Outside the comparison view, a session shows its first pane.
