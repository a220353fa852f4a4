"""Builds chat replies from an agent's events. The same events always give the same messages and IDs."""

import time
from collections.abc import Callable

from claude_tui.agents.prompt_content import normalize_block
from claude_tui.json_values import Block, Json, counts_in, dicts_in, text_at, timestamp_at
from claude_tui.model.cost import total_usage
from claude_tui.model.message import Message, Status
from claude_tui.text import redact_json

# A long job is split into several replies, because a reply is always drawn and saved as a whole.
_MAX_BLOCKS_PER_REPLY = 40


class ReplyBuilder:
    """Collects an agent's text, tool calls, tool results and cost into assistant messages."""

    def __init__(self, session_id: str, on_change: Callable[[Message], None]) -> None:
        self.current_reply: Message | None = None  # The reply that is being built.
        self._on_change = on_change
        # The next reply's ID starts with this. It is the ID of the event that closed the previous reply.
        self._id_prefix = session_id
        self._event_time: float | None = None
        # Streamed text by message ID. A preview is replaced when the full message arrives.
        self._previews: dict[str, Block] = {}
        self._streaming_id: str | None = None  # The ID of the preview that is streaming without gaps.
        self._replies_by_call_id: dict[str, Message] = {}  # The reply that holds each tool call.
        self._unbilled_usage: Json = {}  # Token counts that are not yet added to a reply.
        self._billed_cents = 0

    def record_event_time(self, event: Json) -> None:
        """Remember when `event` happened. If a reply is started next, it gets this as its creation time."""
        self._event_time = timestamp_at(event, "processed_at") or self._event_time

    @property
    def is_writing(self) -> bool:
        return self._streaming_id is not None

    def _edit_reply(self) -> Message:
        """Return the current reply so that the caller can change it. If there is no current reply, start one.

        The reply is also reported as changed, through the `on_change` callback."""
        if self.current_reply is None:
            self.current_reply = Message(
                "",
                None,
                "assistant",
                [],
                f"{self._id_prefix}-reply",
                self._event_time or time.time(),
                "streaming",
            )
        self._on_change(self.current_reply)
        return self.current_reply

    # Text

    def begin_preview(self, message_id: str) -> None:
        """Add an empty text block that will show a message's text as it streams in."""
        if message_id not in self._previews:
            self._previews[message_id] = self._add_text("")
            self._streaming_id = message_id

    def add_to_preview(self, message_id: str, text: str) -> None:
        if message_id == self._streaming_id:
            self._previews[message_id]["text"] += text
            self._edit_reply()

    def mark_disconnected(self) -> None:
        """Stop adding streamed text to the agent's current message, because the connection was lost.

        Some text may have been missed, so adding more would leave a gap. The full message arrives later as a
        separate event.
        """
        self._streaming_id = None

    def add_message(self, event: Json) -> None:
        """Add the content of an `agent.message` event to the current reply.

        The event holds the full message, so it replaces any partial text that was streamed earlier."""
        self._drop_previews()
        for number, block in enumerate(map(normalize_block, dicts_in(event.get("content")))):
            if block["type"] == "text" and number == 0:
                self._add_text(block["text"])
            else:
                self._edit_reply().content.append(block)

    def _add_text(self, text: str) -> Block:
        """Append a text block to the current reply, and return the block.

        If the previous block is also text, put a blank line before `text`. Without that line, the two blocks
        would be displayed as one paragraph."""
        content = self._edit_reply().content
        gap = "\n\n" if content and content[-1]["type"] == "text" else ""
        content.append({"type": "text", "text": gap + text})
        return content[-1]

    def _drop_previews(self) -> None:
        if self._previews and self.current_reply:
            previews = [*map(id, self._previews.values())]
            self._edit_reply().content[:] = [
                block for block in self.current_reply.content if id(block) not in previews
            ]
        self._previews = {}
        self._streaming_id = None

    # Tools

    def add_tool_call(self, event: Json) -> Block:
        """Add the event's tool call to the reply, and return the new block."""
        server = text_at(event, "mcp_server_name")
        block: Block = {
            "type": "mcp_tool_use" if server else "server_tool_use",
            "id": text_at(event, "id"),
            "name": text_at(event, "name"),
            "input": event.get("input"),
        }
        if server:
            block["server_name"] = server
        self._replies_by_call_id[block["id"]] = reply = self._edit_reply()
        reply.content.append(block)
        return block

    def add_tool_result(self, call_id: str, event: Json) -> None:
        """Add a tool result to the reply that made the call, even if that reply has already ended."""
        if reply := self._replies_by_call_id.pop(call_id, None):
            result = {
                "type": "agent_tool_result",
                "tool_use_id": call_id,
                "content": redact_json(event.get("content")),
            }
            if event.get("is_error"):
                result["is_error"] = True
            reply.content.append(result)
            self._on_change(reply)

    def add_notice(self, notice: str) -> None:
        """Attach a notice to the current reply, unless the reply already has that notice."""
        details = self._edit_reply().details
        details["notices"] = list(dict.fromkeys([*details.get("notices", ()), notice]))

    # Model requests, cost, and ending a reply

    def begin_request(self, event_id: str) -> None:
        """Prepare for the output of a new request that the agent has made to its model.

        If the current reply is already very long, it is ended, and the output goes into a new reply.
        """
        self._drop_previews()  # Any remaining preview is from a failed request that is being retried.
        if self.current_reply and len(self.current_reply.content) >= _MAX_BLOCKS_PER_REPLY:
            self.close(event_id)

    def end_request(self, usage: object) -> None:
        """Handle the end of a model request, and remember its token usage for the next call to `add_cost`."""
        self._unbilled_usage = total_usage([self._unbilled_usage, counts_in(usage)])
        self._streaming_id = None

    def add_cost(self, cents_so_far: int | None) -> None:
        """Update the current reply's token usage and cost with any spending that is not counted yet.

        `cents_so_far` is the total cost of the agent's session, including sandbox time. If it is None, only
        the token usage is updated.
        """
        # The API reports no cost for a single reply, so use the increase in the session's cost.
        new_cents = None if cents_so_far is None else max(0, cents_so_far - self._billed_cents)
        if not self._unbilled_usage and not new_cents:
            return
        reply = self._edit_reply()
        no_tokens = {"input_tokens": 0, "output_tokens": 0}
        reply.usage = total_usage([no_tokens, reply.usage, self._unbilled_usage])
        self._unbilled_usage = {}
        if new_cents is not None:
            reply.cost_usd = round((reply.cost_usd or 0) + new_cents / 100, 2)
            self._billed_cents += new_cents

    def end_turn(self, event_id: str, status: Status, stop_reason: str) -> Message:
        """End the current reply with the given `status` and `stop_reason`, and return the reply.

        Call this when the agent has stopped working on the user's prompt.
        """
        self.add_cost(None)
        reply = self._edit_reply()
        # A stopped or failed reply keeps its partial text, because the server does not store that text.
        if status != "complete":
            self._previews = {}
        self.close(event_id)
        reply.status, reply.stop_reason = status, stop_reason
        return reply

    def close(self, event_id: str) -> None:
        """Mark the current reply as complete. Any later content goes into a new reply.

        `event_id` is used to build the ID of the next reply.
        """
        self._drop_previews()
        if self.current_reply:
            self._edit_reply().status = "complete"
        self.current_reply = None
        self._id_prefix = event_id
