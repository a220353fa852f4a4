"""Reads key presses and size changes from a Windows console."""

import codecs
import ctypes
import struct
import sys
from collections.abc import Callable

# An INPUT_RECORD is an event type followed by 16 bytes, whose layout depends on the type.
_RECORD = struct.Struct("<H2x16s")
_KEY = struct.Struct("<iHHH2sI")
_SIZE = struct.Struct("<hh")
_KEY_EVENT, _SIZE_EVENT = 0x1, 0x4
_ALT_KEY = 0x12
_STANDARD_INPUT = -10
_WAIT_TIMEOUT = 0x102
_MAX_RECORDS = 1024


class ConsoleDecoder:
    """Turns a console's input records into the UTF-8 bytes that a Unix terminal would have sent.

    An emoji arrives as two records, which may be in different batches, so the decoder keeps an unfinished
    one.
    """

    def __init__(self, on_resize: Callable[[int, int], None]) -> None:
        self._on_resize = on_resize
        self._decoder = codecs.getincrementaldecoder("utf-16-le")("replace")

    def decode(self, records: bytes) -> bytes:
        """Return the text that a batch of records types, and call `on_resize` for each change of size."""
        units = []
        for kind, event in _RECORD.iter_unpack(records):
            if kind == _SIZE_EVENT:
                self._on_resize(*_SIZE.unpack_from(event))
            elif kind == _KEY_EVENT:
                is_down, _, key_code, _, unit, _ = _KEY.unpack(event)
                # A character that is entered by its number, with Alt held, comes with the release of Alt.
                if unit != b"\0\0" and (is_down or key_code == _ALT_KEY):
                    units.append(unit)
        return self._decoder.decode(b"".join(units)).encode()


def read_records(seconds: float) -> bytes:
    """Wait up to `seconds` for console input, and return its records. Raise `OSError` if it has closed."""
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        console = ctypes.c_void_p(kernel.GetStdHandle(_STANDARD_INPUT))
        if kernel.WaitForSingleObject(console, round(seconds * 1000)) != _WAIT_TIMEOUT:
            records = ctypes.create_string_buffer(_RECORD.size * _MAX_RECORDS)
            count = ctypes.c_ulong()
            if not kernel.ReadConsoleInputW(console, records, _MAX_RECORDS, ctypes.byref(count)):
                raise ctypes.WinError()
            return records.raw[: count.value * _RECORD.size]
    return b""
