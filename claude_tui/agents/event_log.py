"""A session's log, as far as it has been read. An event may be applied again, and then changes nothing."""

import time
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

from claude_tui.agents import prompt_content
from claude_tui.agents.api.agent_sessions import cents_in
from claude_tui.agents.reply_builder import ReplyBuilder
from claude_tui.json_values import Block, Json, text_at, time_at, value_at
from claude_tui.model.agent_link import State
from claude_tui.model.message import Attachment, Message, Status
from claude_tui.text import one_line, redact

_CALLS = ("agent.tool_use", "agent.mcp_tool_use", "agent.custom_tool_use")
_RESULTS = {
    "agent.tool_result": "tool_use_id",
    "agent.mcp_tool_result": "mcp_tool_use_id",
    "user.tool_result": "tool_use_id",  # from a self-hosted sandbox
    "user.custom_tool_result": "custom_tool_use_id",
}
_HOLD_UP_THE_QUEUE = ("retries_exhausted", "budget_reached", "terminated")


@dataclass
class PendingCall:
    """One that has no result yet."""

    block: Block
    is_custom: bool
    permission: str  # as the platform has evaluated it; may be empty
    needs: Literal["confirmation", "result"] | None  # from a client
    is_listed: bool = False  # by an idle that waits for it


class EventLog:
    def __init__(self, session_id: str) -> None:
        self.session_id = session_id
        self.calls: dict[str, PendingCall] = {}
        self.queued: dict[str, Message] = {}  # prompts that the agent has not taken, so have no place yet
        self.prompts: dict[str, Message] = {}  # those that it has
        self.attachments: dict[str, list[Attachment]] = {}  # by prompt, until the chat has taken them
        self.remarks: list[str] = []  # on what holds the agent up, until they are taken
        self.ids_by_gist: dict[str, dict[str, None]] = defaultdict(dict)  # of all prompts, the oldest first
        self.typed: dict[
            str, Json
        ] = {}  # prompts as this machine has sent them, with their attachments' facts
        self.open_runs: dict[str, str] = {}  # the names of the workflow runs that have not ended, by ID
        self.last_sent: str | None = None  # by this run
        self.turns_ended = 0
        self.cost_cents: int | None = None
        self.read_until = ""  # the server's own time
        self.user_spoke_at: float | None = None
        self.heard_at: float | None = None
        self.is_in_a_turn = self.has_ended = False
        self.is_lost = False  # by an error, though its end has not been announced
        self.mounted: dict[str, tuple[str, str]] = {}  # a file's ID and path, by its hash
        self._changed: dict[str, Message] = {}
        self._replies = ReplyBuilder(session_id, self._note_change)
        self._seen: set[str] = set()
        self._awaited: set[str] = set()  # of the queued: sent from here, and due to start a turn
        self._held_up: set[str] = set()  # of the queued: a turn has ended without taking them
        self._doing = self._error = self._stop_reason = ""
        self._is_interrupted = False

    # What it comes to

    @property
    def is_at_rest(self) -> bool:
        return self.has_ended or not (self.is_in_a_turn or self._awaited)

    @property
    def is_held_up(self) -> bool:
        return self._stop_reason in _HOLD_UP_THE_QUEUE

    @property
    def state(self) -> State:
        if self.has_ended:
            return "ended"
        if self.is_at_rest and self._stop_reason == "budget_reached":
            return "over budget"
        if self.is_at_rest:
            return "running" if self.open_runs else "idle"
        return "waiting" if any(call.needs for call in self.calls.values()) else "running"

    @property
    def activity(self) -> str:
        said = self._doing or ("The agent is working" if self.is_in_a_turn else "Waiting for the agent")
        if self.open_runs and not self.is_in_a_turn:
            said = f"Waiting for the workflow {', '.join(self.open_runs.values())}"
        if self._replies.is_writing:
            said = "Writing"
        for call in self.calls.values():
            verbs = {
                "confirmation": "Waiting for approval of",
                "result": "Waiting for its own program to run",
            }
            said = f"{verbs.get(call.needs or '', 'Running')} {call.block['name']}"
            if call.needs:
                break
        return f"{said} · your message is queued" if self.queued and self.open_reply else said

    @property
    def open_reply(self) -> Message | None:
        return self._replies.open

    def take_changes(self) -> list[Message]:
        """In the log's order."""
        changed, self._changed = self._changed, {}
        return list(changed.values())

    def _note_change(self, message: Message) -> None:
        self._changed[message.id] = message

    # What this program does

    def expect(self, event_id: str, typed: Message) -> None:
        self.last_sent, self.typed[event_id] = event_id, {"content": typed.content, "details": typed.details}
        if taken := self.prompts.get(event_id):  # the stream was quicker than the answer
            taken.content, taken.details = typed.content, typed.details
            self._note_change(taken)
        else:
            self.queued[event_id] = replace(typed, id=event_id)
            self._awaited |= {event_id} - self._held_up

    def stop_awaiting(self) -> None:
        self._awaited.clear()

    def lose_the_stream(self) -> None:
        self._replies.lose_the_stream()

    # Events

    def apply(self, event: Json) -> None:
        kind, event_id = text_at(event, "type"), text_at(event, "id")
        if kind in ("event_start", "event_delta"):
            return self._preview(event)
        moment = text_at(event, "processed_at")
        key = event_id or f"{kind}@{moment}"  # an interrupt's ID may be empty
        if key in self._seen:
            return
        if kind == "user.message":
            self.ids_by_gist[prompt_content.gist_of(event.get("content"))][key] = None
        if kind == "user.message" and not moment:
            self.queued[key] = self._prompt(key, event)
            return
        if event_id or moment:
            self._seen.add(key)
        self.read_until = moment or self.read_until
        self.heard_at = time_at(event, "processed_at") or self.heard_at
        if kind.startswith("user."):
            self.user_spoke_at = time_at(event, "processed_at") or time.time()
        self._replies.at(event)
        self._take_in(kind, key, event)

    def _preview(self, event: Json) -> None:
        coming = text_at(event, "event", "id")
        if event["type"] == "event_delta":
            self._replies.add_to_preview(
                text_at(event, "event_id"), text_at(event, "delta", "content", "text")
            )
        elif coming in self._seen or not self.is_in_a_turn:  # the history was ahead of the stream
            return
        elif text_at(event, "event", "type") == "agent.message":
            self._replies.begin_preview(coming)
        else:
            self._doing = "Thinking"

    def _take_in(self, kind: str, key: str, event: Json) -> None:
        match kind:
            case "user.message":
                self._take_prompt(key, event)
            case "user.interrupt":
                self._is_interrupted = self.is_in_a_turn
            case "user.tool_confirmation":
                self.confirm(text_at(event, "tool_use_id"), event.get("result") == "allow")
            case "agent.message":
                self._work()
                self._replies.say(event)
            case _ if kind in _CALLS:
                self._work()
                self._add_call(event, is_custom=kind == "agent.custom_tool_use")
            case _ if kind in _RESULTS:
                self.calls.pop(call_id := text_at(event, _RESULTS[kind]), None)
                self._replies.answer(call_id, event)
            case "agent.thread_context_compacted":
                self._replies.note("The agent's context was summarised to make room.")
            case "span.model_request_start":
                self._work()
                self._replies.begin_request(key)
            case "span.model_request_end":
                self._replies.end_request(event.get("model_usage"))
            case "workflow_run.created":
                name = one_line(text_at(event, "name"), 60) or "without a name"
                self.open_runs[text_at(event, "workflow_run_id")] = f"“{name}”"
            case "workflow_run.status_ended":
                self.open_runs.pop(text_at(event, "workflow_run_id"), None)
            case "session.usage":
                self.cost_cents = cents_in(value_at(event, "usage", "list_cost"))
                self._replies.bill(self.cost_cents)
            case "session.error":
                self._fail(event.get("error"))
            case "session.status_running" | "session.status_rescheduled":
                self.is_in_a_turn, self.is_lost, self.has_ended = True, False, False
                self._doing = "The session is being rescheduled" if kind.endswith("rescheduled") else ""
            case "session.status_idle":
                self._come_to_rest(key, event)
            case "session.status_terminated" | "session.deleted":
                self.end_for_good(key)

    def _take_prompt(self, key: str, event: Json) -> None:
        self._replies.close(key)
        self._place(self._prompt(key, event))
        self.is_in_a_turn, self._is_interrupted = True, False

    def _prompt(self, key: str, event: Json) -> Message:
        if key in self.queued:
            return self.queued[key]
        prompt = Message("", None, "user", [], key, time_at(event, "processed_at") or time.time())
        if key in self.typed:
            return replace(prompt, **self.typed[key])
        prompt.content, self.attachments[key] = prompt_content.as_kept(event.get("content"))
        return prompt

    def _place(self, prompt: Message) -> None:
        self.queued.pop(prompt.id, None)
        self._awaited.discard(prompt.id)
        self._seen.add(prompt.id)
        self.prompts[prompt.id] = prompt
        self._note_change(prompt)

    def _work(self) -> None:
        if self._error:  # it has gone on in spite of that
            self._replies.note(self._error)
        self.is_in_a_turn, self.is_lost, self._doing, self._error = True, False, "", ""

    def _add_call(self, event: Json, *, is_custom: bool) -> None:
        block, permission = self._replies.call(event), text_at(event, "evaluated_permission")
        self.calls[block["id"]] = call = PendingCall(block, is_custom, permission, None)
        if permission == "ask":  # its idle may come late, or never
            call.needs = "confirmation"
        elif permission == "allow" and is_custom:
            call.needs = "result"

    def confirm(self, call_id: str, is_allowed: bool) -> None:
        if (call := self.calls.get(call_id)) and call.permission in ("", "ask"):
            call.permission = "allow" if is_allowed else "deny"
            call.needs = "result" if is_allowed and call.is_custom else None

    def _fail(self, error: object) -> None:
        said = one_line(
            redact(text_at(error, "message") or text_at(error, "type") or "The session failed."), 600
        )
        outlook = text_at(error, "retry_status", "type")
        if outlook == "retrying":
            said = self._doing = f"The platform is trying again: {said}"
        else:
            self._error, self.is_lost = said, outlook == "terminal"
        self.remarks.append(said)

    def _come_to_rest(self, key: str, event: Json) -> None:
        reason = text_at(event, "stop_reason", "type") or "end_turn"
        if reason == "requires_action":
            listed = value_at(event, "stop_reason", "event_ids") or ()
            for call in (call for call_id, call in self.calls.items() if call_id in listed):
                call.is_listed = True
                if not call.permission:
                    call.needs = "result" if call.is_custom else "confirmation"
        elif self.is_in_a_turn or self._replies.open:
            reply = self._end_turn(key, reason)
            if isinstance(event.get("stop_details"), dict):
                reply.details["response"] = {"stop_details": event["stop_details"]}
        if reason in _HOLD_UP_THE_QUEUE:
            self._stop_reason, self._held_up = reason, set(self.queued)
            self.stop_awaiting()

    def end_for_good(self, key: str = "end") -> None:
        """A prompt that will now never be taken is kept all the same."""
        if self.is_in_a_turn:
            self._end_turn(key, "terminated")
        for prompt in list(self.queued.values()):
            prompt.details["notices"] = ["The session ended before the agent took this."]
            self._place(prompt)
        self.has_ended, self.is_lost = True, False
        self.open_runs.clear()

    def _end_turn(self, key: str, reason: str) -> Message:
        status: Status = "stopped" if self._is_interrupted else "complete"
        if self._error or reason in ("retries_exhausted", "terminated"):
            status = "failed"
        reply = self._replies.end(key, status, reason)
        if self._error:
            reply.details["error"] = self._error
        self.turns_ended += 1
        self.calls.clear()
        self.remarks.clear()  # the reply now says what came of them
        self.is_in_a_turn = self._is_interrupted = False
        self._doing, self._error, self._stop_reason = "", "", reason
        return reply
