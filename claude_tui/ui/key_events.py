"""Telling typed text from keys, and a pasted line end from Enter."""

from collections import deque

from textual import events

from claude_tui.text import printable

BURST_SECONDS = 0.008  # keys this close together were not typed


class Key(events.Key):
    """Textual takes no space but the usual one for text, nor a joiner, nor what is newer than Python."""

    @property
    def is_printable(self) -> bool:
        return True


def as_typed(key: events.Key) -> events.Key:
    if (
        key.is_printable
        or not key.character
        or key.character < "\xa0"
        or printable(key.character) != key.character
    ):
        return key
    typed = Key(key.key, key.character)
    typed.time = key.time
    return typed


def is_modified_enter(key: str) -> bool:
    """xterm's and tmux's form, such as ESC[27;2;13~, comes out of Textual with a raw CR for a name."""
    return key.endswith("\r")


class KeyClock:
    """When recent keys arrived. Without bracketed paste, only timing tells a pasted line end from Enter."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=100_000)
        self._pasting_until = 0.0

    def pressed(self, at: float) -> None:
        self._times.append(at)

    def has_later(self, at: float) -> bool:
        return bool(self._times) and self._times[-1] > at

    def is_pasted(self, at: float) -> bool:
        """For an Enter that arrived `at`: did more follow at once, or does it end a pasted burst?"""
        previous = self._pasting_until
        while self._times and self._times[0] <= at:
            moment = self._times.popleft()
            if moment - previous < BURST_SECONDS:
                previous = max(previous, moment)
        pasted = previous >= at or bool(self._times and self._times[0] - at < BURST_SECONDS)
        self._pasting_until = at if pasted else 0.0
        return pasted
