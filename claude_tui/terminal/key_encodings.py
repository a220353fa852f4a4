"""Convert the various terminal encodings of key presses and mouse reports to one form each."""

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
# In bit order. The lock keys use the bits after these.
_MODIFIERS = ("shift", "alt", "ctrl", "super", "hyper", "meta")
_RELEASE_EVENT = "3"
# The US key in the same position as each Russian, Ukrainian, Belarusian and Greek letter. This is for
# terminals that do not report a key's position.
_US_LAYOUT_KEYS = dict(
    zip(
        "йцукенгшщзхъфывапролджэячсмитьбюіїєўςερτυθιοπασδφγηξκλζχψωβνμ",
        "qwertyuiop[]asdfghjkl;'zxcvbnm,.s]'owertyuiopasdfghjklzxcvbnm",
        strict=True,
    )
)


class KeyPress(NamedTuple):
    """A key press, decoded from an escape sequence."""

    code: int  # A character's code point, or a special key's number in the protocol.
    ending: str  # The last character of the sequence, which is "u" for a character key.
    modifiers: tuple[str, ...]
    text: str  # The text that the key types.


def parse_key_press(sequence: str) -> KeyPress | None:
    """Convert a key's escape sequence to a `KeyPress`, or return None if the format is not recognized.

    Two formats are recognized: the kitty keyboard protocol and xterm's modifyOtherKeys. If the sequence
    reports the release of a key, the result's `code` is 0.
    """
    sequence = _WITH_ESCAPE_FOR_ALT.sub("\x1b[1;3\\1", _XTERM.sub("\x1b[\\2:\\2;\\1u", sequence))
    match = _KITTY.fullmatch(sequence)
    if not match:
        return None
    number, shifted, base, bits, event, typed, ending = match.groups("")
    if ending not in "u~" and number not in ("", "1"):  # This is an older form, such as ESC[5A for Ctrl+Up.
        return None
    if event == _RELEASE_EVENT:
        return KeyPress(0, ending, (), "")
    modifier_bits = max(1, int(bits or 1)) - 1
    modifiers = tuple(name for bit, name in enumerate(_MODIFIERS) if modifier_bits & 1 << bit)
    code = int(number or 1)
    text = "".join(map(_character, typed.split(":")))
    character = _character(number)
    if ending == "u" and character:
        if not text and modifiers in ((), ("shift",)) and not "\ue000" <= character <= "\uf8ff":
            text = character
            # A key's own code is never a capital, so a capital was composed with a dead key, as É is.
            if modifiers and not character.isupper():
                text = _character(shifted) or character.upper()
        if "shift" in modifiers and len(modifiers) > 1 and (_character(shifted) or character) in "_-":
            # Report the undo key in the same way as other terminals do: as "_" without Shift.
            code = ord("_")
            modifiers = modifiers[1:]
        elif not _is_latin(character):
            code = ord(_character(base) or to_us_layout(character))
        elif "A" <= character <= "Z" and not text:
            code = ord(character.lower())  # xterm reports a capital if Shift or Caps Lock is on.
    return KeyPress(code, ending, modifiers, text)


def to_us_layout(character: str) -> str:
    """Convert a Cyrillic or Greek letter to the character in the same position on a US keyboard.

    For example, "й" becomes "q". This lets shortcuts work in those keyboard layouts. Other characters are
    returned unchanged.
    """
    us_character = _US_LAYOUT_KEYS.get(character.lower(), character)
    return us_character.upper() if character.isupper() else us_character


def normalize_mouse_report(sequence: str) -> str | None:
    """Convert a mouse event's escape sequence to the modern (SGR) form, `ESC [ < button ; x ; y M`.

    Return None if the sequence is not a mouse event.
    """
    if len(sequence) == 6 and sequence.startswith("\x1b[M"):
        button, x, y = (ord(char) - 32 for char in sequence[3:])
    else:
        match = _MOUSE.fullmatch(sequence)
        if not match:
            return None
        if match[1]:
            return sequence
        button, x, y = int(match[2]) - 32, int(match[3]), int(match[4])
    is_release = button & 0b1100011 == 3  # The older formats do not say which button was released.
    return f"\x1b[<0;{x};{y}m" if is_release else f"\x1b[<{button};{x};{y}M"


def _is_latin(character: str) -> bool:
    # The kitty protocol puts its special keys in this private-use range.
    return character < "\u0370" or "\ue000" <= character <= "\uf8ff"


def _character(digits: str) -> str:
    """Return the character with this decimal code, or an empty string for a control or invalid code."""
    code = int(digits) if 0 < len(digits) <= 7 else 0
    is_control = code < 32 or 127 <= code < 160
    is_surrogate = 0xD800 <= code <= 0xDFFF
    if is_control or is_surrogate or code > sys.maxunicode:
        return ""
    return chr(code)
