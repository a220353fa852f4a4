"""An agent's events as the replies of a chat. The same events always give the same messages and IDs."""

import time
from collections.abc import Callable

from claude_tui.agents.prompt_content import well_shaped
from claude_tui.json_values import Block, Json, counts_in, objects_in, text_at, time_at
from claude_tui.model.cost import total_usage
from claude_tui.model.message import Message, Status
from claude_tui.text import redact_json

_BLOCKS_IN_A_REPLY = 40  # a long job is cut into several, since a reply is drawn and saved whole


class ReplyBuilder:
    def __init__(self, session_id: str, changed: Callable[[Message], None]) -> None:
        self.open: Message | None = None
        self._changed = changed
        self._anchor = session_id  # the event that closed the reply before; the next is named after it
        self._now: float | None = None
        self._previews: dict[str, Block] = {}
        self._arriving: str | None = None  # the preview that has missed no delta
        self._holders: dict[str, Message] = {}  # of each call
        self._tokens: Json = {}  # that no reply has been billed for yet
        self._billed_cents = 0

    def at(self, event: Json) -> None:
        self._now = time_at(event, "processed_at") or self._now

    @property
    def is_writing(self) -> bool:
        return self._arriving is not None

    def _reply(self) -> Message:
        if self.open is None:
            self.open = Message(
                "", None, "assistant", [], f"{self._anchor}-reply", self._now or time.time(), "streaming"
            )
        self._changed(self.open)
        return self.open

    # Text

    def begin_preview(self, message_id: str) -> None:
        if message_id not in self._previews:
            self._previews[message_id], self._arriving = self._add_text(""), message_id

    def add_to_preview(self, message_id: str, text: str) -> None:
        if message_id == self._arriving:
            self._previews[message_id]["text"] += text
            self._reply()

    def lose_the_stream(self) -> None:
        """Later deltas would leave a hole. The whole message will come."""
        self._arriving = None

    def say(self, event: Json) -> None:
        self._drop_previews()
        for number, block in enumerate(map(well_shaped, objects_in(event.get("content")))):
            if block["type"] == "text" and not number:
                self._add_text(block["text"])
            else:
                self._reply().content.append(block)

    def _add_text(self, text: str) -> Block:
        """Text blocks that adjoin are read as one passage, but these are two messages."""
        content = self._reply().content
        gap = "\n\n" if content and content[-1]["type"] == "text" else ""
        content.append({"type": "text", "text": gap + text})
        return content[-1]

    def _drop_previews(self) -> None:
        if self._previews and self.open:
            previews = [*map(id, self._previews.values())]
            self._reply().content[:] = [block for block in self.open.content if id(block) not in previews]
        self._previews, self._arriving = {}, None

    # Tools

    def call(self, event: Json) -> Block:
        server = text_at(event, "mcp_server_name")
        block: Block = {
            "type": "mcp_tool_use" if server else "server_tool_use",
            "id": text_at(event, "id"),
            "name": text_at(event, "name"),
            "input": event.get("input"),
        } | ({"server_name": server} if server else {})
        self._holders[block["id"]] = reply = self._reply()
        reply.content.append(block)
        return block

    def answer(self, call_id: str, event: Json) -> None:
        """A result stands in the reply that made the call, though that may be closed by now."""
        if holder := self._holders.pop(call_id, None):
            result = {
                "type": "agent_tool_result",
                "tool_use_id": call_id,
                "content": redact_json(event.get("content")),
            }
            holder.content.append(result | ({"is_error": True} if event.get("is_error") else {}))
            self._changed(holder)

    def note(self, notice: str) -> None:
        details = self._reply().details
        details["notices"] = list(dict.fromkeys([*details.get("notices", ()), notice]))

    # Requests, cost and the end

    def begin_request(self, event_id: str) -> None:
        self._drop_previews()  # of a request that failed, and is now made again
        if self.open and len(self.open.content) >= _BLOCKS_IN_A_REPLY:
            self.close(event_id)

    def end_request(self, usage: object) -> None:
        self._tokens, self._arriving = total_usage([self._tokens, counts_in(usage)]), None

    def bill(self, cents_so_far: int | None) -> None:
        """The platform reports only the session's total, in whole cents, with the sandbox's time in it."""
        more = None if cents_so_far is None else max(0, cents_so_far - self._billed_cents)
        if self._tokens or more:
            reply = self._reply()
            reply.usage = total_usage([{"input_tokens": 0, "output_tokens": 0}, reply.usage, self._tokens])
            reply.cost_usd = reply.cost_usd if more is None else round((reply.cost_usd or 0) + more / 100, 2)
            self._tokens, self._billed_cents = {}, self._billed_cents + (more or 0)

    def end(self, event_id: str, status: Status, stop_reason: str) -> Message:
        """What was on screen of an interrupted message stays here, though the log does not keep it."""
        self.bill(None)
        reply = self._reply()
        if status != "complete":
            self._previews = {}
        self.close(event_id)
        reply.status, reply.stop_reason = status, stop_reason
        return reply

    def close(self, event_id: str) -> None:
        self._drop_previews()
        if self.open:
            self._reply().status = "complete"
        self.open, self._anchor = None, event_id
