"""Keeping a chat in step with what has been read of its agent's log."""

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

_FROM_THE_LOG = ("content", "status", "stop_reason", "usage", "cost_usd", "details")
_logs: WeakKeyDictionary[Conversation, EventLog] = WeakKeyDictionary()


def link_of(conversation: Conversation) -> AgentLink:
    if conversation.session.agent is None:
        raise UsageError("That is for a chat with an agent.", "/agent starts one.")
    return conversation.session.agent


def update_link(conversation: Conversation, **values: Any) -> None:
    if (link := replace(link_of(conversation), **values)) != conversation.session.agent:
        conversation.session.agent = link
        conversation.emit(events.SessionChanged())


def log_of(conversation: Conversation) -> EventLog:
    """Return the events that have been read for this chat. They are kept for as long as it is open."""
    if conversation not in _logs:
        _logs[conversation] = EventLog(link_of(conversation).session_id)
    return _logs[conversation]


def answers(conversation: Conversation) -> list[Message]:
    """The replies that follow the last prompt from here. There are none until the agent has taken that."""
    last_sent, branch = log_of(conversation).last_sent, conversation.branch()
    since = dropwhile(lambda message: message.id != last_sent, branch)
    return [message for message in since if message.role == "assistant"]


def _copy(source: Message, into: Message) -> None:
    for name in _FROM_THE_LOG:
        setattr(into, name, getattr(source, name))


class Mirror:
    def __init__(self, conversation: Conversation, profile: Profile) -> None:
        self._conversation, self._profile = conversation, profile
        self._log = log_of(conversation)
        self._told: set[tuple[str, str]] = set()
        self._ended: set[str] = set()

    async def take_in_the_store(self) -> None:
        """First, since what another window has saved may hold more than the log does."""
        conversation = self._conversation
        session, known = conversation.session, conversation.writer.as_stored
        if conversation.stored and conversation.saving:
            with suppress(AppError):  # purged or unreadable, which the next write reports
                stored = await conversation.core.history.read(lambda store: store.session(session.id))
                if stored.agent and (stored.leaf_id, stored.agent) != (known.leaf_id, known.agent):
                    messages = await conversation.core.history.read(lambda store: store.messages(session.id))
                    self._hide_the_queue()
                    for message in messages:
                        self._adopt(message)
                    link = link_of(conversation)
                    unconfirmed = stored.agent.unconfirmed | link.unconfirmed
                    update_link(
                        conversation, unconfirmed=unconfirmed, queued=stored.agent.queued | link.queued
                    )
                    conversation.emit(events.BranchChanged())
        self._log.typed |= link_of(conversation).queued
        self._ended = {each.id for each in conversation.tree if each.status == "complete"}

    def _adopt(self, stored: Message) -> None:
        tree = self._conversation.tree
        if stored.id not in tree:
            tree.add(stored)
            self._conversation.session.leaf_id = stored.id
        elif tree[stored.id].status == "interrupted":
            _copy(stored, tree[stored.id])

    def take_in(self, *, is_live: bool) -> None:
        """What is merely caught up on shows at one stroke."""
        conversation, log = self._conversation, self._log
        changes = log.take_changes()
        if log.open_reply and not is_live:  # it was marked as interrupted when the chat was last left
            changes.append(log.open_reply)
        waiting = (
            [each.id for each in conversation.unsaved_thread.messages] if conversation.unsaved_thread else []
        )
        if waiting != [*log.queued] or any(each.id not in conversation.tree for each in changes):
            self._hide_the_queue()
        changed = [own for message in changes if (own := self._merged(message))]
        queued = link_of(conversation).queued
        update_link(conversation, queued={key: queued[key] for key in queued if key not in log.prompts})
        self._show_the_queue()
        for message in changed:
            if message.role == "assistant":
                self._announce(message, is_live)
        if changed and not is_live:
            conversation.emit(events.BranchChanged())

    def _show_the_queue(self) -> None:
        """At the end, but unsaved: a prompt has its place only once the agent has taken it."""
        conversation = self._conversation
        prompts = [each for each in self._log.queued.values() if each.id not in conversation.tree]
        if prompts and not conversation.unsaved_thread:
            conversation.unsaved_thread = aside = UnsavedThread(
                leaf_id=conversation.session.leaf_id, is_sent=True
            )
            for prompt in prompts:
                for attachment in self._log.attachments.get(prompt.id, ()):
                    conversation.add_blob(attachment.data)
                conversation.append(
                    aside, replace(prompt, session_id=conversation.session.id, parent_id=aside.leaf_id)
                )

    def _hide_the_queue(self) -> None:
        conversation = self._conversation
        if aside := conversation.unsaved_thread:
            conversation.unsaved_thread = None
            for prompt in reversed(aside.messages):
                conversation.tree.remove(prompt)
            conversation.emit(events.BranchChanged())

    def _merged(self, message: Message) -> Message | None:
        """The chat's own copy, if that has changed."""
        conversation, link = self._conversation, link_of(self._conversation)
        message.details["agent_session"] = link.session_id
        is_new, attachments = message.id not in conversation.tree, self._log.attachments.pop(message.id, ())
        if not is_new and not self._is_behind(conversation.tree[message.id], message):
            return None
        for attachment in attachments:
            conversation.add_blob(attachment.data)
        if message.role == "user":
            conversation.writer.note_source(message, is_first_hand=message.id in self._log.typed)
        if is_new:
            own = replace(message, session_id=conversation.session.id, parent_id=conversation.session.leaf_id)
            own.record = RestrictionRecord.of(Restrictions(link.geo))
            if own.role == "assistant":
                own.model, own.platform, own.profile = link.model, self._profile.platform, self._profile.name
            conversation.append(conversation.session, own)
            return own
        own = conversation.tree[message.id]
        _copy(message, own)
        conversation.mark_changed(own)
        if own.role == "user":
            conversation.emit(events.BranchChanged())
        return own

    def _is_behind(self, own: Message, message: Message) -> bool:
        """The log lacks the facts of a prompt's attachments, and the last words of a stopped reply."""
        if own.role == "user":
            return message.id == self._log.last_sent
        if own.content is message.content:  # it has been growing with the log's
            return True
        if own.status == message.status and own.status in ("stopped", "failed"):
            return False
        return any(getattr(own, name) != getattr(message, name) for name in _FROM_THE_LOG)

    def _announce(self, reply: Message, is_live: bool) -> None:
        conversation, thread = self._conversation, self._conversation.session
        for notice in reply.details.get("notices", ()):
            if is_live and (reply.id, notice) not in self._told:
                conversation.emit(events.ReplyNoticeAdded(thread, reply, notice))
            self._told.add((reply.id, notice))
        if is_live and reply.id in self._ended:  # a tool's result has come late
            conversation.emit(events.BranchChanged())
        elif is_live:
            kind = events.ReplyUpdated if reply.status == "streaming" else events.ReplyEnded
            conversation.emit(kind(thread, reply))
        if reply.status != "streaming":
            self._ended.add(reply.id)

    def unfinished(self) -> Message | None:
        reply, tree = self._log.open_reply, self._conversation.tree
        return tree[reply.id] if reply and reply.id in tree else None

    def leave(self) -> None:
        self._show_the_queue()
        if reply := self.unfinished():
            reply.status = "interrupted"
            self._conversation.mark_changed(reply)
            self._conversation.emit(events.ReplyEnded(self._conversation.session, reply))
