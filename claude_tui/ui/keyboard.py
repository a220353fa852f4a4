"""The user's key bindings, and the ways in which terminals send Enter."""

import re
from collections import deque

from textual._ansi_sequences import ANSI_SEQUENCES_KEYS
from textual.keys import Keys

from claude_tui.config.settings import Settings
from claude_tui.ui.actions import ACTIONS, keys_of

BURST_SECONDS = 0.008  # keys this close together were not typed
_KEY = re.compile(r"((ctrl|shift|alt|super|meta)\+)*(\w+|[^\s\w])")


def teach_alt_enter() -> None:
    """Textual reads ESC CR as a plain Enter, which would send."""
    ANSI_SEQUENCES_KEYS["\x1b\r"] = (Keys.ControlJ,)  # type: ignore[index]


def is_modified_enter(key: str) -> bool:
    """xterm's and tmux's form, such as ESC[27;2;13~, comes out of Textual with a raw CR for a name."""
    return key.endswith("\r")


def checked_keymap(settings: Settings) -> dict[str, str]:
    keymap = {}
    for action_id, keys in settings.keys.items():
        if action_id not in ACTIONS:
            raise settings.file.unknown(("keys", action_id), list(ACTIONS))
        names = [key if len(key) == 1 else key.lower() for key in keys_of(action_id, {action_id: keys})]
        if not all(map(_KEY.fullmatch, names)):
            raise settings.file.fault(("keys", action_id), f'{action_id} must be keys such as "ctrl+n,f5".')
        keymap[action_id] = ",".join(names)
    for action_id in keymap:
        scope = ACTIONS[action_id].scope
        for other in ACTIONS.values():
            apart = {scope, other.scope} in ({"chat", "compare"}, {"prompt", "transcript"})
            shared = set(keys_of(action_id, keymap)) & set(keys_of(other.id, keymap))
            if shared and other.id != action_id and not apart:
                message = f"{min(shared)} is already the key of {other.id}."
                raise settings.file.fault(
                    ("keys", action_id), message, f'Rebind that too, or set {other.id} = "".'
                )
    return keymap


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
