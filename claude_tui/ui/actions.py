"""What an action is to the user, and the keys that this user has for each."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from textual.binding import Binding

from claude_tui.backends.backend_protocol import Capability
from claude_tui.config.settings import Settings
from claude_tui.render.lines import Line, Span, clipped
from claude_tui.terminal.key_encodings import place_of
from claude_tui.ui.textual_private import key_name

Scope = Literal[
    "anywhere", "prompt", "editing", "transcript", "chat", "compare", "browser", "eval", "replies"
]

SCOPE_TITLES: dict[Scope, str] = {
    "prompt": "In the prompt",
    "anywhere": "Anywhere",
    "chat": "In a chat",
    "transcript": "In the transcript (Tab goes there)",
    "compare": "In a comparison",
    "editing": "Editing the prompt",
    "browser": "In the session browser",
    "eval": "In an eval",
    "replies": "In an eval's replies",
}


_KEY_NAMES = {
    "escape": "Esc",
    "pageup": "PgUp",
    "pagedown": "PgDn",
    "left_square_bracket": "[",
    "right_square_bracket": "]",
    "underscore": "_",
    "up": "↑",
    "down": "↓",
    "left": "←",
    "right": "→",
}
_KEY = re.compile(r"((ctrl|shift|alt|super|meta)\+)*(\w+|[^\s\w])")
_NEVER_TOGETHER = ({"chat", "compare"}, {"prompt", "transcript"}, {"editing", "transcript"})
_SEPARATE_SCREENS = {"browser", "eval", "replies"}  # The keys of a chat do not apply on these.


@dataclass(frozen=True)
class Action:
    id: str  # its name in [keys] and, with dashes, its slash command
    scope: Scope
    title: str
    keys: str = ""
    argument: str = ""  # what may follow the slash command
    listed: bool = True  # False for mere movement and typing, which have no slash command
    gives_way: bool = False  # its keys are newer than some settings files, which may use them
    needs: Capability | None = None  # a chat that lacks it refuses, and the palette says why

    @property
    def slash(self) -> str:
        return "/" + self.id.replace("_", "-")


@dataclass(frozen=True)
class ScreenAction(Action):
    """An action that the session browser or an eval screen handles itself."""

    listed: bool = False
    call: str = ""  # The screen's `action_` method with its arguments, as Textual writes it in a binding.


class Keymap:
    def __init__(self, actions: Iterable[Action], settings: Settings) -> None:
        """Raises UsageProblem, with the line, for a fault under [keys]."""
        self.actions = {action.id: action for action in actions}
        self._own = {action_id: self._checked(action_id, settings) for action_id in settings.keys}
        for action_id in self._own:
            self._refuse_clash(self.actions[action_id], settings)

    def keys_of(self, action_id: str) -> list[str]:
        action = self.actions[action_id]
        taken = {key for keys in self._own.values() for key in keys} if action.gives_way else ()
        return self._own.get(action_id, [key for key in _split(action.keys) if key not in taken])

    def label(self, action_id: str) -> str:
        return key_label(next(iter(self.keys_of(action_id)), ""))

    def hints(self, words: Mapping[str, str]) -> list[Span]:
        spans = []
        for action_id, word in words.items():
            spans += [Span(self.label(action_id), "marker"), Span(f" {word}", "muted"), Span("  ")]
        return spans[:-1]

    def footer(self, words: Mapping[str, str], width: int) -> list[Line]:
        """Return a bar of hints. A key of `words` is an action's ID, several IDs, or the label itself."""
        spans = []
        for ids, word in words.items():
            labels = [self.label(each) if each in self.actions else each for each in ids.split()]
            if label := " ".join(labels).replace("← →", "←→").replace("Ctrl+", "^").strip():
                spans += [Span(f" {label} ", "marker"), Span(f"{word} ", "muted")]
        return [Line(clipped(spans, width), fill="bar")]

    def available(self, screen_scope: Scope) -> list[Action]:
        """The commands of a chat or a comparison."""
        scopes = ("anywhere", "transcript", screen_scope)
        return [action for action in self.actions.values() if action.scope in scopes and action.listed]

    def bindings(self, *scopes: Scope) -> list[Binding]:
        return [
            self.binding(action)
            for action in self.actions.values()
            if action.scope in scopes and self.keys_of(action.id)
        ]

    def binding(self, action: Action) -> Binding:
        keys = ",".join(self.keys_of(action.id))
        if isinstance(action, ScreenAction):
            ahead_of_the_search_box = action.scope == "browser" and action.call != "dismiss"
            return Binding(keys, action.call, action.title, show=False, priority=ahead_of_the_search_box)
        ahead_of_the_text_area = action.scope != "transcript" and action.id != "stop"
        return Binding(
            keys, f"app.perform({action.id!r})", action.title, show=False, priority=ahead_of_the_text_area
        )

    def _checked(self, action_id: str, settings: Settings) -> list[str]:
        if action_id not in self.actions:
            raise settings.file.unknown(("keys", action_id), list(self.actions))
        names = [key if len(key) == 1 else key.lower() for key in _split(settings.keys[action_id])]
        if not all(map(_KEY.fullmatch, names)):
            raise settings.file.fault(("keys", action_id), f'{action_id} must be keys such as "ctrl+n,f5".')
        return [_by_its_place(name) for name in names]

    def _refuse_clash(self, action: Action, settings: Settings) -> None:
        for other in self.actions.values():
            shared = set(self.keys_of(action.id)) & set(self.keys_of(other.id))
            if shared and other is not action and _can_be_active_together(action.scope, other.scope):
                message = f"{min(shared)} is already the key of {other.id}."
                raise settings.file.fault(
                    ("keys", action.id), message, f'Rebind that too, or set {other.id} = "".'
                )


def _can_be_active_together(first: Scope, second: Scope) -> bool:
    scopes = {first, second}
    return first == second or not (scopes in _NEVER_TOGETHER or scopes & _SEPARATE_SCREENS)


def _by_its_place(key: str) -> str:
    """A letter of a non-Latin layout arrives under the name of the US key in its place."""
    modifiers, plus, last = key.rpartition("+")
    return modifiers + plus + key_name(place_of(last)) if place_of(last) != last and len(last) == 1 else key


def _split(keys: str) -> list[str]:
    return [key.strip() for key in keys.split(",") if key.strip()]


def key_label(key: str) -> str:
    if len(key) == 1:
        return key
    return "+".join(_KEY_NAMES.get(part, part.title()) for part in key.split("+"))
