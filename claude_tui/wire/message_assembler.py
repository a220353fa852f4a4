"""Stream events to a message, as the official SDK assembles them. What is unknown is kept."""

from claude_tui.json_values import Block, Json, is_count
from claude_tui.model.message import GUARDRAIL_ACTION
from claude_tui.text import redact_json, well_formed, well_formed_json
from claude_tui.wire.error_responses import from_event
from claude_tui.wire.stream_decoders import corrupt, parse_json

_ENVELOPE = ("type", "role", "content", "usage")
_MAX_UNKNOWN_EVENTS = 1000
_FIELD_TYPES = {"model": str, "stop_reason": str, "stop_details": dict}


class MessageAssembler:
    """A reply as it arrives. `content` is valid at every moment, so it can be shown and saved."""

    def __init__(self) -> None:
        self.content: list[Block] = []
        self.usage: Json = {}
        self.opening_usage: Json = {}
        self.fields: Json = {}  # id, model, stop_reason, container and the like
        self.unknown_events: list[Json] = []
        self.unfinished_block: int | None = None
        self.complete = False
        self._started = False
        self._positions: dict[int, int] = {}
        self._inputs: dict[int, list[str]] = {}
        self._half_pair = ""

    @classmethod
    def of_message(cls, message: Json) -> "MessageAssembler":
        """For a reply that came whole."""
        assembly = cls()
        assembly.apply({"type": "message_start", "message": message})
        assembly.apply({"type": "message_stop"})
        return assembly

    def end_without_stop(self) -> bool:
        """Some gateways leave out the last event. With the reason for stopping, all has come."""
        if self.fields.get("stop_reason") and self._started:
            self.apply({"type": "message_stop"})
        return self.complete

    def apply(self, event: Json) -> None:
        kind = event.get("type")
        intervened = "INTERVENED" in (event.get(GUARDRAIL_ACTION), self.fields.get(GUARDRAIL_ACTION))
        try:
            if kind == "content_block_delta":
                self._delta(event)
            elif kind == "error":
                raise from_event(event)
            elif kind != "ping":
                self._structure(well_formed_json(event))
        except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
            raise corrupt(f"a {str(kind)[:40]} event is malformed or out of order") from None
        if intervened:  # any event may say so, and a later one does not take it back
            self.fields[GUARDRAIL_ACTION] = "INTERVENED"

    def _structure(self, event: Json) -> None:
        match event.get("type"):
            case "message_start":
                if self.content:
                    raise ValueError("a second message")
                self._started = True
                self._merge(event["message"], event["message"].get("usage"))
                self.opening_usage = dict(self.usage)
                for index, block in enumerate(event["message"].get("content") or []):
                    self._start(index, block)
            case "content_block_start":
                self._start(event["index"], event["content_block"])
                self.unfinished_block = len(self.content) - 1
            case "content_block_stop":
                self._stop(self._positions[event["index"]])
            case "message_delta":
                rest = {key: value for key, value in event.items() if key != "delta"}
                self._merge(rest | event["delta"], event.get("usage"))
            case "message_stop":
                for position in list(self._inputs):  # a call whose own stop never came
                    self._stop(position)
                self._merge(event, None)
                self.complete = self._started
            case _:
                self._keep(event)

    def _merge(self, fields: Json, usage: Json | None) -> None:
        """Usage is cumulative: what is present replaces what was there."""
        present = {key: value for key, value in fields.items() if value is not None and key not in _ENVELOPE}
        counts = {key: value for key, value in (usage or {}).items() if value is not None}
        if not all(isinstance(value, _FIELD_TYPES.get(key, object)) for key, value in present.items()):
            raise TypeError("a field of the wrong type")
        if not all(is_count(value) for key, value in counts.items() if key.endswith("_tokens")):
            raise TypeError("not a count")
        self.fields.update(present)
        self.usage.update(counts)

    def _start(self, index: int, block: Block) -> None:
        if not self._started or index in self._positions:
            raise ValueError("out of order")
        kind = block["type"]
        if not isinstance(kind, str) or not all(
            isinstance(block.get(k, ""), str) for k in ("text", "thinking")
        ):
            raise TypeError("not text")
        if kind == "fallback":
            self._merge({"model": block["to"]["model"]}, None)
        self._positions[index] = len(self.content)
        self.content.append(redact_json(block) if "tool_use_id" in block else block)  # a result comes whole

    def _delta(self, event: Json) -> None:
        position, delta = self._positions[event["index"]], event["delta"]
        block = self.content[position]
        match delta["type"]:
            case "text_delta" if block["type"] == "text":
                block["text"] = block.get("text", "") + self._whole_characters(delta["text"])
            case "thinking_delta" if block["type"] == "thinking":
                block["thinking"] = block.get("thinking", "") + self._whole_characters(delta["thinking"])
            case "signature_delta" if block["type"] == "thinking":
                block["signature"] = well_formed(delta["signature"])
            case "citations_delta" if block["type"] == "text":
                block["citations"] = [*(block.get("citations") or []), well_formed_json(delta["citation"])]
            case "input_json_delta" if "input" in block:
                self._inputs.setdefault(position, []).append(delta["partial_json"] + "")
            case "compaction_delta" if block["type"] == "compaction":
                block.update(well_formed_json({k: delta.get(k) for k in ("content", "encrypted_content")}))
            case _:
                self._keep(well_formed_json(event))

    def _stop(self, position: int) -> None:
        block = self.content[position]
        if self._half_pair:
            key = "thinking" if block["type"] == "thinking" else "text"
            block[key], self._half_pair = block.get(key, "") + "\ufffd", ""
        if source := "".join(self._inputs.pop(position, [])):
            try:
                block["input"] = well_formed_json(parse_json(source))
            except ValueError:  # the output limit cut the call short
                self._keep({"type": "unfinished_input", "index": position, "json": well_formed(source)})
                return
        if self.unfinished_block == position:
            self.unfinished_block = None

    def _whole_characters(self, text: str) -> str:
        """A surrogate pair may be split between two deltas."""
        text, self._half_pair = self._half_pair + text, ""
        if text and "\ud800" <= text[-1] <= "\udbff":
            text, self._half_pair = text[:-1], text[-1]
        return well_formed(text)

    def _keep(self, event: Json) -> None:
        if len(self.unknown_events) < _MAX_UNKNOWN_EVENTS:
            self.unknown_events.append(event)
