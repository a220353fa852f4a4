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
    """Return a printable copy of `key` if Textual wrongly treats its character as not printable.

    The no-break space is one such character. Any other key event is returned unchanged.
    """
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


class KeyClock:
    """Detects pasted text from the timing of key presses.

    Some terminals do not mark pasted text (they have no "bracketed paste" mode). In those terminals, a pasted
    line break looks like a press of Enter, except for its timing.
    """

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=100_000)
        self._pasting_until = 0.0

    def record_press(self, at: float) -> None:
        """Record that a key press arrived at time `at`."""
        self._times.append(at)

    def has_later_key(self, at: float) -> bool:
        """Return True if any key press was recorded after time `at`."""
        return bool(self._times) and self._times[-1] > at

    def is_pasted(self, at: float) -> bool:
        """Return True if the Enter key press at time `at` was really a line break in pasted text.

        Pasted text arrives as a rapid burst of key presses. Enter counts as pasted if it is inside such a
        burst or at its end.
        """
        previous = self._pasting_until
        while self._times and self._times[0] <= at:
            moment = self._times.popleft()
            if moment - previous < BURST_SECONDS:
                previous = max(previous, moment)
        pasted = previous >= at or bool(self._times and self._times[0] - at < BURST_SECONDS)
        self._pasting_until = at if pasted else 0.0
        return pasted
