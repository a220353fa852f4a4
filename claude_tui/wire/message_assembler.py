"""Builds a message from stream events, as the official SDK does. Unknown events and fields are preserved."""

from claude_tui.json_values import Block, Json, is_count
from claude_tui.model.message import GUARDRAIL_ACTION
from claude_tui.text import redact_json, repair_unicode, repair_unicode_in_json
from claude_tui.wire.error_responses import from_event
from claude_tui.wire.stream_decoders import corrupt_stream_error, parse_json

_ENVELOPE_KEYS = ("type", "role", "content", "usage")
_MAX_UNKNOWN_EVENTS = 1000
_FIELD_TYPES = {"model": str, "stop_reason": str, "stop_details": dict}


class MessageAssembler:
    """Builds a reply from its stream events as they arrive.

    `content` is valid at every moment, so a partial reply can be shown and saved.
    """

    def __init__(self) -> None:
        self.content: list[Block] = []
        self.usage: Json = {}
        self.initial_usage: Json = {}  # The usage that the first event reported.
        self.fields: Json = {}  # The message's other fields, such as id, model and stop_reason.
        self.unknown_events: list[Json] = []
        self.unfinished_block: int | None = None  # The position in `content` of an incomplete block.
        self.is_complete = False
        self._started = False
        self._positions: dict[int, int] = {}  # Maps a block's index in the stream to its place in `content`.
        self._partial_inputs: dict[int, list[str]] = {}  # The JSON fragments of each unfinished tool input.
        self._pending_surrogate = ""  # The first half of a surrogate pair whose second half has not arrived.

    @classmethod
    def from_message(cls, message: Json) -> "MessageAssembler":
        """Create an assembler from a complete message that was not streamed."""
        assembler = cls()
        assembler.apply({"type": "message_start", "message": message})
        assembler.apply({"type": "message_stop"})
        return assembler

    def finish_if_stopped(self) -> bool:
        """If the reply's stop reason has arrived, mark the reply as complete. Return whether it is complete.

        Some gateways omit the final `message_stop` event. The stop reason comes after all of the content, so
        the reply is complete even without that event.
        """
        if self.fields.get("stop_reason") and self._started:
            self.apply({"type": "message_stop"})
        return self.is_complete

    def apply(self, event: Json) -> None:
        """Update the reply with a stream event. Raise `RequestError` for an error or malformed event."""
        kind = event.get("type")
        intervened = "INTERVENED" in (event.get(GUARDRAIL_ACTION), self.fields.get(GUARDRAIL_ACTION))
        try:
            if kind == "content_block_delta":
                self._apply_delta(event)
            elif kind == "error":
                raise from_event(event)
            elif kind != "ping":
                self._apply_structural_event(repair_unicode_in_json(event))
        except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
            raise corrupt_stream_error(f"a {str(kind)[:40]} event is malformed or out of order") from None
        if intervened:  # Any event may report that a guardrail intervened, and later events do not undo it.
            self.fields[GUARDRAIL_ACTION] = "INTERVENED"

    def _apply_structural_event(self, event: Json) -> None:
        """Apply an event that is not a content delta, such as the start or end of a message or block."""
        match event.get("type"):
            case "message_start":
                if self.content:
                    raise ValueError("a second message")
                self._started = True
                self._merge(event["message"], event["message"].get("usage"))
                self.initial_usage = dict(self.usage)
                for index, block in enumerate(event["message"].get("content") or []):
                    self._start_block(index, block)
            case "content_block_start":
                self._start_block(event["index"], event["content_block"])
                self.unfinished_block = len(self.content) - 1
            case "content_block_stop":
                self._finish_block(self._positions[event["index"]])
            case "message_delta":
                rest = {key: value for key, value in event.items() if key != "delta"}
                self._merge(rest | event["delta"], event.get("usage"))
            case "message_stop":
                for position in list(
                    self._partial_inputs
                ):  # Finish any tool call whose stop event never came.
                    self._finish_block(position)
                self._merge(event, None)
                self.is_complete = self._started
            case _:
                self._record_unknown_event(event)

    def _merge(self, fields: Json, usage: Json | None) -> None:
        """Store `fields` (such as `stop_reason`) and the token counts in `usage` on the reply being built.

        Raise `TypeError` if a value is invalid.
        """
        present = {
            key: value for key, value in fields.items() if value is not None and key not in _ENVELOPE_KEYS
        }
        counts = {key: value for key, value in (usage or {}).items() if value is not None}
        if not all(isinstance(value, _FIELD_TYPES.get(key, object)) for key, value in present.items()):
            raise TypeError("a field of the wrong type")
        if not all(is_count(value) for key, value in counts.items() if key.endswith("_tokens")):
            raise TypeError("not a count")
        self.fields.update(present)
        # Token counts are cumulative, so a new value replaces the old one.
        self.usage.update(counts)

    def _start_block(self, index: int, block: Block) -> None:
        if not self._started or index in self._positions:
            raise ValueError("out of order")
        kind = block["type"]
        has_valid_text = all(isinstance(block.get(key, ""), str) for key in ("text", "thinking"))
        if not isinstance(kind, str) or not has_valid_text:
            raise TypeError("not text")
        if kind == "fallback":
            self._merge({"model": block["to"]["model"]}, None)
        self._positions[index] = len(self.content)
        if "tool_use_id" in block:  # A tool result arrives complete, so it can be redacted here.
            block = redact_json(block)
        self.content.append(block)

    def _apply_delta(self, event: Json) -> None:
        position, delta = self._positions[event["index"]], event["delta"]
        block = self.content[position]
        match delta["type"]:
            case "text_delta" if block["type"] == "text":
                block["text"] = block.get("text", "") + self._join_surrogates(delta["text"])
            case "thinking_delta" if block["type"] == "thinking":
                block["thinking"] = block.get("thinking", "") + self._join_surrogates(delta["thinking"])
            case "signature_delta" if block["type"] == "thinking":
                block["signature"] = repair_unicode(delta["signature"])
            case "citations_delta" if block["type"] == "text":
                block["citations"] = [
                    *(block.get("citations") or []),
                    repair_unicode_in_json(delta["citation"]),
                ]
            case "input_json_delta" if "input" in block:
                # Adding "" raises TypeError if the fragment is not a string.
                self._partial_inputs.setdefault(position, []).append(delta["partial_json"] + "")
            case "compaction_delta" if block["type"] == "compaction":
                block.update(
                    repair_unicode_in_json({k: delta.get(k) for k in ("content", "encrypted_content")})
                )
            case _:
                self._record_unknown_event(repair_unicode_in_json(event))

    def _finish_block(self, position: int) -> None:
        block = self.content[position]
        if self._pending_surrogate:
            key = "thinking" if block["type"] == "thinking" else "text"
            block[key] = block.get(key, "") + "\ufffd"
            self._pending_surrogate = ""
        if source := "".join(self._partial_inputs.pop(position, [])):
            try:
                block["input"] = repair_unicode_in_json(parse_json(source))
            except ValueError:  # The output limit cut the tool call short.
                self._record_unknown_event(
                    {"type": "unfinished_input", "index": position, "json": repair_unicode(source)}
                )
                return
        if self.unfinished_block == position:
            self.unfinished_block = None

    def _join_surrogates(self, text: str) -> str:
        """Return `text`, one piece of a streamed reply, without any incomplete character at its end.

        A character such as an emoji may arrive as two halves (a UTF-16 surrogate pair) in separate pieces.
        The first half is saved, and the next call returns the whole character.
        """
        text = self._pending_surrogate + text
        self._pending_surrogate = ""
        if text and "\ud800" <= text[-1] <= "\udbff":
            text, self._pending_surrogate = text[:-1], text[-1]
        return repair_unicode(text)

    def _record_unknown_event(self, event: Json) -> None:
        if len(self.unknown_events) < _MAX_UNKNOWN_EVENTS:
            self.unknown_events.append(event)
