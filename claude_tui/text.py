"""Text from outside: decoding it, repairing it and making it safe to show."""

import codecs
import json
import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
# C0 and C1 controls, line separators, and the overrides that reorder what is shown.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_RAW_IN_JSON = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_secrets: set[str] = set()


def well_formed(text: str) -> str:
    """Join split surrogate pairs and replace lone halves, which neither SQLite nor the API takes."""
    if text.isascii() or not _SURROGATE.search(text):
        return text
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def well_formed_json(value: Any) -> Any:
    if isinstance(value, str):
        return well_formed(value)
    if isinstance(value, list):
        return [well_formed_json(item) for item in value]
    if isinstance(value, dict):
        return {well_formed(key): well_formed_json(item) for key, item in value.items()}
    return value


def printable(text: str) -> str:
    """Replace line separators with newlines, and other control codes (not tabs) with visible signs."""
    return _CONTROL.sub(_visible_sign, text.replace("\r\n", "\n"))


def inert_json(text: str) -> str:
    """JSON lets some control codes through as they are, and terminals obey those."""
    return _RAW_IN_JSON.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _visible_sign(found: re.Match[str]) -> str:
    code = ord(found[0])
    if found[0] in "\u2028\u2029":
        return "\n"
    return chr(0x2400 + code) if code < 0x20 else "\ufffd"


def one_line(text: str, limit: int = 200, *, squeeze: bool = True) -> str:
    head = text[: limit * 8]
    line = printable(" ".join(head.split()) if squeeze else re.sub(r"\s", " ", head))
    return line if len(line) <= limit else line[: limit - 1].rstrip() + "…"


def unicode_encoding(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes announce, by a byte-order mark or by their zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2048:2], head[1:2048:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) <= len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) <= len(odd) / 10:
        return "utf-16-be"
    return "utf-8"


def decoded(data: bytes) -> str:
    """Text in any Unicode encoding. Bytes that are none become U+FFFD."""
    return data.decode(unicode_encoding(data), "replace")


def unix_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def secret(value: str) -> str:
    """Remember `value`, so that `redact` removes it if a server or a library echoes it."""
    if len(value) >= 8:
        _secrets.update((value, json.dumps(value)[1:-1]))  # tools often answer in JSON
    return value


def redact(text: str) -> str:
    for value in sorted(_secrets.copy(), key=len, reverse=True):
        text = text.replace(value, "[secret]")
    return text


def redact_json(value: Any) -> Any:
    """Encoded data is left alone: a change would spoil it, and it shows no secret."""
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, list):
        return [redact_json(item) for item in value]
    if isinstance(value, dict) and value.get("type") != "base64":
        return {
            key: item if key.startswith("encrypted") else redact_json(item) for key, item in value.items()
        }
    return value


def digest(data: bytes) -> str:
    import hashlib

    return hashlib.sha256(data).hexdigest()


def plural(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
