"""The two ways a stream of events is put on the wire."""

import base64
import json
import struct
import zlib

AWS_EXCEPTIONS = {
    "invalid_request_error": "validationException",
    "rate_limit_error": "throttlingException",
    "overloaded_error": "serviceUnavailableException",
    "timeout_error": "modelTimeoutException",
    "api_error": "internalServerException",
}


def to_json(value):
    # Unescaped, so that clients meet raw U+2028; a lone surrogate comes out as its JSON escape.
    return json.dumps(value, ensure_ascii=False).encode("utf-8", "backslashreplace")


def frame(headers, payload):
    """One EventStream frame with string headers."""
    packed = b""
    for name, value in headers.items():
        name, value = name.encode(), value.encode()
        packed += struct.pack(f">B{len(name)}sBH", len(name), name, 7, len(value)) + value
    lengths = struct.pack(">II", 16 + len(packed) + len(payload), len(packed))
    return _with_checksum(_with_checksum(lengths) + packed + payload)


def _with_checksum(data):
    return data + zlib.crc32(data).to_bytes(4)


class SSE:
    content_type = "text/event-stream; charset=utf-8"

    @staticmethod
    def event(event):
        return b"event: %s\ndata: %s\n\n" % (event.get("type", "message").encode(), to_json(event))

    @classmethod
    def garbled(cls, event):
        return cls.event(event).removesuffix(b"}\n\n") + b"\n\n"

    @classmethod
    def error(cls, kind, message):
        return cls.event({"type": "error", "error": {"type": kind, "message": message}})


class EventStream:
    content_type = "application/vnd.amazon.eventstream"

    @staticmethod
    def event(event):
        headers = {":event-type": "chunk", ":content-type": "application/json", ":message-type": "event"}
        return frame(headers, to_json({"bytes": base64.b64encode(to_json(event)).decode()}))

    @classmethod
    def garbled(cls, event):
        whole = cls.event(event)
        return whole[:-1] + bytes([whole[-1] ^ 0xFF])

    @staticmethod
    def error(kind, message):
        headers = {
            ":exception-type": AWS_EXCEPTIONS.get(kind, kind),
            ":content-type": "application/json",
            ":message-type": "exception",
        }
        return frame(headers, to_json({"message": message}))
