"""Keeps a local chat in sync with the events that have been read from its agent's session."""

from contextlib import suppress
from dataclasses import replace
from itertools import dropwhile
from typing import Any
from weakref import WeakKeyDictionary

from claude_tui.agents.event_log import EventLog
from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation, UnsavedThread
from claude_tui.config.fields import Profile
from claude_tui.errors import AppError, UsageError
from claude_tui.model.agent_link import AgentLink
from claude_tui.model.message import Message
from claude_tui.model.restrictions import RestrictionRecord, Restrictions

_MIRRORED_FIELDS = ("content", "status", "stop_reason", "usage", "cost_usd", "details")
_logs: WeakKeyDictionary[Conversation, EventLog] = WeakKeyDictionary()


def get_agent_link(conversation: Conversation) -> AgentLink:
    """Return the record that links this chat to its agent. Raise `UsageError` if the chat has no agent."""
    if conversation.session.agent is None:
        raise UsageError("This works only in a chat with an agent.", "Use /agent to start one.")
    return conversation.session.agent


def update_link(conversation: Conversation, **values: Any) -> None:
    """Update what the chat knows about its agent, by setting `values` on `conversation.session.agent`.

    Emit `SessionChanged` if anything changed.
    """
    link = replace(get_agent_link(conversation), **values)
    if link != conversation.session.agent:
        conversation.session.agent = link
        conversation.emit(events.SessionChanged())


def get_event_log(conversation: Conversation) -> EventLog:
    """Return the chat's log of agent events, which is kept in memory while the chat is open."""
    if conversation not in _logs:
        _logs[conversation] = EventLog(get_agent_link(conversation).session_id)
    return _logs[conversation]


def replies_to_last_prompt(conversation: Conversation) -> list[Message]:
    """Return the agent's replies to the last prompt that this process sent.

    The list is empty until the agent has started to answer that prompt.
    """
    last_sent, branch = get_event_log(conversation).last_sent_id, conversation.branch()
    from_last_prompt = dropwhile(lambda message: message.id != last_sent, branch)
    return [message for message in from_last_prompt if message.role == "assistant"]


def _copy_mirrored_fields(source: Message, into: Message) -> None:
    for name in _MIRRORED_FIELDS:
        setattr(into, name, getattr(source, name))


class Mirror:
    """Copies prompts and replies from an agent's `EventLog` into the local chat."""

    def __init__(self, conversation: Conversation, profile: Profile) -> None:
        self._conversation, self._profile = conversation, profile
        self._log = get_event_log(conversation)
        self._shown_notices: set[tuple[str, str]] = set()
        self._ended_ids: set[str] = set()

    async def merge_from_database(self) -> None:
        """Load the messages that another running claude-tui has saved to this chat.

        Call this before `merge_from_log`. That method rebuilds messages from the agent's events, which may
        have less detail than the saved messages.
        """
        conversation = self._conversation
        session, last_saved = conversation.session, conversation.writer.stored_session
        if conversation.is_stored and conversation.saving:
            with suppress(AppError):  # If the chat is purged or unreadable, the next write reports it.
                stored = await conversation.core.history.read(lambda store: store.session(session.id))
                if stored.agent and (stored.leaf_id, stored.agent) != (last_saved.leaf_id, last_saved.agent):
                    messages = await conversation.core.history.read(lambda store: store.messages(session.id))
                    self._hide_queued_prompts()
                    for message in messages:
                        self._merge_stored(message)
                    link = get_agent_link(conversation)
                    unconfirmed = stored.agent.unconfirmed | link.unconfirmed
                    queued = stored.agent.queued | link.queued
                    update_link(conversation, unconfirmed=unconfirmed, queued=queued)
                    conversation.emit(events.BranchChanged())
        self._log.local_prompts |= get_agent_link(conversation).queued
        self._ended_ids = {message.id for message in conversation.tree if message.status == "complete"}

    def _merge_stored(self, stored: Message) -> None:
        tree = self._conversation.tree
        if stored.id not in tree:
            tree.add(stored)
            self._conversation.session.leaf_id = stored.id
        elif tree[stored.id].status == "interrupted":
            _copy_mirrored_fields(stored, tree[stored.id])

    def merge_from_log(self, *, is_live: bool) -> None:
        """Copy new and changed messages from the agent's event log into the chat.

        Pass `is_live=True` if the agent is producing the events right now. Pass False when loading past
        events, so that the chat is redrawn only once.
        """
        conversation, log = self._conversation, self._log
        changes = log.take_changes()
        if log.open_reply and not is_live:
            # This reply was marked as interrupted when the chat was last left, so it must be restored.
            changes.append(log.open_reply)
        shown_queue = conversation.unsaved_thread.messages if conversation.unsaved_thread else []
        has_queue_changed = [prompt.id for prompt in shown_queue] != list(log.queued)
        if has_queue_changed or any(message.id not in conversation.tree for message in changes):
            self._hide_queued_prompts()
        changed = []
        for message in changes:
            if local := self._merge(message):
                changed.append(local)
        queued = get_agent_link(conversation).queued
        update_link(conversation, queued={key: queued[key] for key in queued if key not in log.prompts})
        self._show_queued_prompts()
        for message in changed:
            if message.role == "assistant":
                self._emit_reply_events(message, is_live)
        if changed and not is_live:
            conversation.emit(events.BranchChanged())

    def _show_queued_prompts(self) -> None:
        """At the end of the chat, show the prompts that the agent has not started to answer.

        These prompts are not saved yet. A prompt's final position in the chat is known only when the agent
        starts to answer it.
        """
        conversation = self._conversation
        prompts = [prompt for prompt in self._log.queued.values() if prompt.id not in conversation.tree]
        if prompts and not conversation.unsaved_thread:
            conversation.unsaved_thread = thread = UnsavedThread(
                leaf_id=conversation.session.leaf_id, is_sent=True
            )
            for prompt in prompts:
                for attachment in self._log.attachments.get(prompt.id, ()):
                    conversation.add_blob(attachment.data)
                conversation.append(
                    thread, replace(prompt, session_id=conversation.session.id, parent_id=thread.leaf_id)
                )

    def _hide_queued_prompts(self) -> None:
        conversation = self._conversation
        if thread := conversation.unsaved_thread:
            conversation.unsaved_thread = None
            for prompt in reversed(thread.messages):
                conversation.tree.remove(prompt)
            conversation.emit(events.BranchChanged())

    def _merge(self, message: Message) -> Message | None:
        """Add or update the chat's copy of `message`. Return that copy, or None if nothing changed."""
        conversation, link = self._conversation, get_agent_link(self._conversation)
        message.details["agent_session"] = link.session_id
        is_new = message.id not in conversation.tree
        attachments = self._log.attachments.pop(message.id, ())
        if not is_new and not self._needs_update(conversation.tree[message.id], message):
            return None
        for attachment in attachments:
            conversation.add_blob(attachment.data)
        if message.role == "user":
            conversation.writer.note_source(message, is_first_hand=message.id in self._log.local_prompts)
        if is_new:
            local = replace(
                message, session_id=conversation.session.id, parent_id=conversation.session.leaf_id
            )
            local.record = RestrictionRecord.of(Restrictions(link.geo))
            if local.role == "assistant":
                local.model, local.platform, local.profile = (
                    link.model,
                    self._profile.platform,
                    self._profile.name,
                )
            conversation.append(conversation.session, local)
            return local
        local = conversation.tree[message.id]
        _copy_mirrored_fields(message, local)
        conversation.mark_changed(local)
        if local.role == "user":
            conversation.emit(events.BranchChanged())
        return local

    def _needs_update(self, local: Message, from_log: Message) -> bool:
        """Return True if the chat's message `local` should be updated to match `from_log`.

        `from_log` is the same message, rebuilt from the agent's events.
        """
        # `from_log` is not always the better copy. It lacks the metadata of a prompt's attachments, and the
        # last words of a stopped reply.
        if local.role == "user":
            return from_log.id == self._log.last_sent_id
        if local.content is from_log.content:  # Both copies share one list, which grows in place.
            return True
        if local.status == from_log.status and local.status in ("stopped", "failed"):
            return False
        return any(getattr(local, name) != getattr(from_log, name) for name in _MIRRORED_FIELDS)

    def _emit_reply_events(self, reply: Message, is_live: bool) -> None:
        conversation, thread = self._conversation, self._conversation.session
        for notice in reply.details.get("notices", ()):
            if is_live and (reply.id, notice) not in self._shown_notices:
                conversation.emit(events.ReplyNoticeAdded(thread, reply, notice))
            self._shown_notices.add((reply.id, notice))
        if is_live and reply.id in self._ended_ids:  # A tool result arrived after the reply had ended.
            conversation.emit(events.BranchChanged())
        elif is_live:
            event_class = events.ReplyUpdated if reply.status == "streaming" else events.ReplyEnded
            conversation.emit(event_class(thread, reply))
        if reply.status != "streaming":
            self._ended_ids.add(reply.id)

    def unfinished_reply(self) -> Message | None:
        """Return the reply that the agent is still writing, or None if the local chat has no such reply."""
        reply, tree = self._log.open_reply, self._conversation.tree
        return tree[reply.id] if reply and reply.id in tree else None

    def finish(self) -> None:
        """Update the chat for the last time, when the agent's events are no longer being read.

        Show the prompts that still wait in the agent's queue. Mark any unfinished reply as interrupted.
        """
        self._show_queued_prompts()
        if reply := self.unfinished_reply():
            reply.status = "interrupted"
            self._conversation.mark_changed(reply)
            self._conversation.emit(events.ReplyEnded(self._conversation.session, reply))
