"""Decode a text file in whatever encoding it was saved, giving the same text as a clean UTF-8 file would."""

import codecs
import re
from dataclasses import dataclass

from claude_tui.attachments.code_pages import guess_code_page
from claude_tui.errors import UsageError
from claude_tui.text import detect_unicode_encoding, one_line, plural, repair_unicode, unix_newlines

_SAMPLE_SIZE = 16_384
# Backspace, bell, form feed and escape are excluded, because logs and manual pages are full of them.
_BINARY_CONTROL_CHARACTER = re.compile("[\x00-\x06\x0e-\x1a\x1c-\x1f]")
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DECLARATION = re.compile(
    rb"""(?:\A(?:.*\n)?[ \t]*\#.*?coding[:=]|\A<\?xml[^>]*encoding=|<meta[^>]*charset=|\A@charset)"""
    rb"""\s*["']?([\w.-]+)""",
    re.IGNORECASE,
)
# A file that declares one of these encodings is, in practice, written in its Windows superset.
_SUPERSETS = {"iso8859-1": "cp1252", "shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030"}
_DISPLAY_NAMES = {"cp932": "Shift-JIS", "gb18030": "GBK", "cp950": "Big5", "cp949": "EUC-KR"}


@dataclass(frozen=True)
class DecodedText:
    """The text of a file, with a note for the user if decoding it was not straightforward."""

    text: str
    note: str = ""  # Names the code page that was used, or the damage that was repaired.


class NotTextError(UsageError):
    """Raised when a file contains binary data rather than text."""


def decode_text(data: bytes, name: str) -> DecodedText:
    """Detect the encoding of the bytes, and return their text with Unix line endings.

    Raise NotTextError, which mentions the file's `name`, if the bytes are binary data.
    """
    decoded = (
        _decode_with_bom(data)
        or _decode_with_stray_nuls(data)
        or _decode_wide_without_bom(data)
        or _decode_narrow(data)
    )
    if decoded is None or _is_binary(decoded.text):
        raise NotTextError(f"{one_line(name)} holds binary data, not text.")
    # CR CR LF is a CRLF that Windows has translated twice. Ctrl+Z marks the end of a DOS file.
    text = unix_newlines(decoded.text.replace("\r\r\n", "\n")).lstrip("\ufeff").removesuffix("\x1a")
    return DecodedText(repair_unicode(text), decoded.note)


def _is_binary(text: str) -> bool:
    sample = text[:_SAMPLE_SIZE]
    return "\0" in text or len(_BINARY_CONTROL_CHARACTER.findall(sample)) > 1 + len(sample) // 20


def _decode_with_bom(data: bytes) -> DecodedText | None:
    """Decode data that starts with a byte-order mark, or return None for any other data."""
    encoding = detect_unicode_encoding(data[:4])
    if encoding not in ("utf-8-sig", "utf-16", "utf-32"):
        return None
    decoded = _decode(data, encoding)
    # A two-byte mark is weak evidence, because other file formats start with the same bytes.
    sample = decoded.text[:_SAMPLE_SIZE]
    if encoding != "utf-8-sig" and _count_odd_characters(sample) > 1 + len(sample) // 20:
        return None
    return decoded


def _decode_with_stray_nuls(data: bytes) -> DecodedText | None:
    """Decode UTF-8 that contains a few NUL bytes, dropping them. Return None for any other data.

    Such files come from fixed-width data exports and from programs that crash while writing a log. They can
    be mistaken for UTF-16.
    """
    nuls = data.count(0)
    if not nuls or any(part.count(0) > 1 + len(part) // 10 for part in (data[:512], data)):
        return None
    try:
        text = data.decode().replace("\0", "")
    except UnicodeDecodeError:
        return None
    if not text or _BINARY_CONTROL_CHARACTER.search(text[:_SAMPLE_SIZE]):
        return None
    return DecodedText(text, f"{plural(nuls, 'NUL byte')} removed")


def _decode_wide_without_bom(data: bytes) -> DecodedText | None:
    """Decode UTF-16 or UTF-32 that has no byte-order mark. Return None for any other data."""
    head = data[:_SAMPLE_SIZE]
    if not _is_binary(head.decode("latin-1")):
        return None
    best_encoding = None
    best_ascii_count = 0
    note = ""
    for encoding in _WIDE_ENCODINGS:
        try:
            sample = codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeError:
            continue
        ascii_count = len(sample.encode("ascii", "ignore"))
        # Text in any language has spaces or line breaks. A wrong byte order does not produce them.
        has_spaces = sum(map(sample.count, " \r\n")) > len(sample) // 500
        looks_like_text = has_spaces or ascii_count > len(sample) / 2
        if (
            ascii_count > best_ascii_count
            and looks_like_text
            and _count_odd_characters(sample) <= len(sample) // 100
        ):
            best_encoding = encoding
            best_ascii_count = ascii_count
            # One or two spaces among ideographs could be a coincidence.
            note = (
                f"read as {_display_name(encoding)}, a guess" if ascii_count < min(8, len(sample) / 2) else ""
            )
    return _decode(data, best_encoding, note) if best_encoding else None


def _count_odd_characters(sample: str) -> int:
    """Return the number of characters that are unprintable or could not be decoded."""
    return sum(
        char == "\ufffd" or not (char.isprintable() or char.isspace() or char in "\x1b\u200c\u200d\ufeff")
        for char in sample
    )


def _decode_narrow(data: bytes) -> DecodedText | None:
    """Decode data as UTF-8 or a legacy code page, or return None if it is neither."""
    if b"\0" in data or _is_binary(data[:_SAMPLE_SIZE].decode("latin-1")):
        return None
    if data.isascii() and b"\x1b$B" in data:  # This encoding of Japanese mail is also valid ASCII.
        return _decode(data, "iso2022_jp_ext", "read as ISO-2022-JP")
    try:
        return DecodedText(data.decode())
    except UnicodeDecodeError:
        pass
    if _is_damaged_utf8(data):
        return _decode(data, "utf-8")
    if declared := _declared_encoding(data):
        return _decode(data, declared, f"read as {_display_name(declared)}, as it declares")
    if guess := guess_code_page(data):
        return _decode(
            data, guess, f"read as {_display_name(guess)}, a guess; save it as UTF-8 if that is wrong"
        )
    return None


def _is_damaged_utf8(data: bytes) -> bool:
    """Return True if the data is UTF-8 with some invalid bytes, rather than a legacy code page.

    Text in a code page contains valid multi-byte UTF-8 sequences only by chance. So the data counts as UTF-8
    if it has at least twice as many valid multi-byte sequences as invalid ones.
    """
    text = data.decode(errors="replace")
    bad = text.count("\ufffd")
    good = len(text) - len(text.encode("ascii", "ignore")) - bad
    return good >= 2 * bad


def _declared_encoding(data: bytes) -> str | None:
    """Return the encoding that is declared at the start of a source code, XML, HTML or CSS file.

    Return None if there is no declaration, or if the declared encoding cannot decode the file.
    """
    match = _DECLARATION.search(data[:1024])
    if not match:
        return None
    try:
        encoding = codecs.lookup(match[1].decode()).name
        encoding = _SUPERSETS.get(encoding, encoding)
        # A declaration that was readable as ASCII cannot be right about UTF-16 or EBCDIC.
        if match[1].decode(encoding) != match[1].decode() or "escape" in encoding:
            return None
        data.decode(encoding)
    except (LookupError, ValueError):
        return None
    return encoding


def _display_name(encoding: str) -> str:
    return _DISPLAY_NAMES.get(encoding) or re.sub(
        "^CP(?=125|874)", "Windows-", encoding.upper().replace("_", "-")
    )


def _decode(data: bytes, encoding: str, note: str = "") -> DecodedText:
    """Decode the data, and return the text together with `note`, a remark for the user.

    Invalid bytes are replaced by U+FFFD, and the number of replacements is appended to the note.
    """
    try:
        return DecodedText(data.decode(encoding), note)
    except UnicodeDecodeError:
        text = data.decode(encoding, "replace")
        damage = plural(text.count("\ufffd"), "unreadable character") + " replaced"
        return DecodedText(text, f"{note}; {damage}" if note else damage)
