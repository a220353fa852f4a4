"""A session that is open: its tree, its threads' options, and the turns under way."""

import asyncio
import copy
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from claude_tui.backends.backend_protocol import INTERACTIVE, Capability, ToolRequest
from claude_tui.chat.core import Core
from claude_tui.chat.events import Event, MessageAdded, QueueChanged, SaveFailed, TurnEnded
from claude_tui.chat.responder import ActiveTurn, Responder
from claude_tui.chat.session_writer import Commit, SessionWriter
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import overlaid, trusted_part
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, StoreError, UsageError
from claude_tui.model.message import (
    Attachment,
    Message,
    MessageTree,
    attachment_hashes,
    records_of,
    title_for,
)
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Chat, Comparison, Pane, Session, Thread
from claude_tui.platforms.progress import ProgressCallback, ignore_progress
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.store.drafts import Draft
from claude_tui.text import digest, well_formed
from claude_tui.threads import in_thread

Approval = Literal["once", "chat", "deny", "later"]  # only an agent can wait
Listener = Callable[["Conversation", Event], None]
Approver = Callable[["Conversation", Thread, ToolRequest], Awaitable[Approval]]


class QueuedPrompt(NamedTuple):
    """A prompt that waits for the running turns to end. Until then it stays in the draft, and can change."""

    text: str
    send: Callable[[], None]


@dataclass(kw_only=True)
class UnsavedThread(Thread):
    """A thread whose messages are shown but not saved, until they are kept or dropped together."""

    messages: list[Message] = field(default_factory=list)
    is_sent: bool = False  # If True, its prompts have reached an agent, so their attachments are saved now.


async def _deny(conversation: "Conversation", thread: Thread, request: ToolRequest) -> Approval:
    return "deny"


class Conversation:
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
        self.comparison: Comparison | None = self.session.open_comparison  # the one on show
        self.unsaved_thread: UnsavedThread | None = None
        self.dropped: list[Message] = []  # of asides; they are in no branch, but were paid for
        self.turns: list[ActiveTurn] = []
        self.stops = 0  # so far; by which a prompt on its way to an agent knows that it is not wanted
        self.queued: QueuedPrompt | None = None
        self.options_that_worked: Layer = self.session.options
        self.listener: Listener = lambda conversation, event: None
        self.approver: Approver = _deny
        self.lock = asyncio.Lock()  # a use case holds it, so that the next finds its work done
        self._unsaved_blobs: dict[str, bytes] = {}
        self._told_of_failure = False
        self.session.leaf_id = self.tree.leaf_or_newest(self.session.leaf_id)

    # Reading

    @property
    def stored(self) -> bool:
        return self.writer.stored

    @property
    def responder(self) -> Responder:
        """The model or the Managed Agent that answers this conversation."""
        return self.core.responder_for(self)

    def why_unsupported(self, ability: Capability) -> str | None:
        """Return why this chat lacks the ability, or None if it has it."""
        return self.responder.why_unsupported(ability)

    def require(self, ability: Capability) -> None:
        if reason := self.why_unsupported(ability):
            raise UsageError(reason)

    @property
    def approved_tools(self) -> set[str]:
        return self.core.approved_tools.setdefault(self.session.id, set())

    def has_approved(self, request: ToolRequest) -> bool:
        return request.name in self.approved_tools and not request.caution

    async def may_run(self, thread: Thread, request: ToolRequest) -> bool:
        return await self.approval(thread, request) in ("once", "chat")

    async def approval(self, thread: Thread, request: ToolRequest) -> Approval:
        if self.has_approved(request):
            return "chat"
        answer = await self.approver(self, thread, request)
        if answer == "chat" and not request.caution:
            self.approved_tools.add(request.name)
        return answer

    @property
    def folder(self) -> Path:
        """Where its files are. One that has none yet takes this run's with its next prompt."""
        saved, here = self.session.folder, self.core.folder
        return here if saved in (None, well_formed(str(here))) else Path(saved or "")

    def branch(self, thread: Thread | None = None) -> list[Message]:
        return self.tree.branch((thread or self.session).leaf_id)

    def prompt_before(self, message: Message) -> Message | None:
        """The prompt that started this message's turn; itself if it is one."""
        return next(
            (earlier for earlier in reversed(self.tree.branch(message.id)) if earlier.is_prompt), None
        )

    def blob(self, sha256: str) -> bytes | None:
        """Blocks."""
        return self._unsaved_blobs.get(sha256) or self.core.history.open().blob(sha256)

    async def attachments_of(self, message: Message) -> list[Attachment]:
        blobs = await self.blobs_of([message])
        blocks = (block for block in message.content if block["type"] == "attachment")
        return [
            Attachment.from_block(block, blobs[block["sha256"]])
            for block in blocks
            if block["sha256"] in blobs
        ]

    async def blobs_of(self, messages: Sequence[Message]) -> dict[str, bytes]:
        if not (hashes := attachment_hashes(messages)):
            return {}
        return await in_thread(lambda: {sha256: data for sha256 in hashes if (data := self.blob(sha256))})

    async def as_chat(self) -> Chat:
        """As it is on screen, even if saving has failed."""
        aside = {message.id for message in self.unsaved_thread.messages} if self.unsaved_thread else set()
        session = copy.deepcopy(self.session)
        session.draft = self.draft.text
        messages = [message for message in self.tree if message.id not in aside]
        return Chat(session, messages, await self.blobs_of(messages))

    # Options and restrictions

    def options_of(self, thread: Thread) -> Layer:
        settings = self.core.settings
        options, own = thread.options, (thread.own if isinstance(thread, Pane) else None) or EMPTY
        if thread.options_imported:
            options, own = trusted_part(settings, options), trusted_part(settings, own)
        return overlaid(settings, options, own)

    def set_options(self, thread: Thread, options: Layer) -> None:
        thread.options, thread.options_imported = options, False
        if isinstance(thread, Pane):
            thread.own = None

    def chat_settings(
        self, thread: Thread | None = None, carrying: Iterable[Message] | None = None
    ) -> ChatSettings:
        """For a request that carries these messages; by default, the thread's branch."""
        thread = thread or self.session
        records = records_of(self.branch(thread) if carrying is None else carrying)
        return ChatSettings(self.options_of(thread), self.session.restrictions, records, self.session.waiver)

    async def target(self, thread: Thread | None = None, carrying: Iterable[Message] | None = None) -> Target:
        selection = self.chat_settings(thread, carrying)
        connections = self.core.connections
        target = await model_discovery.retry_with_fresh_model_list(
            connections, lambda: connections.target(selection)
        )
        return self.responder.adapt_target(target)

    async def service(self, progress: ProgressCallback = ignore_progress) -> ServiceClient:
        return await self.core.connections.service(self.chat_settings(), progress)

    async def reload_restrictions(self) -> None:
        if self.stored:
            with suppress(AppError):  # purged or unreadable, which the next write reports
                self.merge_stored_restrictions(
                    await self.core.history.read(lambda store: store.session(self.session.id))
                )

    def merge_stored_restrictions(self, stored: Session) -> None:
        """Take in a restriction that another program has put on this session. Never one that it lifted."""
        if stored.restrictions != self.writer.as_stored.restrictions:
            self.writer.as_stored.restrictions = self.session.restrictions = (
                self.session.restrictions.narrowed_by(stored.restrictions)
            )

    def set_record(self, message: Message, record: RestrictionRecord) -> None:
        if record != message.record:
            message.record = record
            self.writer.note_record(message)

    # Turns

    def turn_on(self, thread: Thread) -> ActiveTurn | None:
        return next((turn for turn in self.turns if turn.thread is thread), None)

    @property
    def is_answering(self) -> bool:
        return any(not turn.is_ending for turn in self.turns)

    def require_idle(self) -> None:
        if self.is_answering:
            raise UsageError("A reply is under way.", "Wait for it, or stop it with Esc.")

    @asynccontextmanager
    async def when_idle(self) -> AsyncIterator[None]:
        """After the use cases that came before, with no turn running and the restrictions up to date."""
        async with self.lock:
            self.require_idle()
            for turn in list(self.turns):
                await turn.finished()
            await self.reload_restrictions()
            yield

    async def stop_turns(self) -> None:
        self.stops += 1
        running = list(self.turns)
        for turn in running:
            turn.stop()
        for turn in running:
            await turn.finished()

    async def leave_turns(self) -> None:
        running = list(self.turns)
        for turn in running:
            turn.detach()
        for turn in running:
            await turn.finished()

    def end_turn(self, turn: ActiveTurn, ended: TurnEnded) -> None:
        """Announce that a turn is over. After the last one, send the queued prompt, unless a turn failed."""
        self.turns.remove(turn)
        self.emit(ended)
        if ended.error or ended.stopped:
            self.queue_prompt(None)
        elif self.queued and not self.turns:
            queued = self.queued
            self.queue_prompt(None)
            queued.send()

    @property
    def must_queue_prompt(self) -> bool:
        """True if a new prompt has to wait for the reply in progress. An agent takes one at any time."""
        return self.is_answering and not self.responder.is_remote

    def queue_prompt(self, prompt: QueuedPrompt | None) -> None:
        """Make a prompt wait for the running turns, or withdraw the waiting one with None."""
        if prompt != self.queued:
            self.queued = prompt
            self.emit(QueueChanged())

    def emit(self, event: Event) -> None:
        self.listener(self, event)

    # Adding and saving

    async def save_prompts(self, prompts: Mapping[int, Message], attachments: Sequence[Attachment]) -> None:
        """Add each prompt to the thread at that place in `session.threads`, once all are safe on disk."""
        unique = list({prompt.id: prompt for prompt in prompts.values()}.values())
        blobs, now = {each.sha256: each.data for each in attachments}, time.time()

        def advance(session: Session) -> None:
            session.title, session.deleted_at = session.title or title_for(unique[0]), None
            session.folder = well_formed(str(self.folder))
            for place, prompt in prompts.items():
                _advance(session, session.threads[place], prompt, now)

        def join() -> None:
            for prompt in unique:
                self.tree.add(prompt)
            advance(self.session)

        if self.saving:
            await self.writer.save(Commit(unique, blobs, advance, join))
        else:
            self._unsaved_blobs |= blobs
            join()
        for place, prompt in prompts.items():
            self.emit(MessageAdded(self.session.threads[place], prompt))

    def append(self, thread: Thread, message: Message) -> None:
        """It is saved with the next write, and stays on screen if that fails."""
        self.tree.add(message)
        if isinstance(thread, UnsavedThread):
            thread.messages.append(message)
            thread.leaf_id = message.id
        else:
            _advance(self.session, thread, message, time.time())
        self.mark_changed(message)
        self.emit(MessageAdded(thread, message))

    def add_blob(self, data: bytes) -> str:
        """A file that a message is about to name by the hash that is returned."""
        sha256 = digest(data)
        self._unsaved_blobs[sha256] = data
        if self.unsaved_thread is None or self.unsaved_thread.is_sent:
            self.writer.note_blob(sha256, data)
        return sha256

    def mark_changed(self, message: Message) -> None:
        if self.unsaved_thread and any(message is each for each in self.unsaved_thread.messages):
            self.writer.note_spend(message)
            return
        if message.model and message.id == self.session.leaf_id:
            self.session.model, self.session.profile = message.model, message.profile
        self.writer.note_message(message)

    async def save(self) -> None:
        """A failure is announced once, and the chat goes on."""
        try:
            if self.saving:
                await self.writer.save()
            self._told_of_failure = False
        except StoreError as error:
            if not self._told_of_failure:
                self.emit(SaveFailed(error))
            self._told_of_failure = True

    def save_soon(self) -> None:
        """Without waiting for it, since the database may be locked."""
        self.core.writers.start(self.save())

    def keep_draft(self, draft: Draft) -> None:
        if draft != self.draft:
            self.draft = draft
            self.writer.note_draft(draft)
            self.save_soon()


def _advance(session: Session, thread: Thread, message: Message, now: float) -> None:
    session.updated_at, thread.leaf_id = now, message.id
    if any(thread is each.panes[0] for each in session.comparisons):
        session.leaf_id = message.id  # outside the comparison view, a session shows its first pane
