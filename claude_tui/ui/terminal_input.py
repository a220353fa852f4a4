"""Listening to the terminal, in place of Textual's input thread, which odd bytes can end."""

import os
import select
from collections.abc import Callable, Iterator

from textual import constants, events, messages
from textual.message import Message

from claude_tui.terminal import key_encodings
from claude_tui.terminal.input_parser import Character, Escape, InputParser, Paste, Token
from claude_tui.ui import textual_private

_LOOK_UP_SECONDS = 0.1
_READ_BYTES = 65_536
_REPORTS: dict[str, Callable[[], Message]] = {
    "\x1b[I": events.AppFocus,
    "\x1b[O": events.AppBlur,
    **{f"\x1b[?2026;{state}$y": messages.TerminalSupportsSynchronizedOutput for state in (1, 2)},
}


class Gone(Message):
    """The terminal has closed."""


def listen(descriptor: int, should_stop: Callable[[], bool]) -> Iterator[Message]:
    """Blocks."""
    reader, translator, silent_for = InputParser(constants.ESCAPE_DELAY), EventTranslator(), 0.0
    while not should_stop():
        patience = reader.patience
        wait = min(_LOOK_UP_SECONDS, patience or _LOOK_UP_SECONDS)
        try:
            data = os.read(descriptor, _READ_BYTES) if select.select([descriptor], [], [], wait)[0] else None
        except BlockingIOError:  # another program that shares the terminal has taken it
            continue
        except OSError:
            data = b""
        silent_for = silent_for + wait if data is None else 0
        is_over = data == b"" or (patience is not None and silent_for >= patience)
        for token in reader.give_up() if is_over else reader.feed(data) if data else ():
            yield from translator.events(token)
        if data == b"":
            yield Gone()
            return


class EventTranslator:
    def __init__(self) -> None:
        self._mouse = textual_private.mouse_parser()

    def events(self, token: Token) -> list[Message]:
        """None for what means nothing to us."""
        match token:
            case Paste(text):
                return [events.Paste(text)] if text else []
            case Character():
                return [*_typed(token)]
            case Escape(sequence):
                if sequence in _REPORTS:
                    return [_REPORTS[sequence]()]
                if report := key_encodings.mouse_report(sequence):
                    return [event] if (event := self._mouse(report)) else []
                press = key_encodings.press(sequence)
                return [*(_pressed(press) if press else _named(sequence))]


def _typed(token: Character) -> list[events.Key]:
    character, place = token.text, key_encodings.place_of(token.text)
    if not token.with_alt:
        return _named(character) or [events.Key(textual_private.key_name(place), character)]
    if character not in "\r\x7f" and (known := _named(f"\x1b{character}")):
        return known
    name = next((key.key for key in _named(character)), textual_private.key_name(place))
    key = _key(["alt", "shift"] if place.isupper() else ["alt"], name.lower())
    # Unless it is bound, a sign is typed: Esc and then / in a hurry look just the same.
    return [events.Key(key.key, character) if character.isprintable() and not character.isalpha() else key]


def _named(sequence: str) -> list[events.Key]:
    return [
        events.Key(name, character or (sequence if len(sequence) == 1 else None))
        for name, character in textual_private.keys_for(sequence)
    ]


def _pressed(press: key_encodings.KeyPress) -> list[events.Key]:
    is_a_character = (
        press.ending == "u" and 32 <= press.code <= 0x10FFFF and not 0xD800 <= press.code <= 0xF8FF
    )
    name = textual_private.functional_key(f"{press.code}{press.ending}")
    if press.text and not {"ctrl", "super"} & {*press.modifiers}:
        if len(press.text) == 1 and is_a_character and not press.text.isascii() and press.text >= "\u0370":
            place = chr(press.code).upper() if "shift" in press.modifiers else chr(press.code)
            return [events.Key(textual_private.key_name(place), press.text)]
        if press.text == " " and "shift" in press.modifiers:
            return [events.Key("shift+space", " ")]
        return [events.Key(textual_private.key_name(each), each) for each in press.text]
    name = name or (textual_private.key_name(chr(press.code)) if is_a_character else "")
    if not name or (name.startswith(("left_", "right_", "iso_")) and not is_a_character):
        return []  # a modifier by itself
    is_shift_idle = name == "backspace"
    return [_key([each for each in press.modifiers if each != "shift" or not is_shift_idle], name)]


def _key(modifiers: list[str], name: str) -> events.Key:
    *more, name = name.split("+")
    return events.Key("+".join([*sorted({*modifiers, *more}), name]), None)
