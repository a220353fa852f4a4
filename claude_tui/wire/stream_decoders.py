"""Bytes to events, in the two framings: server-sent events and AWS EventStream. No I/O."""

import base64
import json
import math
from collections.abc import Iterator
from typing import Any, Protocol

from claude_tui.errors import RequestError
from claude_tui.json_values import Json

MAX_EVENT_BYTES = 64_000_000


class Decoder(Protocol):
    def feed(self, data: bytes) -> Iterator[Json]: ...


def corrupt(fault: str) -> RequestError:
    return RequestError(f"The stream is corrupt: {fault}.", "Try again.", kind="corrupt")


def _finite(literal: str) -> float:
    if not math.isfinite(number := float(literal)):
        raise ValueError("not a number that JSON can hold")
    return number


# Python reads NaN and Infinity, which would then be stored, and refused when sent back.
parse_json = json.JSONDecoder(parse_float=_finite, parse_constant=_finite).decode


def _json_object(data: bytes) -> Json:
    try:
        value: Any = parse_json(data.decode("utf-8", "surrogatepass"))
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise corrupt("an event is not a JSON object")
    return value


class ServerSentEvents:
    _VITAL = (b"message_", b"content_block_")  # to skip one of these would lose part of the reply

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
        lines = data.splitlines()  # as bytes: text would also break at U+2028, which JSON may hold raw
        rest = b"" if not lines or data.endswith((b"\n", b"\r")) else lines.pop()
        if lines and self._line:
            lines[0] = bytes(self._line) + lines[0]
            self._line.clear()
        self._line += rest
        for line in lines:
            field, _, value = line.removeprefix(b"\xef\xbb\xbf").partition(b":")
            if field == b"data":
                self._data.append(value.removeprefix(b" "))
            elif field == b"event":
                self._name = value.strip()
            elif not line and (event := self._dispatch()):
                yield event
        if self._size > MAX_EVENT_BYTES:
            raise corrupt(f"an event is over {MAX_EVENT_BYTES // 1_000_000} MB")

    def _dispatch(self) -> Json | None:
        name, data = self._name, b"\n".join(self._data)
        self._name, self._data, self._size = b"", [], 0
        kind, vital = name.decode("utf-8", "replace"), name.startswith(self._VITAL)
        if not data and not vital:
            return None
        try:
            event = _json_object(data)
        except RequestError:
            if vital or (kind in ("", "message") and data.startswith(b"{")):
                raise
            text = data.decode("utf-8", "replace")
            event = {"error": {"message": text}} if kind == "error" else {"data": text}
        if kind == "error":
            event["type"] = kind
        event.setdefault("type", kind or ("error" if "error" in event else "data"))
        if vital and event["type"] != kind:
            raise corrupt("an event's name and type differ")
        return event


class EventStream:
    def __init__(self) -> None:
        from botocore.eventstream import EventStreamBuffer

        self._buffer = EventStreamBuffer()

    def feed(self, data: bytes) -> Iterator[Json]:
        self._buffer.add_data(data)
        while frame := self._next_frame():
            headers = frame.headers
            if headers.get(":message-type") == "exception":
                payload = _json_object(frame.payload)
                yield _error(headers.get(":exception-type"), payload.get("message") or payload.get("Message"))
            elif headers.get(":message-type") == "error":
                yield _error(headers.get(":error-code"), headers.get(":error-message"))
            elif headers.get(":event-type") == "chunk":
                try:
                    inner = base64.b64decode(_json_object(frame.payload)["bytes"])
                except (KeyError, TypeError, ValueError):
                    raise corrupt("a frame holds no event") from None
                yield _json_object(inner)

    def _next_frame(self) -> Any:
        try:
            return next(self._buffer, None)
        except Exception as error:  # botocore's parser also lets struct, key and decoding errors through
            raise corrupt(f"a frame fails its check ({type(error).__name__})") from None


def _error(kind: str | None, message: str | None) -> Json:
    return {"type": "error", "error": {"type": kind or "error", "message": message or ""}}
