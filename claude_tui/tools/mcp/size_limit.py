"""Limit and repair the bytes from an MCP server before the `mcp` package parses them."""

import codecs
import re
from contextvars import ContextVar
from functools import cache
from typing import Any

from claude_tui.project.regular_files import size_text

MAX_MESSAGE_BYTES = 32_000_000
TOO_LARGE = f"its answer is over the limit of {size_text(MAX_MESSAGE_BYTES)}, so it was not read"

_ESCAPE = re.compile(rb"\\(?:ud[89ab]\w\w\\ud[c-f]\w\w|(ud[89a-f]\w\w)|.)", re.IGNORECASE)
_ENCODING = "claude_tui_mcp_lines"

_current_filter: ContextVar["LineFilter"] = ContextVar("line filter")


class MessageTooLargeError(ValueError):
    pass


class LineFilter:
    """Pass on whole lines, and raise `MessageTooLargeError` rather than collect one that never ends."""

    def __init__(self, *, is_one_message: bool = False) -> None:
        """With `is_one_message`, the limit applies to all lines together."""
        self.has_overflowed = False
        self._is_one_message = is_one_message
        self._pending = bytearray()

    def feed(self, data: bytes) -> bytes:
        self._pending += data
        if len(self._pending) > MAX_MESSAGE_BYTES:
            self.has_overflowed, self._pending = True, bytearray()
            raise MessageTooLargeError
        end_in_data = 0 if self._is_one_message else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        return self._take(len(self._pending) - len(data) + end_in_data) if end_in_data else b""

    def finish(self) -> bytes:
        return self._take(len(self._pending))

    def _take(self, size: int) -> bytes:
        """JavaScript servers write half of an emoji when they cut a string, and the package rejects that."""
        data = bytes(self._pending[:size])
        del self._pending[:size]
        if b"\\ud" in data or b"\\uD" in data:
            data = _ESCAPE.sub(lambda found: b"\\ufffd" if found[1] else found[0], data)
        return data if data.isascii() else data.decode(errors="replace").encode()


def filtering_encoding(line_filter: LineFilter) -> str:
    """Return the name of an encoding that reads UTF-8 through this filter, in tasks started from here on.

    The package's stdio transport has no size limit, and its decoder is the only place to add one.
    """
    _register_encoding()
    _current_filter.set(line_filter)
    return _ENCODING


class _Decoder(codecs.IncrementalDecoder):
    def decode(self, input: Any, final: bool = False) -> str:
        return _current_filter.get().feed(bytes(input)).decode()


@cache
def _register_encoding() -> None:
    utf_8 = codecs.lookup("utf-8")
    info = codecs.CodecInfo(utf_8.encode, utf_8.decode, incrementaldecoder=_Decoder, name=_ENCODING)
    codecs.register(lambda name: info if name == _ENCODING else None)
