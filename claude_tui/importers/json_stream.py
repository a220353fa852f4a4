"""JSON of any length, one value at a time and within the limits."""

import json
import math
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, TextIO

import ijson

from claude_tui.importers import limits
from claude_tui.importers.limits import BadChatError, BadFileError, megabytes

NOT_UNICODE = "It holds bytes that are not UTF-8. Save the file as UTF-8 and import it again."

_CHUNK = 1 << 16
_RAW_BYTE = re.compile("[\udc80-\udcff]")
_BAD_BYTE_MARK = "\ufdd0\ufdef"  # noncharacters: they carry a bad byte through the parser to its chat
# The parser garbles or refuses half a surrogate pair. An escape near a chunk's end waits for the next.
_ESCAPE = re.compile(
    r"\\(?:\\|u[dD][89abAB]..\\u[dD][c-fC-F]..|(?P<cut>.{0,10}\Z)|(?P<half>u[dD][89a-fA-F]..))", re.DOTALL
)
# The parser's C code mishandles an integer that Python finds too long. Spelling one digit of a long run as
# an escape changes nothing inside a string, and is a syntax error outside one.
_LONG_DIGITS = re.compile("([0-9]{399})([0-9])")
_PADDING = " " * 12  # pushes the last escape out of waiting
_OPENERS = ("start_map", "start_array")
_CLOSERS = ("end_map", "end_array")
_HOPELESS_DEPTH = 100_000


class JsonStream:
    """A cursor in a document: step into containers with `items` and `members`, and take a `value` whole."""

    def __init__(self, text: TextIO, advanced: Callable[[], None] = lambda: None) -> None:
        self._text = text
        self._advanced = advanced
        self.position = 0  # in characters, to the end of the last chunk
        self._has_bad_bytes = False
        self._events = self._parse()
        self._event, self._value = next(self._events)

    @property
    def at_array(self) -> bool:
        return self._event == "start_array"

    @property
    def at_object(self) -> bool:
        return self._event == "start_map"

    def items(self) -> Iterator[None]:
        """Stop at each item of the array. The caller takes it or skips it."""
        while self._step() != "end_array":
            yield

    def members(self) -> Iterator[str]:
        """Stop at the value of each key of the object. The caller takes it or skips it."""
        while self._step() != "end_map":
            key = self._value
            self._step()
            yield key

    def finish(self) -> None:
        """Fail if anything follows the document."""
        for _ in self._events:
            pass

    def skip(self) -> None:
        self._leave(int(self._event in _OPENERS))

    def value(self) -> Any:
        """After a BadChat, the cursor is past the value all the same."""
        if self._event not in _OPENERS:
            if self._has_bad_bytes and _BAD_BYTE_MARK in str(self._value):
                raise BadChatError(NOT_UNICODE)
            return _plain(self._value)
        root: Any = {} if self.at_object else []
        stack, key, end = [root], "", self.position + limits.CHAT_BYTES
        for seen, (event, value) in enumerate(self._events):
            if self._has_bad_bytes and type(value) is str and _BAD_BYTE_MARK in value:
                raise self._refuse(len(stack), NOT_UNICODE)
            if event == "map_key":
                key = value
                continue
            if event in _CLOSERS:
                stack.pop()
                if not stack:
                    break
                continue
            parent = stack[-1]
            if event in _OPENERS:
                stack.append(value := {} if event == "start_map" else [])
                if len(stack) > limits.DEPTH:
                    raise self._refuse(len(stack), f"It is nested deeper than the limit of {limits.DEPTH}.")
            elif event == "number":
                value = _plain(value)
            if type(parent) is dict:
                parent[key] = value
            else:
                parent.append(value)
            if self.position > end or seen > limits.CHAT_VALUES:
                raise self._refuse(len(stack), too_large())
        return root

    def _refuse(self, depth: int, why: str) -> BadChatError:
        self._leave(depth)
        return BadChatError(why)

    def _leave(self, depth: int) -> None:
        while depth:
            event = self._step()
            depth += (event in _OPENERS) - (event in _CLOSERS)
            if depth > _HOPELESS_DEPTH:
                raise BadFileError(f"It is nested deeper than the limit of {limits.DEPTH}.")

    def _step(self) -> str:
        self._event, self._value = next(self._events)
        event: str = self._event
        return event

    def _parse(self) -> Iterator[tuple[str, Any]]:
        events = ijson.sendable_list()
        parser = ijson.basic_parse_coro(events)
        held, waiting, lines = "", 0, 1
        while True:
            # The parser rescans an unfinished string with every chunk, so the chunks grow with it.
            chunk = self._text.read(max(_CHUNK, waiting // 2))
            self.position += len(chunk)
            self._advanced()
            ready, held = _without_half_pairs(held + (chunk or _PADDING))
            fault = None
            try:
                if ready:
                    parser.send(self._encoded(ready))
                if not chunk:
                    parser.close()
            except (ijson.JSONError, ValueError, ArithmeticError) as error:
                fault = _syntax_fault(error, lines, lines + ready.count("\n"), at_end=not chunk)
            waiting = 0 if events else waiting + len(chunk)
            lines += ready.count("\n")
            yield from events  # what came before a fault is sound
            events.clear()
            if fault or waiting > limits.CHAT_BYTES:
                raise fault or BadFileError(too_large())
            if not chunk:
                return

    def _encoded(self, text: str) -> bytes:
        text = _LONG_DIGITS.sub(r"\1\\u003\2", text)
        try:
            return text.encode()
        except UnicodeEncodeError:
            self._has_bad_bytes = True
            return _RAW_BYTE.sub(_BAD_BYTE_MARK, text).encode()


def too_large() -> str:
    limit = f"{megabytes(limits.CHAT_BYTES)} or {limits.CHAT_VALUES:,} values"
    return f"It is larger than the limit for one chat, {limit}."


def parse_line(line: str) -> Any:
    """One line of JSON Lines, or a ValueError that says what is wrong with it."""
    if not line.isascii() and _RAW_BYTE.search(line):
        raise ValueError(NOT_UNICODE)
    try:
        value = json.loads(line, parse_constant=lambda _: None, parse_float=_finite)
    except RecursionError:
        value = None
    except ValueError:
        raise ValueError("It is not valid JSON.") from None
    else:
        if line.count("{") + line.count("[") <= limits.DEPTH or not _deeper(value, limits.DEPTH):
            return value
    raise ValueError(f"It is nested deeper than the limit of {limits.DEPTH}.")


def _deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper(item, levels - 1) for item in inside)


def _plain(value: Any) -> Any:
    # The parser's own float mode refuses integers beyond 64 bits.
    return _finite(value) if type(value) is Decimal else value


def _finite(number: str | Decimal) -> float | None:
    """JSON cannot spell infinity, so a number that overflows could never be written back."""
    value = float(number)
    return value if math.isfinite(value) else None


def _without_half_pairs(text: str) -> tuple[str, str]:
    """The text that is ready to parse, and its end, which may be an unfinished escape."""
    held = ""

    def mend(found: re.Match[str]) -> str:
        nonlocal held
        if found.lastgroup == "cut":
            held = found[0]
            return ""
        return "\ufffd" if found.lastgroup == "half" else found[0]

    return _ESCAPE.sub(mend, text), held


def _syntax_fault(error: Exception, first: int, last: int, at_end: bool) -> BadFileError:
    said = error.args[0] if error.args else ""
    said = said.decode(errors="replace") if isinstance(said, bytes) else str(said)
    if at_end and ("premature EOF" in said or "Incomplete" in said):
        return BadFileError("It ends too early, so it is empty or cut off.", "Export or download it again.")
    if isinstance(error, ArithmeticError) or re.search(r"\d{9}\\u003", said):
        said = "a number is too large"
    what, _, rest = said.partition("\n")
    near = " ".join(rest.partition("\n")[0].split())
    lines = f"on line {first:,}" if first == last else f"in lines {first:,} to {last:,}"
    return BadFileError(
        f"It is not valid JSON {lines} ({what.rstrip('.')}{f', near `{near}`' if near else ''}).",
        "Nothing after that point was read.",
    )
