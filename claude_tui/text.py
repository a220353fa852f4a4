"""Helpers that decode and repair untrusted text, and make it safe to display."""

import codecs
import json
import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
# C0 and C1 control characters, line separators, and the overrides that change the direction of text.
_CONTROL_CHARACTER = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
_UNESCAPED_IN_JSON = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_secrets: set[str] = set()


def repair_unicode(text: str) -> str:
    """Return valid Unicode text by joining split surrogate pairs and replacing lone surrogates.

    Neither SQLite nor the API accepts a lone surrogate.
    """
    if text.isascii() or not _SURROGATE.search(text):
        return text
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def repair_unicode_in_json(value: Any) -> Any:
    """Return a copy of a JSON value, with invalid Unicode repaired in every string, including dict keys."""
    if isinstance(value, str):
        return repair_unicode(value)
    if isinstance(value, list):
        return [repair_unicode_in_json(item) for item in value]
    if isinstance(value, dict):
        return {repair_unicode(key): repair_unicode_in_json(item) for key, item in value.items()}
    return value


def printable(text: str) -> str:
    """Return text that is safe to print to a terminal.

    Line separators become newlines. Other control characters, except tabs, become visible symbols.
    """
    return _CONTROL_CHARACTER.sub(_visible_symbol, text.replace("\r\n", "\n"))


def escape_json_controls(text: str) -> str:
    """Escape the control characters that JSON text may contain, so that it is safe to print.

    JSON allows some control characters to appear unescaped, and a terminal would act on them.
    """
    return _UNESCAPED_IN_JSON.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _visible_symbol(match: re.Match[str]) -> str:
    code = ord(match[0])
    if match[0] in "\u2028\u2029":
        return "\n"
    return chr(0x2400 + code) if code < 0x20 else "\ufffd"


def one_line(text: str, limit: int = 200, *, squeeze: bool = True) -> str:
    """Return the text as one printable line of at most `limit` characters, ending in "…" if it was cut.

    If `squeeze` is true, each run of whitespace becomes a single space.
    """
    head = text[: limit * 8]
    flattened = " ".join(head.split()) if squeeze else re.sub(r"\s", " ", head)
    line = printable(flattened)
    if len(line) <= limit:
        return line
    return line[: limit - 1].rstrip() + "…"


def detect_unicode_encoding(head: bytes) -> str:
    """Return the name of a file's Unicode encoding, given the file's first bytes in `head`.

    A byte-order mark decides, if there is one. Otherwise, zeros in every second byte indicate UTF-16. The
    default is UTF-8.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2048:2], head[1:2048:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) <= len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) <= len(odd) / 10:
        return "utf-16-be"
    return "utf-8"


def decode_unicode(data: bytes) -> str:
    """Decode bytes in any Unicode encoding. Invalid bytes become the replacement character U+FFFD."""
    return data.decode(detect_unicode_encoding(data), "replace")


def unix_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def register_secret(value: str) -> str:
    """Register `value` as a secret and return it unchanged.

    From then on, `redact` hides the value in any text, such as an error message from a server or a library. A
    value under 8 characters is not registered.
    """
    if len(value) >= 8:
        # Tools often answer in JSON, so the escaped form is registered too.
        _secrets.update((value, json.dumps(value)[1:-1]))
    return value


def redact(text: str) -> str:
    """Return the text with every registered secret replaced by "[secret]"."""
    for value in sorted(_secrets.copy(), key=len, reverse=True):
        text = text.replace(value, "[secret]")
    return text


def redact_json(value: Any) -> Any:
    """Return a copy of a JSON value, with each secret known to `register_secret` replaced by "[secret]".

    Base64 data and encrypted data are left unchanged. A change would corrupt such data, and no secret is
    readable in it.
    """
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, list):
        return [redact_json(item) for item in value]
    if isinstance(value, dict) and value.get("type") != "base64":
        return {
            key: item if key.startswith("encrypted") else redact_json(item) for key, item in value.items()
        }
    return value


def sha256_hex(data: bytes) -> str:
    """Return the SHA-256 hash of the data in hexadecimal."""
    import hashlib

    return hashlib.sha256(data).hexdigest()


def plural(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, such as "1 file" or "2 files". Pass `plural` for an irregular noun."""
    if number != 1:
        noun = plural or noun + "s"
    return f"{number:,} {noun}"
