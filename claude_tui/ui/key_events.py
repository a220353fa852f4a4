"""Distinguishes typed text from special keys, and a pasted line break from a press of Enter."""

from collections import deque

from textual import events

from claude_tui.text import printable

BURST_SECONDS = 0.008  # Keys that arrive this close together were pasted, not typed.


class Key(events.Key):
    """A key event that always counts as printable text.

    It is needed for characters that Textual's own key event does not treat as text: special spaces such as
    the no-break space, joiner characters, and characters that are newer than Python's Unicode tables."""

    @property
    def is_printable(self) -> bool:
        return True


def mark_printable_if_text(key: events.Key) -> events.Key:
    """Return the key event, marked as printable if it is a text character that Textual would ignore."""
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
    """Return True if the key name stands for Enter with a modifier, as xterm and tmux send it.

    Textual turns a sequence such as ESC[27;2;13~ into a key name that ends with a raw carriage return.
    """
    return key.endswith("\r")


class KeyClock:
    """Records when recent keys arrived, to detect pasted text.

    If the terminal has no bracketed paste mode, only timing distinguishes a pasted line break from Enter.
    """

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=100_000)
        self._pasting_until = 0.0

    def record_press(self, at: float) -> None:
        """Record that a key arrived at time `at`."""
        self._times.append(at)

    def has_later_key(self, at: float) -> bool:
        """Return True if another key has arrived after time `at`."""
        return bool(self._times) and self._times[-1] > at

    def is_pasted(self, at: float) -> bool:
        """Return True if the Enter key that arrived at time `at` was part of pasted text.

        Pasted keys arrive in a rapid burst. The Enter key counts as pasted if another key followed it
        immediately, or if it is the last key of such a burst."""
        previous = self._pasting_until
        while self._times and self._times[0] <= at:
            moment = self._times.popleft()
            if moment - previous < BURST_SECONDS:
                previous = max(previous, moment)
        pasted = previous >= at or bool(self._times and self._times[0] - at < BURST_SECONDS)
        self._pasting_until = at if pasted else 0.0
        return pasted
