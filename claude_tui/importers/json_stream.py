"""Parse JSON of any length one value at a time, while enforcing the import limits."""

import json
import math
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, TextIO

import ijson

from claude_tui.importers import limits
from claude_tui.importers.limits import BadChatError, BadFileError, format_megabytes

_NOT_UTF8_MESSAGE = "The text is not valid UTF-8. Save the file as UTF-8 and import it again."

_CHUNK_SIZE = 1 << 16
_RAW_BYTE = re.compile("[\udc80-\udcff]")
# These Unicode noncharacters stand in for an invalid byte, so that the error is raised for the chat that
# contains it.
_BAD_BYTE_MARK = "\ufdd0\ufdef"
# The parser garbles or rejects half of a surrogate pair, so those are replaced first. An escape near the end
# of a chunk may be incomplete, so it is held back until the next chunk.
_ESCAPE = re.compile(
    r"\\(?:\\|u[dD][89abAB]..\\u[dD][c-fC-F]..|(?P<cut>.{0,10}\Z)|(?P<half>u[dD][89a-fA-F]..))", re.DOTALL
)
# The parser's C code mishandles an integer that Python finds too long. Spelling one digit of a long run as
# an escape changes nothing inside a string, and is a syntax error outside one.
_LONG_DIGITS = re.compile("([0-9]{399})([0-9])")
_PADDING = " " * 12  # Added at the end of the input, so that the last escape is no longer held back.
_OPENERS = ("start_map", "start_array")
_CLOSERS = ("end_map", "end_array")
# A value nested deeper than this is not even skipped: the rest of the file is abandoned.
_MAX_SKIPPED_DEPTH = 100_000


class JsonStream:
    """A cursor that moves through a JSON document without loading all of it into memory.

    Use `items` and `members` to step into an array or an object, and `read_value` to read the current value
    whole.
    """

    def __init__(self, text: TextIO, on_read: Callable[[], None] = lambda: None) -> None:
        self._text = text
        self._on_read = on_read
        self.position = 0  # The number of characters read so far, up to the end of the last chunk.
        self._has_bad_bytes = False
        self._events = self._parse()
        self._event, self._value = next(self._events)

    @property
    def is_at_array(self) -> bool:
        return self._event == "start_array"

    @property
    def is_at_object(self) -> bool:
        return self._event == "start_map"

    def items(self) -> Iterator[None]:
        """Move the cursor to each item of the current array in turn.

        At each item, the caller must call either `read_value` or `skip`.
        """
        while self._advance() != "end_array":
            yield

    def members(self) -> Iterator[str]:
        """Yield each key of the current object, with the cursor at that key's value.

        At each key, the caller must call either `read_value` or `skip`.
        """
        while self._advance() != "end_map":
            key = self._value
            self._advance()
            yield key

    def finish(self) -> None:
        """Read to the end of the input, and raise `BadFileError` if anything follows the JSON document."""
        for _ in self._events:
            pass

    def skip(self) -> None:
        """Move past the current value without building it in memory."""
        self._skip_containers(int(self._event in _OPENERS))

    def read_value(self) -> Any:
        """Read and return the whole value at the cursor.

        Raise `BadChatError` if the value is too large, is nested too deeply, or has invalid bytes. The cursor
        still moves past the value, so the caller can continue with the next one.
        """
        if self._event not in _OPENERS:
            if self._has_bad_bytes and _BAD_BYTE_MARK in str(self._value):
                raise BadChatError(_NOT_UTF8_MESSAGE)
            return _convert_decimal(self._value)
        root: Any = {} if self.is_at_object else []
        stack = [root]
        key = ""
        max_position = self.position + limits.MAX_CHAT_BYTES
        for event_count, (event, value) in enumerate(self._events):
            if self._has_bad_bytes and type(value) is str and _BAD_BYTE_MARK in value:
                raise self._reject(len(stack), _NOT_UTF8_MESSAGE)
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
                value = {} if event == "start_map" else []
                stack.append(value)
                if len(stack) > limits.MAX_DEPTH:
                    raise self._reject(
                        len(stack), f"The JSON is nested deeper than the limit of {limits.MAX_DEPTH} levels."
                    )
            elif event == "number":
                value = _convert_decimal(value)
            if type(parent) is dict:
                parent[key] = value
            else:
                parent.append(value)
            if self.position > max_position or event_count > limits.MAX_CHAT_VALUES:
                raise self._reject(len(stack), too_large_message())
        return root

    def _reject(self, depth: int, reason: str) -> BadChatError:
        """Skip the rest of the current JSON value, and return `BadChatError(reason)` for the caller to raise.

        `depth` is the number of arrays and objects that must close before that value ends.
        """
        self._skip_containers(depth)
        return BadChatError(reason)

    def _skip_containers(self, depth: int) -> None:
        """Skip ahead until `depth` open arrays or objects have been closed."""
        while depth:
            event = self._advance()
            depth += (event in _OPENERS) - (event in _CLOSERS)
            if depth > _MAX_SKIPPED_DEPTH:
                raise BadFileError(f"The JSON is nested deeper than the limit of {limits.MAX_DEPTH} levels.")

    def _advance(self) -> str:
        self._event, self._value = next(self._events)
        event: str = self._event
        return event

    def _parse(self) -> Iterator[tuple[str, Any]]:
        """Read the text in chunks, and yield ijson's parse events. Raise `BadFileError` on invalid JSON."""
        events = ijson.sendable_list()
        parser = ijson.basic_parse_coro(events)
        held_back = ""  # The end of the last chunk, if it may be an incomplete escape.
        unfinished_length = 0  # The number of characters read since the parser last produced an event.
        line_number = 1
        while True:
            # The parser rescans an unfinished string with every chunk, so the chunks grow with it.
            chunk = self._text.read(max(_CHUNK_SIZE, unfinished_length // 2))
            self.position += len(chunk)
            self._on_read()
            ready, held_back = _replace_lone_surrogates(held_back + (chunk or _PADDING))
            syntax_error = None
            try:
                if ready:
                    parser.send(self._encode_for_parser(ready))
                if not chunk:
                    parser.close()
            except (ijson.JSONError, ValueError, ArithmeticError) as error:
                syntax_error = _build_syntax_error(
                    error, line_number, line_number + ready.count("\n"), at_end=not chunk
                )
            unfinished_length = 0 if events else unfinished_length + len(chunk)
            line_number += ready.count("\n")
            yield from events  # The events before a syntax error are still valid.
            events.clear()
            if syntax_error:
                raise syntax_error
            if unfinished_length > limits.MAX_CHAT_BYTES:
                raise BadFileError(too_large_message())
            if not chunk:
                return

    def _encode_for_parser(self, text: str) -> bytes:
        """Encode text as UTF-8, first rewriting the huge numbers and invalid bytes that break the parser."""
        # Break up very long runs of digits, because the parser mishandles huge integers.
        text = _LONG_DIGITS.sub(r"\1\\u003\2", text)
        try:
            return text.encode()
        except UnicodeEncodeError:
            self._has_bad_bytes = True
            # Mark the file's invalid bytes, so that only the chat that contains them fails to import.
            return _RAW_BYTE.sub(_BAD_BYTE_MARK, text).encode()


def too_large_message() -> str:
    """Return the error message for a chat that exceeds the size limits."""
    limit = f"{format_megabytes(limits.MAX_CHAT_BYTES)} or {limits.MAX_CHAT_VALUES:,} values"
    return f"The chat is larger than the limit of {limit}."


def parse_line(line: str) -> Any:
    """Parse one line of a JSON Lines file. If it is invalid, raise a `ValueError` that explains why."""
    if not line.isascii() and _RAW_BYTE.search(line):
        raise ValueError(_NOT_UTF8_MESSAGE)
    try:
        value = json.loads(line, parse_constant=lambda _: None, parse_float=_to_finite_float)
    except RecursionError:
        value = None
    except ValueError:
        raise ValueError("It is not valid JSON.") from None
    else:
        if line.count("{") + line.count("[") <= limits.MAX_DEPTH or not _is_deeper_than(
            value, limits.MAX_DEPTH
        ):
            return value
    raise ValueError(f"The JSON is nested deeper than the limit of {limits.MAX_DEPTH} levels.")


def _is_deeper_than(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper_than(item, levels - 1) for item in inside)


def _convert_decimal(value: Any) -> Any:
    """Convert a `Decimal` from the parser to a float, and return any other value unchanged."""
    # The parser's own float mode is not used, because it rejects integers beyond 64 bits.
    return _to_finite_float(value) if type(value) is Decimal else value


def _to_finite_float(number: str | Decimal) -> float | None:
    """Convert a number to a float, or return None if it is too large.

    JSON cannot represent infinity, so a number that overflows could never be written back.
    """
    value = float(number)
    return value if math.isfinite(value) else None


def _replace_lone_surrogates(text: str) -> tuple[str, str]:
    r"""Replace each unpaired surrogate escape in JSON text, such as a lone `\ud83d`, with U+FFFD.

    Return `(fixed_text, leftover)`. `text` is one chunk of a file, so it may end in the middle of an escape
    or a pair. `leftover` is that unfinished part, or "". The caller must put it in front of the next chunk.
    """
    held_back = ""

    def replace_escape(match: re.Match[str]) -> str:
        nonlocal held_back
        if match.lastgroup == "cut":
            held_back = match[0]
            return ""
        return "\ufffd" if match.lastgroup == "half" else match[0]

    return _ESCAPE.sub(replace_escape, text), held_back


def _build_syntax_error(error: Exception, first_line: int, last_line: int, at_end: bool) -> BadFileError:
    """Convert the JSON parser's error into an error for the user that says which lines are invalid.

    Pass `at_end=True` if the whole file has been read. Incomplete JSON is then reported as a cut-off file.
    """
    message = error.args[0] if error.args else ""
    message = message.decode(errors="replace") if isinstance(message, bytes) else str(message)
    if at_end and ("premature EOF" in message or "Incomplete" in message):
        return BadFileError("The file is empty or cut off.", "Export or download it again.")
    if isinstance(error, ArithmeticError) or re.search(r"\d{9}\\u003", message):
        message = "a number is too large"
    reason, _, rest = message.partition("\n")
    reason = reason.rstrip(".")
    if excerpt := " ".join(rest.partition("\n")[0].split()):
        reason += f", near `{excerpt}`"
    if first_line == last_line:
        location = f"on line {first_line:,}"
    else:
        location = f"in lines {first_line:,} to {last_line:,}"
    return BadFileError(
        f"The file has invalid JSON {location} ({reason}).", "Nothing after that point was read."
    )
