"""Limits the size of an MCP server's messages and repairs their encoding, before they are parsed."""

import codecs
import re
from contextvars import ContextVar
from functools import cache
from typing import Any

from claude_tui.project.regular_files import format_size

MAX_MESSAGE_BYTES = 32_000_000
TOO_LARGE = f"its answer is over the limit of {format_size(MAX_MESSAGE_BYTES)}, so it was not read"

_ESCAPE = re.compile(rb"\\(?:ud[89ab]\w\w\\ud[c-f]\w\w|(ud[89a-f]\w\w)|.)", re.IGNORECASE)
_ENCODING = "claude_tui_mcp_lines"

_current_filter: ContextVar["LineFilter"] = ContextVar("line filter")


class MessageTooLargeError(ValueError):
    """A message from an MCP server is larger than `MAX_MESSAGE_BYTES`."""


class LineFilter:
    """Buffers the bytes from an MCP server, and returns them as complete lines of valid UTF-8.

    A line that grows past the size limit raises `MessageTooLargeError`, so memory use stays bounded.
    """

    def __init__(self, *, is_one_message: bool = False) -> None:
        """Create a `LineFilter` that raises an error for any line longer than `MAX_MESSAGE_BYTES`.

        If `is_one_message` is true, that limit applies to all the input together, not to each line.
        """
        self.has_overflowed = False
        self._is_one_message = is_one_message
        self._pending = bytearray()

    def feed(self, data: bytes) -> bytes:
        """Add `data` to the buffer, and return the lines that are now complete.

        If the filter was created with `is_one_message=True`, always return empty bytes. Call `finish` at the
        end to get all the data.
        """
        self._pending += data
        if len(self._pending) > MAX_MESSAGE_BYTES:
            self.has_overflowed = True
            self._pending = bytearray()
            raise MessageTooLargeError
        if self._is_one_message:
            return b""
        end_in_data = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        if not end_in_data:
            return b""
        return self._take(len(self._pending) - len(data) + end_in_data)

    def finish(self) -> bytes:
        """Return whatever is left in the buffer when the stream ends."""
        return self._take(len(self._pending))

    def _take(self, size: int) -> bytes:
        """Remove and return the first `size` bytes of the buffer, with invalid Unicode replaced.

        A server written in JavaScript can send half of an emoji when it shortens a string. The `mcp` package
        would reject such a message.
        """
        data = bytes(self._pending[:size])
        del self._pending[:size]
        if b"\\ud" in data or b"\\uD" in data:
            data = _ESCAPE.sub(lambda match: b"\\ufffd" if match[1] else match[0], data)
        return data if data.isascii() else data.decode(errors="replace").encode()


def filtering_encoding(line_filter: LineFilter) -> str:
    """Register a text encoding that limits the size of an MCP server's messages, and return its name.

    The encoding passes bytes through `line_filter`, then decodes them as UTF-8. `line_filter` is used in
    asyncio tasks that start after this call.

    The `mcp` package has no size limit, and a custom encoding is the only way to add one.
    """
    _register_encoding()
    _current_filter.set(line_filter)
    return _ENCODING


class _Decoder(codecs.IncrementalDecoder):
    """A UTF-8 decoder that limits the length of lines.

    It uses the `LineFilter` that `filtering_encoding` set for the current asyncio task.
    """

    def decode(self, input: Any, final: bool = False) -> str:
        return _current_filter.get().feed(bytes(input)).decode()


@cache
def _register_encoding() -> None:
    utf_8 = codecs.lookup("utf-8")
    info = codecs.CodecInfo(utf_8.encode, utf_8.decode, incrementaldecoder=_Decoder, name=_ENCODING)
    codecs.register(lambda name: info if name == _ENCODING else None)
