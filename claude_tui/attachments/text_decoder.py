"""Text and code as people save them, turned into what the clean UTF-8 file would hold."""

import codecs
import re
from dataclasses import dataclass

from claude_tui.attachments.code_pages import guess_code_page
from claude_tui.errors import UsageError
from claude_tui.text import one_line, plural, unicode_encoding, unix_newlines, well_formed

_SAMPLE = 16_384
# Backspace, bell, form feed and escape are left out: logs and manual pages are full of them.
_NOT_TEXT = re.compile("[\x00-\x06\x0e-\x1a\x1c-\x1f]")
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DECLARATION = re.compile(
    rb"""(?:\A(?:.*\n)?[ \t]*\#.*?coding[:=]|\A<\?xml[^>]*encoding=|<meta[^>]*charset=|\A@charset)"""
    rb"""\s*["']?([\w.-]+)""",
    re.IGNORECASE,
)
# Files that declare the first are, in practice, written in its Windows superset.
_SUPERSETS = {"iso8859-1": "cp1252", "shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030"}
_NAMES = {"cp932": "Shift-JIS", "gb18030": "GBK", "cp950": "Big5", "cp949": "EUC-KR"}


@dataclass(frozen=True)
class DecodedText:
    text: str
    note: str = ""  # a code page that was used, or damage that was repaired


class NotTextError(UsageError):
    """The bytes are binary data."""


def decode_text(data: bytes, name: str) -> DecodedText:
    decoded = _marked(data) or _stray_nuls(data) or _unmarked_wide(data) or _narrow(data)
    if decoded is None or _is_binary(decoded.text):
        raise NotTextError(f"{one_line(name)} holds binary data, not text.")
    # CR CR LF is a CRLF that Windows translated twice; Ctrl+Z ends a DOS file.
    text = unix_newlines(decoded.text.replace("\r\r\n", "\n")).lstrip("\ufeff").removesuffix("\x1a")
    return DecodedText(well_formed(text), decoded.note)


def _is_binary(text: str) -> bool:
    sample = text[:_SAMPLE]
    return "\0" in text or len(_NOT_TEXT.findall(sample)) > 1 + len(sample) // 20


def _marked(data: bytes) -> DecodedText | None:
    encoding = unicode_encoding(data[:4])
    if encoding not in ("utf-8-sig", "utf-16", "utf-32"):
        return None
    decoded = _decode(data, encoding)
    # Two bytes are weak evidence: other formats start with them too.
    sample = decoded.text[:_SAMPLE]
    return None if encoding != "utf-8-sig" and _oddities(sample) > 1 + len(sample) // 20 else decoded


def _stray_nuls(data: bytes) -> DecodedText | None:
    """UTF-8 with the odd NUL, as fixed-width exports and crashed loggers leave. It can pass for UTF-16."""
    nuls = data.count(0)
    if not nuls or any(part.count(0) > 1 + len(part) // 10 for part in (data[:512], data)):
        return None
    try:
        text = data.decode().replace("\0", "")
    except UnicodeDecodeError:
        return None
    if not text or _NOT_TEXT.search(text[:_SAMPLE]):
        return None
    return DecodedText(text, f"{plural(nuls, 'NUL byte')} removed")


def _unmarked_wide(data: bytes) -> DecodedText | None:
    """UTF-16 or UTF-32 with no mark. In the right byte order it has spaces and line ends, in any script."""
    head = data[:_SAMPLE]
    if not _is_binary(head.decode("latin-1")):
        return None
    best, most, note = None, 0, ""
    for encoding in _WIDE:
        try:
            sample = codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeError:
            continue
        plain = len(sample.encode("ascii", "ignore"))
        spaced = sum(map(sample.count, " \r\n")) > len(sample) // 500
        if plain > most and (spaced or plain > len(sample) / 2) and _oddities(sample) <= len(sample) // 100:
            best, most = encoding, plain
            # A space or two among ideographs could be chance.
            note = f"read as {_label(encoding)}, a guess" if plain < min(8, len(sample) / 2) else ""
    return _decode(data, best, note) if best else None


def _oddities(sample: str) -> int:
    return sum(
        char == "\ufffd" or not (char.isprintable() or char.isspace() or char in "\x1b\u200c\u200d\ufeff")
        for char in sample
    )


def _narrow(data: bytes) -> DecodedText | None:
    if b"\0" in data or _is_binary(data[:_SAMPLE].decode("latin-1")):
        return None
    if data.isascii() and b"\x1b$B" in data:  # Japanese mail, which is valid ASCII too
        return _decode(data, "iso2022_jp_ext", "read as ISO-2022-JP")
    try:
        return DecodedText(data.decode())
    except UnicodeDecodeError:
        pass
    if _is_damaged_utf8(data):
        return _decode(data, "utf-8")
    if declared := _declared(data):
        return _decode(data, declared, f"read as {_label(declared)}, as it declares")
    if guess := guess_code_page(data):
        return _decode(data, guess, f"read as {_label(guess)}, a guess; save it as UTF-8 if that is wrong")
    return None


def _is_damaged_utf8(data: bytes) -> bool:
    """A code page forms a valid UTF-8 sequence only by chance, so a majority of them settles it."""
    text = data.decode(errors="replace")
    bad = text.count("\ufffd")
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    return good >= 2 * bad


def _declared(data: bytes) -> str | None:
    found = _DECLARATION.search(data[:1024])
    if not found:
        return None
    try:
        encoding = codecs.lookup(found[1].decode()).name
        encoding = _SUPERSETS.get(encoding, encoding)
        # A declaration that was readable as ASCII cannot be right about UTF-16 or EBCDIC.
        if found[1].decode(encoding) != found[1].decode() or "escape" in encoding:
            return None
        data.decode(encoding)
    except (LookupError, ValueError):
        return None
    return encoding


def _label(encoding: str) -> str:
    return _NAMES.get(encoding) or re.sub("^CP(?=125|874)", "Windows-", encoding.upper().replace("_", "-"))


def _decode(data: bytes, encoding: str, note: str = "") -> DecodedText:
    try:
        return DecodedText(data.decode(encoding), note)
    except UnicodeDecodeError:
        text = data.decode(encoding, "replace")
        damage = plural(text.count("\ufffd"), "unreadable character") + " replaced"
        return DecodedText(text, f"{note}; {damage}" if note else damage)
