"""A terminal's bytes as characters, escape sequences and pastes. Any bytes will do, cut anywhere."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_PASTE_START, _PASTE_END = b"\x1b[200~", b"\x1b[201~"
_LONGEST_SEQUENCE = 4096
_CHARACTER = (
    rb"[\x00-\x7f]|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]"
)
_CUT_CHARACTER = rb"[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2}"
_STRING = rb"\x1b(?:\][0-9]|P[0-9>+$!]|_G)[^\x00-\x1f]*"  # a terminal's answer to another program's question
_SEQUENCE = re.compile(
    rb"\x1b\[M[\x20-\xff][\x00\x20-\xff]{2}"  # the oldest mouse report, whose numbers are raw bytes
    rb"|\x1b\[\[[A-E]|\x1b\[[0-9]+\$"  # the Linux console and rxvt
    rb"|\x1b\x1b[\[O][A-D]|\x1b\[(?![M\[])[0-?]*[ -/]*[@-~]|\x1bO[0-9;]*[@-~]"
    rb"|%s(?:\x07|\x1b\\)" % _STRING
)
_CUT_SEQUENCE = re.compile(rb"\x1b\[M[\x00\x20-\xff]{0,2}|\x1b\[[0-?]+[ -/]*|\x1b\[\[|%s\x1b?" % _STRING)
# Each of these is a key too: Esc, or a character with Alt.
_KEY_OR_START = re.compile(rb"\x1b(?:[\[\]OP_]|\x1b[\[O]?)?")
_UNFINISHED = re.compile(rb"%s|\x1b?(?:%s)" % (_CUT_SEQUENCE.pattern, _CUT_CHARACTER))
_KEY = re.compile(rb"(\x1b(?!\x1b))?(%s)" % _CHARACTER)


class Character(NamedTuple):
    text: str
    with_alt: bool = False


class Escape(NamedTuple):
    sequence: str


class Paste(NamedTuple):
    text: str


Token = Character | Escape | Paste


class InputParser:
    def __init__(self, escape_seconds: float) -> None:
        self._escape_seconds = escape_seconds
        self._waiting = bytearray()

    @property
    def patience(self) -> float | None:
        """How long to wait for the rest of what has begun, before calling `give_up`."""
        if not self._waiting:
            return None
        if self._waiting.startswith(_PASTE_START):
            return 3
        return (
            self._escape_seconds if _KEY_OR_START.fullmatch(self._waiting) else max(0.5, self._escape_seconds)
        )

    def feed(self, data: bytes) -> list[Token]:
        in_a_paste = self._waiting.startswith(_PASTE_START)
        self._waiting += data
        if in_a_paste and _PASTE_END not in self._waiting[-len(data) - len(_PASTE_END) :]:
            return []
        return list(self._tokens(is_all=False))

    def give_up(self) -> list[Token]:
        return list(self._tokens(is_all=True))

    def _tokens(self, is_all: bool) -> Iterator[Token]:
        data, at = bytes(self._waiting), 0
        while at < len(data):
            if data.startswith(_PASTE_START, at):
                end = data.find(_PASTE_END, at)
                if end < 0 and not is_all:
                    break
                end = len(data) if end < 0 else end
                yield Paste(_decoded(data[at + len(_PASTE_START) : end]).replace("\0", ""))
                at = end + len(_PASTE_END)
            elif found := _SEQUENCE.match(data, at):
                yield Escape(found[0].decode("latin-1"))
                at = found.end()
            elif not is_all and len(data) - at < _LONGEST_SEQUENCE and _may_go_on(data, at):
                break
            elif found := _CUT_SEQUENCE.match(data, at):
                at = found.end()  # nobody typed this
            elif found := _KEY.match(data, at):
                yield from (Character(each, bool(found[1])) for each in _decoded(found[2]))
                at = found.end()
        del self._waiting[:at]


def _may_go_on(data: bytes, at: int) -> bool:
    return bool(_KEY_OR_START.fullmatch(data, at) or _UNFINISHED.fullmatch(data, at))


def _decoded(data: bytes) -> str:
    """What is not UTF-8 comes, most likely, from a terminal that is set to Latin-1."""
    return re.sub("[\udc80-\udcff]", _as_latin_1, data.decode("utf-8", "surrogateescape"))


def _as_latin_1(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")
