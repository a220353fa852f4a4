"""Reads input from the terminal. This replaces Textual's input thread, which unexpected bytes can crash."""

import os
import select
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from textual import constants, events, messages
from textual.geometry import Size
from textual.message import Message

from claude_tui.terminal import key_encodings
from claude_tui.terminal.input_parser import Character, Escape, InputParser, Paste, Token
from claude_tui.ui import textual_private

_POLL_SECONDS = 0.1
_READ_BYTES = 65_536
_EVENTS_BY_REPORT: dict[str, Callable[[], Message]] = {
    "\x1b[I": events.AppFocus,
    "\x1b[O": events.AppBlur,
    **{f"\x1b[?2026;{state}$y": messages.TerminalSupportsSynchronizedOutput for state in (1, 2)},
}


class Gone(Message):
    """Posted when the terminal has closed."""


def listen(descriptor: int, should_stop: Callable[[], bool]) -> Iterator[Message]:
    """Read the terminal and yield Textual events, until `should_stop` returns True or the terminal closes.

    This waits for input, so run it on its own thread.
    """
    sizes: list[Size] = []  # Only Windows reports a new size in the input. Other systems send a signal.
    read = _make_windows_reader(sizes) if sys.platform == "win32" else partial(_read_bytes, descriptor)
    parser = InputParser(constants.ESCAPE_DELAY)
    translator = EventTranslator()
    last_input_at = time.monotonic()
    while not should_stop():
        timeout = parser.timeout
        wait = min(_POLL_SECONDS, timeout or _POLL_SECONDS)
        try:
            data = read(wait)
        except BlockingIOError:  # Another program that shares the terminal has read the input first.
            continue
        except OSError:
            data = b""
        has_timed_out = data is None and timeout is not None and time.monotonic() - last_input_at >= timeout
        if data == b"" or has_timed_out:
            tokens = parser.flush()
        elif data:
            tokens = parser.feed(data)
        else:
            tokens = []
        for token in tokens:
            yield from translator.events(token)
        if data:
            last_input_at = time.monotonic()
        if sizes:
            yield events.Resize(sizes[-1], sizes[-1])
            sizes.clear()
        if data == b"":
            yield Gone()
            return


def _read_bytes(descriptor: int, seconds: float) -> bytes | None:
    """Wait up to `seconds` for input. Return None if there is none, and b"" if the terminal has closed."""
    readable, _, _ = select.select([descriptor], [], [], seconds)
    return os.read(descriptor, _READ_BYTES) if readable else None


def _make_windows_reader(sizes: list[Size]) -> Callable[[float], bytes | None]:
    """Return a function like `_read_bytes` for the Windows console. It appends each new size to `sizes`."""
    from claude_tui.terminal.windows_console import ConsoleDecoder, read_records

    decoder = ConsoleDecoder(lambda width, height: sizes.append(Size(width, height)))
    return lambda seconds: decoder.decode(read_records(seconds)) or None


class EventTranslator:
    """Converts parsed terminal input to Textual's key, mouse, paste and focus events."""

    def __init__(self) -> None:
        self._parse_mouse = textual_private.mouse_parser()

    def events(self, token: Token) -> list[Message]:
        """Return the Textual events for one piece of input, or an empty list if it is not recognized."""
        match token:
            case Paste(text):
                return [events.Paste(text)] if text else []
            case Character():
                return [*_keys_for_character(token)]
            case Escape(sequence):
                if sequence in _EVENTS_BY_REPORT:
                    return [_EVENTS_BY_REPORT[sequence]()]
                if report := key_encodings.normalize_mouse_report(sequence):
                    event = self._parse_mouse(report)
                    return [event] if event else []
                if press := key_encodings.parse_key_press(sequence):
                    return [*_keys_for_press(press)]
                return [*_keys_for_sequence(sequence)]


def _keys_for_character(token: Character) -> list[events.Key]:
    """Convert a typed character to Textual key events. Include the Alt modifier if `token` has it."""
    character = token.text
    us_key = key_encodings.to_us_layout(character)
    if not token.with_alt:
        return _keys_for_sequence(character) or [events.Key(textual_private.key_name(us_key), character)]
    if character not in "\r\x7f":
        known_keys = _keys_for_sequence(f"\x1b{character}")
        if known_keys:
            return known_keys
    name = next((key.key for key in _keys_for_sequence(character)), textual_private.key_name(us_key))
    modifiers = ["alt", "shift"] if us_key.isupper() else ["alt"]
    key = _key_with_modifiers(modifiers, name.lower())
    # Alt with a symbol types that symbol unless the combination is bound, because a quick Esc followed by /
    # looks exactly like Alt+/.
    if character.isprintable() and not character.isalpha():
        return [events.Key(key.key, character)]
    return [key]


def _keys_for_sequence(sequence: str) -> list[events.Key]:
    """Return the key events for a traditional escape sequence, such as ESC[A for the Up key."""
    default_character = sequence if len(sequence) == 1 else None
    return [
        events.Key(name, character or default_character)
        for name, character in textual_private.keys_for_sequence(sequence)
    ]


def _keys_for_press(press: key_encodings.KeyPress) -> list[events.Key]:
    """Return the key events for a key press that the terminal reported as a key code with modifiers."""
    is_character = press.ending == "u" and 32 <= press.code <= 0x10FFFF and not 0xD800 <= press.code <= 0xF8FF
    name = textual_private.functional_key(f"{press.code}{press.ending}")
    if press.text and not {"ctrl", "super"} & {*press.modifiers}:
        if len(press.text) == 1 and is_character and not press.text.isascii() and press.text >= "\u0370":
            us_key = chr(press.code).upper() if "shift" in press.modifiers else chr(press.code)
            return [events.Key(textual_private.key_name(us_key), press.text)]
        if press.text == " " and "shift" in press.modifiers:
            return [events.Key("shift+space", " ")]
        return [events.Key(textual_private.key_name(character), character) for character in press.text]
    if not name and is_character:
        name = textual_private.key_name(chr(press.code))
    if not name or (name.startswith(("left_", "right_", "iso_")) and not is_character):
        return []  # A modifier key by itself produces no event.
    modifiers = list(press.modifiers)
    if name == "backspace":
        modifiers = [modifier for modifier in modifiers if modifier != "shift"]
    return [_key_with_modifiers(modifiers, name)]


def _key_with_modifiers(modifiers: list[str], name: str) -> events.Key:
    *modifiers_in_name, name = name.split("+")
    return events.Key("+".join([*sorted({*modifiers, *modifiers_in_name}), name]), None)
