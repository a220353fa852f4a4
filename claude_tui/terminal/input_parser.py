"""Parse a terminal's input bytes into characters, escape sequences and pastes.

The parser accepts any bytes, and they may arrive split at any point.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

_PASTE_START, _PASTE_END = b"\x1b[200~", b"\x1b[201~"
_MAX_SEQUENCE_BYTES = 4096
_CHARACTER = (
    rb"[\x00-\x7f]|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]"
)
_PARTIAL_CHARACTER = rb"[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2}"
# A terminal's response to a query from another program.
_CONTROL_STRING = rb"\x1b(?:\][0-9]|P[0-9>+$!]|_G)[^\x00-\x1f]*"
_SEQUENCE = re.compile(
    rb"\x1b\[M[\x20-\xff][\x00\x20-\xff]{2}"  # The oldest mouse report, whose numbers are raw bytes.
    rb"|\x1b\[\[[A-E]|\x1b\[[0-9]+\$"  # Keys on the Linux console and in rxvt.
    rb"|\x1b\x1b[\[O][A-D]|\x1b\[(?![M\[])[0-?]*[ -/]*[@-~]|\x1bO[0-9;]*[@-~]"
    rb"|%s(?:\x07|\x1b\\)" % _CONTROL_STRING
)
_PARTIAL_SEQUENCE = re.compile(
    rb"\x1b\[M[\x00\x20-\xff]{0,2}|\x1b\[[0-?]+[ -/]*|\x1b\[\[|%s\x1b?" % _CONTROL_STRING
)
# Each of these may start a sequence, but may also be a key: Esc, or a character with Alt.
_KEY_OR_START = re.compile(rb"\x1b(?:[\[\]OP_]|\x1b[\[O]?)?")
_UNFINISHED = re.compile(rb"%s|\x1b?(?:%s)" % (_PARTIAL_SEQUENCE.pattern, _PARTIAL_CHARACTER))
_KEY = re.compile(rb"(\x1b(?!\x1b))?(%s)" % _CHARACTER)


class Character(NamedTuple):
    """A typed character, and whether Alt was held."""

    text: str
    with_alt: bool = False


class Escape(NamedTuple):
    """A complete escape sequence, such as a special key or a mouse report."""

    sequence: str


class Paste(NamedTuple):
    """Text that was pasted into the terminal."""

    text: str


Token = Character | Escape | Paste


class InputParser:
    """Splits the terminal's input bytes into tokens: typed characters, escape sequences and pasted text.

    An incomplete token is buffered until the rest arrives.
    """

    def __init__(self, escape_seconds: float) -> None:
        self._escape_seconds = escape_seconds
        self._buffer = bytearray()

    @property
    def timeout(self) -> float | None:
        """The seconds to wait for the rest of an incomplete token before calling `flush`.

        The value is None if no input is buffered.
        """
        if not self._buffer:
            return None
        if self._buffer.startswith(_PASTE_START):
            return 3
        if _KEY_OR_START.fullmatch(self._buffer):
            return self._escape_seconds
        return max(0.5, self._escape_seconds)

    def feed(self, data: bytes) -> list[Token]:
        """Add bytes from the terminal, and return the tokens that are complete."""
        in_a_paste = self._buffer.startswith(_PASTE_START)
        self._buffer += data
        if in_a_paste and _PASTE_END not in self._buffer[-len(data) - len(_PASTE_END) :]:
            return []
        return list(self._parse_buffer(is_final=False))

    def flush(self) -> list[Token]:
        """Stop waiting for more bytes, and return the tokens that the buffered input contains."""
        return list(self._parse_buffer(is_final=True))

    def _parse_buffer(self, is_final: bool) -> Iterator[Token]:
        data = bytes(self._buffer)
        position = 0
        while position < len(data):
            if data.startswith(_PASTE_START, position):
                end = data.find(_PASTE_END, position)
                if end < 0:
                    if not is_final:
                        break
                    end = len(data)
                yield Paste(_decode(data[position + len(_PASTE_START) : end]).replace("\0", ""))
                position = end + len(_PASTE_END)
            elif match := _SEQUENCE.match(data, position):
                yield Escape(match[0].decode("latin-1"))
                position = match.end()
            elif (
                not is_final
                and len(data) - position < _MAX_SEQUENCE_BYTES
                and _may_be_incomplete(data, position)
            ):
                break
            elif match := _PARTIAL_SEQUENCE.match(data, position):
                position = match.end()  # Discard a truncated sequence, because nobody typed it.
            elif match := _KEY.match(data, position):
                yield from (Character(char, bool(match[1])) for char in _decode(match[2]))
                position = match.end()
        del self._buffer[:position]


def _may_be_incomplete(data: bytes, position: int) -> bool:
    return bool(_KEY_OR_START.fullmatch(data, position) or _UNFINISHED.fullmatch(data, position))


def _decode(data: bytes) -> str:
    """Decode terminal input as UTF-8. Bytes that are not valid UTF-8 are decoded as Latin-1.

    Such bytes most likely come from a terminal that is set to Latin-1.
    """
    return re.sub("[\udc80-\udcff]", _as_latin_1, data.decode("utf-8", "surrogateescape"))


def _as_latin_1(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")
