"""Builds the state of an agent's session from its events. Applying an event twice changes nothing."""

import time
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

from claude_tui.agents import prompt_content
from claude_tui.agents.api.agent_sessions import parse_cents
from claude_tui.agents.reply_builder import ReplyBuilder
from claude_tui.json_values import Block, Json, text_at, timestamp_at, value_at
from claude_tui.model.agent_link import AgentState
from claude_tui.model.message import Attachment, Message, Status
from claude_tui.text import one_line, redact

_TOOL_CALL_EVENTS = ("agent.tool_use", "agent.mcp_tool_use", "agent.custom_tool_use")
_CALL_ID_KEY_BY_RESULT_EVENT = {
    "agent.tool_result": "tool_use_id",
    "agent.mcp_tool_result": "mcp_tool_use_id",
    "user.tool_result": "tool_use_id",  # A self-hosted sandbox sends this event.
    "user.custom_tool_result": "custom_tool_use_id",
}
_QUEUE_BLOCKING_REASONS = ("retries_exhausted", "budget_reached", "terminated")


@dataclass
class PendingCall:
    """A tool call that the agent has made, and that has no result yet."""

    block: Block
    is_custom: bool
    permission: str  # "allow", "ask" or "deny", as evaluated by the platform. May be empty.
    needs: Literal["confirmation", "result"] | None  # The response that a client must send, if any.
    is_listed: bool = False  # True once an idle event has listed this call as one that it waits for.


class EventLog:
    """The state of an agent's session, built from the events that have been read so far.

    The state includes the prompts, the replies, the pending tool calls, the cost, and whether the agent is
    running.
    """

    def __init__(self, session_id: str) -> None:
        self.session_id = session_id
        self.pending_calls: dict[str, PendingCall] = {}
        # Prompts that the agent has not started on, by ID. Their position in the chat is not known yet.
        self.queued: dict[str, Message] = {}
        self.prompts: dict[str, Message] = {}  # Prompts that the agent has started on, by ID.
        # Attachments by prompt ID, held here until they are copied into the chat.
        self.attachments: dict[str, list[Attachment]] = {}
        self.notices: list[str] = []  # Notices on what is delaying the agent, held until they are shown.
        # The IDs of all prompts, oldest first, grouped by `prompt_content.fingerprint_of`.
        self.ids_by_fingerprint: dict[str, dict[str, None]] = defaultdict(dict)
        # Prompts as this machine sent them, by ID. Unlike the events, they include attachment metadata.
        self.local_prompts: dict[str, Json] = {}
        self.running_workflows: dict[
            str, str
        ] = {}  # The names of the workflow runs that have not ended, by ID.
        self.last_sent_id: str | None = None  # The ID of the last prompt that this process sent.
        self.turns_ended = 0
        self.cost_cents: int | None = None
        self.read_until = ""  # The server's timestamp of the last event that was read.
        self.last_user_event_at: float | None = None  # The time of the last event from a user.
        self.last_event_at: float | None = None  # The time of the last event of any kind.
        self.is_in_turn = False
        self.has_ended = False
        self.has_fatal_error = False  # True after a fatal error, until the session ends or runs again.
        self.mounted_files: dict[
            str, tuple[str, str]
        ] = {}  # Each uploaded file's ID and sandbox path, by hash.
        self._changed: dict[str, Message] = {}
        self._replies = ReplyBuilder(session_id, self._mark_changed)
        self._seen_keys: set[str] = set()
        self._awaited_ids: set[str] = (
            set()
        )  # Queued prompts that were sent from here and should start a turn.
        self._blocked_ids: set[str] = set()  # Prompts that were still queued when a turn ended early.
        self._activity = ""
        self._error = ""
        self._stop_reason = ""
        self._is_interrupted = False

    # The current state

    @property
    def is_idle(self) -> bool:
        """True if the agent has no work in progress and none is expected.

        After the agent's session has ended, this is always True."""
        return self.has_ended or not (self.is_in_turn or self._awaited_ids)

    @property
    def is_queue_blocked(self) -> bool:
        """True if the agent will not start its queued prompts.

        This happens when the agent has run out of retries or budget, or when the agent's session was
        terminated.
        """
        return self._stop_reason in _QUEUE_BLOCKING_REASONS

    @property
    def state(self) -> AgentState:
        if self.has_ended:
            return "ended"
        if self.is_idle and self._stop_reason == "budget_reached":
            return "over budget"
        if self.is_idle:
            return "running" if self.running_workflows else "idle"
        return "waiting" if any(call.needs for call in self.pending_calls.values()) else "running"

    @property
    def activity(self) -> str:
        """A few words for the user on what the agent is doing."""
        if self._replies.is_writing:
            text = "Writing"
        elif self.running_workflows and not self.is_in_turn:
            text = f"Waiting for the workflow {', '.join(self.running_workflows.values())}"
        elif self._activity:
            text = self._activity
        elif self.is_in_turn:
            text = "The agent is working"
        else:
            text = "Waiting for the agent"
        verbs = {"confirmation": "Waiting for approval of", "result": "Waiting for its own client to run"}
        for call in self.pending_calls.values():
            verb = verbs.get(call.needs or "", "Running")
            text = f"{verb} {call.block['name']}"
            if call.needs:
                break
        if self.queued and self.open_reply:
            return f"{text} · your message is queued"
        return text

    @property
    def open_reply(self) -> Message | None:
        """The reply that the agent is still writing, if there is one."""
        return self._replies.current_reply

    def take_changes(self) -> list[Message]:
        """Return the chat messages that have changed since the last call, earliest change first."""
        changed, self._changed = self._changed, {}
        return list(changed.values())

    def _mark_changed(self, message: Message) -> None:
        self._changed[message.id] = message

    # Changes that this program makes

    def record_sent_prompt(self, event_id: str, prompt: Message) -> None:
        """Record that this program has sent `prompt`, and that the server gave it the ID `event_id`."""
        self.last_sent_id = event_id
        self.local_prompts[event_id] = {"content": prompt.content, "details": prompt.details}
        if started := self.prompts.get(event_id):
            # The event stream delivered the prompt before the response to our request arrived.
            started.content, started.details = prompt.content, prompt.details
            self._mark_changed(started)
        else:
            self.queued[event_id] = replace(prompt, id=event_id)
            if event_id not in self._blocked_ids:
                self._awaited_ids.add(event_id)

    def stop_awaiting(self) -> None:
        """Stop expecting the agent to answer the prompts that are still waiting in its queue."""
        self._awaited_ids.clear()

    def mark_disconnected(self) -> None:
        """Ignore the remaining pieces of the message that is streaming, because the connection was lost.

        Some pieces may have been missed. The full message arrives later as a separate event.
        """
        self._replies.mark_disconnected()

    # Applying events

    def apply(self, event: Json) -> None:
        """Update the state with one event from the server. An event that was already applied is ignored."""
        kind, event_id = text_at(event, "type"), text_at(event, "id")
        if kind in ("event_start", "event_delta"):
            return self._apply_preview(event)
        timestamp = text_at(event, "processed_at")
        key = event_id or f"{kind}@{timestamp}"  # An interrupt's ID may be empty.
        if key in self._seen_keys:
            return
        if kind == "user.message":
            self.ids_by_fingerprint[prompt_content.fingerprint_of(event.get("content"))][key] = None
        if kind == "user.message" and not timestamp:
            self.queued[key] = self._prompt_for(key, event)
            return
        if event_id or timestamp:
            self._seen_keys.add(key)
        self.read_until = timestamp or self.read_until
        self.last_event_at = timestamp_at(event, "processed_at") or self.last_event_at
        if kind.startswith("user."):
            self.last_user_event_at = timestamp_at(event, "processed_at") or time.time()
        self._replies.record_event_time(event)
        self._dispatch(kind, key, event)

    def _apply_preview(self, event: Json) -> None:
        """Handle an event that reports the agent's progress on an unfinished message.

        New text is added to the current reply. If the agent has started to think, `self.activity` becomes
        "Thinking".
        """
        message_id = text_at(event, "event", "id")
        if event["type"] == "event_delta":
            self._replies.add_to_preview(
                text_at(event, "event_id"), text_at(event, "delta", "content", "text")
            )
        elif message_id in self._seen_keys or not self.is_in_turn:
            return  # The history was ahead of the stream, so this preview is out of date.
        elif text_at(event, "event", "type") == "agent.message":
            self._replies.begin_preview(message_id)
        else:
            self._activity = "Thinking"

    def _dispatch(self, kind: str, key: str, event: Json) -> None:
        match kind:
            case "user.message":
                self._start_turn(key, event)
            case "user.interrupt":
                self._is_interrupted = self.is_in_turn
            case "user.tool_confirmation":
                self.record_confirmation(text_at(event, "tool_use_id"), event.get("result") == "allow")
            case "agent.message":
                self._note_agent_activity()
                self._replies.add_message(event)
            case _ if kind in _TOOL_CALL_EVENTS:
                self._note_agent_activity()
                self._add_call(event, is_custom=kind == "agent.custom_tool_use")
            case _ if kind in _CALL_ID_KEY_BY_RESULT_EVENT:
                call_id = text_at(event, _CALL_ID_KEY_BY_RESULT_EVENT[kind])
                self.pending_calls.pop(call_id, None)
                self._replies.add_tool_result(call_id, event)
            case "agent.thread_context_compacted":
                self._replies.add_notice("The agent's context was summarized to free up space.")
            case "span.model_request_start":
                self._note_agent_activity()
                self._replies.begin_request(key)
            case "span.model_request_end":
                self._replies.end_request(event.get("model_usage"))
            case "workflow_run.created":
                name = one_line(text_at(event, "name"), 60) or "without a name"
                self.running_workflows[text_at(event, "workflow_run_id")] = f"“{name}”"
            case "workflow_run.status_ended":
                self.running_workflows.pop(text_at(event, "workflow_run_id"), None)
            case "session.usage":
                self.cost_cents = parse_cents(value_at(event, "usage", "list_cost"))
                self._replies.add_cost(self.cost_cents)
            case "session.error":
                self._apply_error(event.get("error"))
            case "session.status_running" | "session.status_rescheduled":
                self.is_in_turn = True
                self.has_fatal_error = self.has_ended = False
                self._activity = "The session is being rescheduled" if kind.endswith("rescheduled") else ""
            case "session.status_idle":
                self._apply_idle(key, event)
            case "session.status_terminated" | "session.deleted":
                self.mark_ended(key)

    def _start_turn(self, key: str, event: Json) -> None:
        self._replies.close(key)
        self._add_prompt(self._prompt_for(key, event))
        self.is_in_turn = True
        self._is_interrupted = False

    def _prompt_for(self, key: str, event: Json) -> Message:
        """Convert a `user.message` event into a chat message. `key` is the event's ID.

        If this program has its own copy of the prompt, the content comes from that copy and not from the
        event.
        """
        if key in self.queued:
            return self.queued[key]
        prompt = Message("", None, "user", [], key, timestamp_at(event, "processed_at") or time.time())
        if key in self.local_prompts:
            return replace(prompt, **self.local_prompts[key])
        prompt.content, self.attachments[key] = prompt_content.from_event_content(event.get("content"))
        return prompt

    def _add_prompt(self, prompt: Message) -> None:
        self.queued.pop(prompt.id, None)
        self._awaited_ids.discard(prompt.id)
        self._seen_keys.add(prompt.id)
        self.prompts[prompt.id] = prompt
        self._mark_changed(prompt)

    def _note_agent_activity(self) -> None:
        """Record that the agent is working, and clear any earlier error."""
        if self._error:  # The agent kept working after an error, so show the error as a notice.
            self._replies.add_notice(self._error)
        self.is_in_turn = True
        self.has_fatal_error = False
        self._activity = self._error = ""

    def _add_call(self, event: Json, *, is_custom: bool) -> None:
        block = self._replies.add_tool_call(event)
        permission = text_at(event, "evaluated_permission")
        self.pending_calls[block["id"]] = call = PendingCall(block, is_custom, permission, None)
        if permission == "ask":  # The idle event that lists this call may come late, or never.
            call.needs = "confirmation"
        elif permission == "allow" and is_custom:
            call.needs = "result"

    def record_confirmation(self, call_id: str, is_allowed: bool) -> None:
        """Record that a tool call was allowed or denied, unless the call was already decided."""
        call = self.pending_calls.get(call_id)
        if call and call.permission in ("", "ask"):
            call.permission = "allow" if is_allowed else "deny"
            call.needs = "result" if is_allowed and call.is_custom else None

    def _apply_error(self, error: object) -> None:
        text = text_at(error, "message") or text_at(error, "type") or "The session failed."
        text = one_line(redact(text), 600)
        retry_status = text_at(error, "retry_status", "type")
        if retry_status == "retrying":
            text = f"The platform is retrying: {text}"
            self._activity = text
        else:
            self._error = text
            self.has_fatal_error = retry_status == "terminal"
        self.notices.append(text)

    def _apply_idle(self, key: str, event: Json) -> None:
        """Record that the agent has stopped running. `key` is the ID of `event`.

        If the agent stopped to wait for tool calls, record what each call needs. Otherwise end the current
        reply.
        """
        reason = text_at(event, "stop_reason", "type") or "end_turn"
        if reason == "requires_action":
            listed_ids = value_at(event, "stop_reason", "event_ids") or ()
            for call_id, call in self.pending_calls.items():
                if call_id not in listed_ids:
                    continue
                call.is_listed = True
                if not call.permission:
                    call.needs = "result" if call.is_custom else "confirmation"
        elif self.is_in_turn or self._replies.current_reply:
            reply = self._end_turn(key, reason)
            if isinstance(event.get("stop_details"), dict):
                reply.details["response"] = {"stop_details": event["stop_details"]}
        if reason in _QUEUE_BLOCKING_REASONS:
            self._stop_reason = reason
            self._blocked_ids = set(self.queued)
            self.stop_awaiting()

    def mark_ended(self, key: str = "end") -> None:
        """Record that the agent's session has ended permanently, and end any reply in progress.

        Prompts that the agent never started are added to the chat, each with a notice that says so. `key` is
        the ID of the event that ended the session.
        """
        if self.is_in_turn:
            self._end_turn(key, "terminated")
        for prompt in list(self.queued.values()):
            prompt.details["notices"] = ["The session ended before the agent read this message."]
            self._add_prompt(prompt)
        self.has_ended = True
        self.has_fatal_error = False
        self.running_workflows.clear()

    def _end_turn(self, key: str, reason: str) -> Message:
        status: Status = "stopped" if self._is_interrupted else "complete"
        if self._error or reason in ("retries_exhausted", "terminated"):
            status = "failed"
        reply = self._replies.end_turn(key, status, reason)
        if self._error:
            reply.details["error"] = self._error
        self.turns_ended += 1
        self.pending_calls.clear()
        self.notices.clear()  # The reply itself shows the outcome.
        self.is_in_turn = self._is_interrupted = False
        self._activity = self._error = ""
        self._stop_reason = reason
        return reply
