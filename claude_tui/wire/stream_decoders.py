"""Decodes the bytes of a streamed response into JSON events, without doing any I/O.

Two formats are supported: server-sent events and AWS EventStream.
"""

import base64
import json
import math
from collections.abc import Iterator
from typing import Any, Protocol

from claude_tui.errors import RequestError
from claude_tui.json_values import Json

MAX_EVENT_BYTES = 64_000_000


class Decoder(Protocol):
    """Turns the chunks of a streamed response into JSON events."""

    def feed(self, data: bytes) -> Iterator[Json]:
        """Add the next chunk of the stream, and yield each event that is now complete."""


def corrupt_stream_error(reason: str) -> RequestError:
    """Return the error for a stream that cannot be decoded."""
    return RequestError(f"The stream is corrupt: {reason}.", "Try again.", kind="corrupt")


def _parse_finite_float(literal: str) -> float:
    number = float(literal)
    if not math.isfinite(number):
        raise ValueError("not a number that JSON can hold")
    return number


# Python's default parser accepts NaN and Infinity. They would be stored, and the server would reject them
# when they are sent back.
parse_json = json.JSONDecoder(parse_float=_parse_finite_float, parse_constant=_parse_finite_float).decode


def _parse_json_object(data: bytes) -> Json:
    try:
        value: Any = parse_json(data.decode("utf-8", "surrogatepass"))
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise corrupt_stream_error("an event is not a JSON object")
    return value


class ServerSentEvents:
    """Decodes a stream of server-sent events (SSE)."""

    # Skipping an event whose name starts like this would lose part of the reply.
    _ESSENTIAL_PREFIXES = (b"message_", b"content_block_")

    def __init__(self) -> None:
        self._line = bytearray()
        self._after_carriage_return = False
        self._name = b""
        self._data: list[bytes] = []
        self._size = 0

    def feed(self, data: bytes) -> Iterator[Json]:
        if not data:
            return
        self._size += len(data)
        if self._after_carriage_return:
            data = data.removeprefix(b"\n")
        self._after_carriage_return = data.endswith(b"\r")
        # Split bytes and not text, because text also splits at U+2028, which JSON may contain unescaped.
        lines = data.splitlines()
        partial_line = b""
        if lines and not data.endswith((b"\n", b"\r")):
            partial_line = lines.pop()
        if lines and self._line:
            lines[0] = bytes(self._line) + lines[0]
            self._line.clear()
        self._line += partial_line
        for line in lines:
            field, _, value = line.removeprefix(b"\xef\xbb\xbf").partition(b":")
            if field == b"data":
                self._data.append(value.removeprefix(b" "))
            elif field == b"event":
                self._name = value.strip()
            elif not line:  # An empty line ends the event.
                event = self._finish_event()
                if event:
                    yield event
        if self._size > MAX_EVENT_BYTES:
            raise corrupt_stream_error(f"an event is over {MAX_EVENT_BYTES // 1_000_000} MB")

    def _finish_event(self) -> Json | None:
        """Parse the lines collected so far as an event and clear them. Return None if there is no event."""
        name = self._name
        data = b"\n".join(self._data)
        self._name = b""
        self._data = []
        self._size = 0
        kind = name.decode("utf-8", "replace")
        is_essential = name.startswith(self._ESSENTIAL_PREFIXES)
        if not data and not is_essential:
            return None
        try:
            event = _parse_json_object(data)
        except RequestError:
            if is_essential or (kind in ("", "message") and data.startswith(b"{")):
                raise
            text = data.decode("utf-8", "replace")
            event = {"error": {"message": text}} if kind == "error" else {"data": text}
        if kind == "error":
            event["type"] = kind
        if "type" not in event:
            default_type = "error" if "error" in event else "data"
            event["type"] = kind or default_type
        if is_essential and event["type"] != kind:
            raise corrupt_stream_error("an event's name and type differ")
        return event


class EventStream:
    """Decodes the binary AWS EventStream format, in which Bedrock streams its replies."""

    def __init__(self) -> None:
        from botocore.eventstream import EventStreamBuffer

        self._buffer = EventStreamBuffer()

    def feed(self, data: bytes) -> Iterator[Json]:
        self._buffer.add_data(data)
        while frame := self._next_frame():
            headers = frame.headers
            if headers.get(":message-type") == "exception":
                payload = _parse_json_object(frame.payload)
                yield _error_event(
                    headers.get(":exception-type"), payload.get("message") or payload.get("Message")
                )
            elif headers.get(":message-type") == "error":
                yield _error_event(headers.get(":error-code"), headers.get(":error-message"))
            elif headers.get(":event-type") == "chunk":
                try:
                    inner = base64.b64decode(_parse_json_object(frame.payload)["bytes"])
                except (KeyError, TypeError, ValueError):
                    raise corrupt_stream_error("a frame contains no event") from None
                yield _parse_json_object(inner)

    def _next_frame(self) -> Any:
        try:
            return next(self._buffer, None)
        except Exception as error:  # botocore's parser can also raise struct, key and decoding errors.
            raise corrupt_stream_error(f"a frame failed validation ({type(error).__name__})") from None


def _error_event(kind: str | None, message: str | None) -> Json:
    return {"type": "error", "error": {"type": kind or "error", "message": message or ""}}
