"""One session in memory, kept in step with the store."""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from claude_tui.chat.workspace import Target, Workspace
from claude_tui.connections import choice
from claude_tui.json_values import Json
from claude_tui.sessions.messages import Attachment, Chat, Message, Session, Tree, new_id, title_for
from claude_tui.store import Store, drafts
from claude_tui.store.drafts import Draft
from claude_tui.text import digest, well_formed

if TYPE_CHECKING:
    from claude_tui.chat.turn import Turn

_MOVED_BY_TURNS = ("leaf_id", "updated_at", "model", "profile", "options", "options_imported", "comparison")


class Conversation:
    """A new one reaches the store with its first prompt. In a comparison, `pane` picks the branch."""

    def __init__(self, workspace: Workspace, session: Session | None = None, *, saving: bool = True) -> None:
        self.workspace = workspace
        self.saving = saving
        self.stored = session is not None
        self.session = session or Session()
        self.tree = Tree(workspace.store.messages(session.id) if session else ())
        self.given: Json = choice.saved_options(self.session, workspace.settings)
        self.approved_tools: set[str] = set()  # for this chat, until the program ends
        self.turns: dict[int | None, Turn] = {}  # those under way, by pane
        self.settled_comparison: Json | None = None  # what comes back if a new one is left unsent
        self._blobs: dict[str, bytes] = {}  # those that the store does not have
        self._unsaved: dict[str, Message] = {}
        self._as_stored = copy.deepcopy(self.session)
        self._draft_key = self.session.id
        self._earlier_model: str | None = None
        if self.session.leaf_id not in self.tree:
            self.session.leaf_id = self.tree.newest_leaf()

    # Reading

    def leaf_id(self, pane: int | None = None) -> str | None:
        if pane is None or self.session.comparison is None:
            return self.session.leaf_id
        leaf: str | None = self.session.comparison["panes"][pane]["leaf_id"]
        return leaf

    def branch(self, pane: int | None = None) -> list[Message]:
        return self.tree.branch(self.leaf_id(pane))

    def blob(self, sha256: str) -> bytes | None:
        return self._blobs.get(sha256) or self.workspace.store.blob(sha256)

    def target(self) -> Target:
        return self.workspace.target(self.given)

    def prompt_before(self, message: Message) -> Message | None:
        """The prompt that started this message's turn; itself if it is one."""
        return next(
            (earlier for earlier in reversed(self.tree.branch(message.id)) if earlier.is_prompt), None
        )

    def attachments_of(self, message: Message) -> list[Attachment]:
        own = ("type", "name", "kind", "media_type", "size", "sha256")
        return [
            Attachment(
                b["name"], b["kind"], b["media_type"], data, {k: v for k, v in b.items() if k not in own}
            )
            for b in message.content
            if b["type"] == "attachment" and (data := self.blob(b["sha256"]))
        ]

    def draft(self) -> Draft:
        if self.stored:
            return drafts.of_session(self.workspace.store, self.session.id, self.session.draft)
        if not self.workspace.has_history:
            return Draft()
        self._draft_key, draft = drafts.unclaimed(self.workspace.store) or (self._draft_key, Draft())
        return draft

    def as_chat(self) -> Chat:
        """As it is on screen, even if saving has failed."""
        return self._with_blobs(self.session, list(self.tree))

    def _with_blobs(self, session: Session, messages: list[Message]) -> Chat:
        hashes = {block["sha256"] for m in messages for block in m.content if block["type"] == "attachment"}
        return Chat(session, messages, {sha256: data for sha256 in hashes if (data := self.blob(sha256))})

    # Changing

    async def stop_turns(self) -> None:
        running = list(self.turns.values())
        for turn in running:
            turn.stop()
        for turn in running:
            await turn.finished()

    def change_options(self, changes: Json) -> None:
        self.given = choice.overlay(self.workspace.settings, self.given, changes)

    async def save_options(self) -> None:
        await self.update(options=dict(self.given), options_imported=False)

    def pin(self, target: Target) -> None:
        """From now on this chat keeps the settings that it is sent with."""
        self.given, self._earlier_model = dict(target.pinned), self.session.options.get("model")
        self.session.options, self.session.options_imported = dict(target.pinned), False

    def unpin_model(self) -> None:
        """After a mistyped model, a resumed session goes back to the one that worked."""
        if self._earlier_model:
            self.session.options = self.session.options | {"model": self._earlier_model}

    def reload(self) -> None:
        """Take in what other programs have written."""
        if self.stored and not self.turns and not self._unsaved:
            stored = self.workspace.store.session(self.session.id)
            self.tree = Tree(self.workspace.store.messages(stored.id))
            if stored.leaf_id != self._as_stored.leaf_id:
                self.session.leaf_id = self._as_stored.leaf_id = stored.leaf_id

    def new_prompt(self, text: str, attachments: Sequence[Attachment], parent_id: str | None) -> Message:
        self._blobs |= {digest(attachment.data): attachment.data for attachment in attachments}
        content = [attachment.block() for attachment in attachments]
        content += [{"type": "text", "text": well_formed(text)}] if text.strip() else []
        return Message(self.session.id, parent_id, "user", content)

    async def commit_prompt(self, prompt: Message, panes: Sequence[int | None] = (None,)) -> None:
        """The prompt joins the chat only once it is safe on disk."""
        session = copy.deepcopy(self.session)
        session.title = session.title or title_for(prompt)
        for pane in panes:
            _advance(session, prompt, pane)
        await self._store(session, prompt)
        self.session.title, self.session.deleted_at = session.title, None
        self.tree.add(prompt)
        for pane in panes:
            _advance(self.session, prompt, pane)

    def append(self, message: Message, pane: int | None = None) -> None:
        """In memory only: `save` follows, and the message stays on screen if that fails."""
        self.tree.add(message)
        _advance(self.session, message, pane)

    async def save(self, message: Message) -> None:
        if message.model and message.id == self.session.leaf_id:
            self.session.model, self.session.profile = message.model, message.profile
        await self._store(copy.deepcopy(self.session), message)

    async def update(self, **changes: Any) -> None:
        for name, value in changes.items():
            setattr(self.session, name, value)
        if self.stored:
            values = copy.deepcopy(changes)
            await self._write(lambda store: store.update_session(self.session.id, **values))
            self._as_stored = replace(self._as_stored, **values)

    async def save_draft(self, draft: Draft) -> None:
        if self.stored:
            self.session.draft = draft.text
            await self._write(lambda store: drafts.save_for_session(store, self.session.id, draft))
        else:
            await self._write(lambda store: drafts.save_for_new_chat(store, self._draft_key, draft))

    async def show_branch_of(self, message_id: str) -> None:
        if all(message.id != message_id for message in self.branch()):
            await self.update(leaf_id=self.tree.newest_leaf(message_id))

    async def fork(self, at: Message) -> Session:
        """A new session that holds the branch up to `at`."""
        now = time.time()
        session = Session(
            new_id(), f"{self.session.title} (fork)", now, now, at.id, options=self.session.options
        )
        session.model, session.profile = self.session.model, self.session.profile
        session.options_imported = self.session.options_imported
        messages = [replace(message, session_id=session.id) for message in self.tree.branch(at.id)]
        chat = self._with_blobs(session, messages)
        await self._write(lambda store: store.add_chat(chat))
        return session

    async def _store(self, session: Session, message: Message) -> None:
        # What an earlier failure left unsaved goes along, so that no child is stored without its parent.
        if message.id in self.tree:
            self._unsaved[message.id] = message
        snapshots = [_snapshot(each) for each in (self._unsaved | {message.id: message}).values()]
        blobs, is_new = dict(self._blobs), not self.stored
        # Only what this program changed, since another may be writing to the same session.
        moved = {
            name: value
            for name in _MOVED_BY_TURNS
            if (value := getattr(session, name)) != getattr(self._as_stored, name)
        }
        revived = {"deleted_at": None} if message.id not in self.tree else {}

        def write(store: Store) -> None:
            with store.transaction():
                if is_new:
                    store.add_chat(Chat(session, []))
                    drafts.save_for_new_chat(store, self._draft_key, Draft())
                store.add_blobs(session.id, blobs)
                for snapshot in snapshots:
                    store.save_message(snapshot)
                if moved or revived:
                    store.update_session(session.id, **moved, **revived)

        await self._write(write)
        self._as_stored = replace(self._as_stored, **moved)
        if self.saving:
            self.stored = True
            self._blobs = {sha256: data for sha256, data in self._blobs.items() if sha256 not in blobs}
        for snapshot in snapshots:
            self._unsaved.pop(snapshot.id, None)

    async def _write(self, write: Callable[[Store], object]) -> None:
        if self.saving:
            store = self.workspace.store
            await store.queue(lambda: write(store))


def _advance(session: Session, message: Message, pane: int | None) -> None:
    session.updated_at = time.time()
    if pane is not None and session.comparison:
        session.comparison["panes"][pane]["leaf_id"] = message.id
    if not pane:  # outside the comparison view, a session shows its first pane
        session.leaf_id = message.id


def _snapshot(message: Message) -> Message:
    """The stream goes on changing a reply while another thread writes it."""
    content = [dict(block) for block in message.content]
    details = copy.copy(message.details)
    return replace(message, content=content, usage=dict(message.usage), details=details)
