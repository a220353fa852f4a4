"""Keys and mouse reports in their several encodings, each brought to one form."""

import re
import sys
from typing import NamedTuple

_NUMBER = r"\d{0,7}"
_KITTY = re.compile(
    rf"\x1b\[({_NUMBER})(?::({_NUMBER}))?(?::({_NUMBER}))?(?:;({_NUMBER})(?::(\d))?)?(?:;([\d:]*))?([u~A-FHPQRS])"
)
_XTERM = re.compile(rf"\x1b\[27;({_NUMBER});({_NUMBER})~")
_WITH_ESCAPE_FOR_ALT = re.compile(r"\x1b\x1b[\[O]([A-D])")
_MOUSE = re.compile(r"\x1b\[(<?)(\d{1,3});(\d{1,5});(\d{1,5})([Mm])")
_MODIFIERS = ("shift", "alt", "ctrl", "super", "hyper", "meta")  # by bit; the locks come after
_RELEASE = "3"
# For terminals that do not say where a key is: Russian, Ukrainian, Belarusian and Greek.
_PLACES = dict(
    zip(
        "йцукенгшщзхъфывапролджэячсмитьбюіїєўςερτυθιοπασδφγηξκλζχψωβνμ",
        "qwertyuiop[]asdfghjkl;'zxcvbnm,.s]'owertyuiopasdfghjklzxcvbnm",
        strict=True,
    )
)


class KeyPress(NamedTuple):
    code: int  # a character's, or a key's number in the protocol
    ending: str  # "u" for a character
    modifiers: tuple[str, ...]
    text: str  # what it types


def press(sequence: str) -> KeyPress | None:
    """From the kitty protocol or xterm's modifyOtherKeys. A release has no code."""
    sequence = _WITH_ESCAPE_FOR_ALT.sub("\x1b[1;3\\1", _XTERM.sub("\x1b[\\2;\\1u", sequence))
    if not (found := _KITTY.fullmatch(sequence)):
        return None
    number, shifted, base, bits, event, typed, ending = found.groups("")
    if ending not in "u~" and number not in ("", "1"):  # an older form, such as ESC[5A for Ctrl+Up
        return None
    if event == _RELEASE:
        return KeyPress(0, ending, (), "")
    held = max(1, int(bits or 1)) - 1
    modifiers = tuple(name for bit, name in enumerate(_MODIFIERS) if held & 1 << bit)
    code, text = int(number or 1), "".join(map(_character, typed.split(":")))
    if ending == "u" and (own := _character(number)):
        if not text and modifiers in ((), ("shift",)) and not "\ue000" <= own <= "\uf8ff":
            text = (_character(shifted) or own.upper()) if modifiers else own
        if "shift" in modifiers and len(modifiers) > 1 and (_character(shifted) or own) in "_-":
            code, modifiers = ord("_"), modifiers[1:]  # undo's key, as other terminals name it
        elif not _is_latin(own):
            code = ord(_character(base) or place_of(own))
    return KeyPress(code, ending, modifiers, text)


def place_of(character: str) -> str:
    """The letter on the same key of a US keyboard, so that shortcuts work on any layout."""
    place = _PLACES.get(character.lower(), character)
    return place.upper() if character.isupper() else place


def mouse_report(sequence: str) -> str | None:
    """In the SGR form."""
    if len(sequence) == 6 and sequence.startswith("\x1b[M"):
        button, x, y = (ord(each) - 32 for each in sequence[3:])
    elif not (found := _MOUSE.fullmatch(sequence)):
        return None
    elif found[1]:
        return sequence
    else:
        button, x, y = int(found[2]) - 32, int(found[3]), int(found[4])
    is_release = button & 0b1100011 == 3  # the older forms do not say of which button
    return f"\x1b[<0;{x};{y}m" if is_release else f"\x1b[<{button};{x};{y}M"


def _is_latin(character: str) -> bool:
    return character < "\u0370" or "\ue000" <= character <= "\uf8ff"  # the protocol's own keys are there


def _character(digits: str) -> str:
    """Empty for a control code, and for what is no character."""
    code = int(digits) if 0 < len(digits) <= 7 else 0
    return (
        chr(code)
        if 32 <= code <= sys.maxunicode and not (127 <= code < 160 or 0xD800 <= code <= 0xDFFF)
        else ""
    )
