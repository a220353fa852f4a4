"""Describes the actions that the user can run, and works out which keys are bound to each."""

import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from textual.binding import Binding

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.config.settings import Settings
from claude_tui.render.lines import Line, Span, clip_to_width
from claude_tui.terminal.key_encodings import to_us_layout
from claude_tui.ui.textual_private import key_name

Scope = Literal[
    "anywhere", "prompt", "editing", "transcript", "chat", "compare", "browser", "eval", "replies"
]

SCOPE_TITLES: dict[Scope, str] = {
    "prompt": "In the prompt",
    "anywhere": "Anywhere",
    "chat": "In a chat",
    "transcript": "In the transcript (press Tab to get there)",
    "compare": "In a comparison",
    "editing": "Editing the prompt",
    "browser": "In the list of chats",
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
    "backslash": "\\",
    "up": "↑",
    "down": "↓",
    "left": "←",
    "right": "→",
}
_KEY = re.compile(r"((ctrl|shift|alt|super|meta)\+)*(\w+|[^\s\w])")
# A Mac needs Fn for a function key, and its terminals do not treat Option as Alt unless they are set up to.
_AWKWARD_ON_A_MAC = re.compile(r"f\d+|alt\+.*")
_EXCLUSIVE_SCOPES = ({"chat", "compare"}, {"prompt", "transcript"}, {"editing", "transcript"})
APP_WIDE_ACTIONS = ("quit", "repaint")  # The keys of these work on every screen and in every dialog.
_SEPARATE_SCREENS = {"browser", "eval", "replies"}  # The keys of a chat do not apply on these.


@dataclass(frozen=True)
class Action:
    """Something that the user can do with a key or a slash command."""

    id: str  # The name under [keys] in the settings. With dashes, it is also the slash command.
    scope: Scope
    title: str
    keys: str = ""
    argument: str = ""  # A description of what may follow the slash command.
    takes_several_lines: bool = False  # True if the text after the slash command may contain line breaks.
    aliases: str = ""  # Other names for the slash command, separated by spaces.
    synonyms: str = ""  # Other words that find the action in the command palette and the help.
    has_slash_command: bool = True  # False for movement and typing keys, which have no slash command.
    # If True, the action gives up a default key that the user has bound to something else. Its keys are newer
    # than some settings files, which may already use them.
    yields_to_user_keys: bool = False
    # The capability that the chat must have. Without it, the action fails and the palette says why.
    required_capability: Capability | None = None

    @property
    def slash(self) -> str:
        """The slash command for this action: a slash, then the ID with dashes in place of underscores."""
        return "/" + self.id.replace("_", "-")

    def why_unsupported(self, conversation: Conversation) -> str | None:
        """Return the reason why this action cannot be used in the chat, or None if it can."""
        return conversation.why_unsupported(self.required_capability) if self.required_capability else None

    @property
    def slash_names(self) -> list[str]:
        """Every name that runs this action as a slash command, with the main name first."""
        return [self.slash, *(f"/{alias}" for alias in self.aliases.split())]

    @property
    def keywords(self) -> str:
        """The words, apart from its title, by which a search finds this action."""
        return f"{self.id} {self.aliases} {self.synonyms}"


@dataclass(frozen=True)
class ScreenAction(Action):
    """An action that is handled by a method of one screen, such as the session browser or an eval screen."""

    has_slash_command: bool = False
    call: str = ""  # The screen's `action_` method with its arguments, as Textual writes it in a binding.


class Keymap:
    """The keyboard shortcuts of all actions. The user's settings can override the default shortcuts."""

    def __init__(self, actions: Iterable[Action], settings: Settings) -> None:
        """Apply the [keys] table of the settings to the actions.

        Raise `UsageError`, naming the line of the settings file, for an unknown action, an invalid key or a
        key that is bound twice.
        """
        self.actions = {action.id: action for action in actions}
        self._user_keys = {
            action_id: self._parse_user_keys(action_id, settings) for action_id in settings.keys
        }
        for action_id in self._user_keys:
            self._check_for_conflict(self.actions[action_id], settings)

    def keys_of(self, action_id: str) -> list[str]:
        """Return the keys that are bound to an action: the user's own if set, or else the defaults."""
        action = self.actions[action_id]
        if action_id in self._user_keys:
            return self._user_keys[action_id]
        default_keys = _split_keys(action.keys)
        if not action.yields_to_user_keys:
            return default_keys
        taken = {
            key
            for other_id, keys in self._user_keys.items()
            if {action_id, other_id} & {*APP_WIDE_ACTIONS}
            or _can_be_active_together(action.scope, self.actions[other_id].scope)
            for key in keys
        }
        return [key for key in default_keys if key not in taken]

    def label(self, action_id: str) -> str:
        """Return the key to show for an action, such as "Ctrl+N", or "" if the action has no key.

        On a Mac, this prefers a key that works without Fn or a change to the terminal's settings.
        """
        keys = self.keys_of(action_id)
        if sys.platform == "darwin":
            keys = sorted(keys, key=lambda key: bool(_AWKWARD_ON_A_MAC.fullmatch(key)))
        return key_label(next(iter(keys), ""))

    def key_or_command(self, action_id: str) -> str:
        """Return the key to show for an action, or else its slash command, or "" if it has neither."""
        action = self.actions[action_id]
        return self.label(action_id) or (action.slash if action.has_slash_command else "")

    def hints(self, descriptions: Mapping[str, str]) -> list[Span]:
        """Return styled key hints, such as "Esc stop".

        `descriptions` maps each action ID to its hint text.
        """
        spans = []
        for action_id, description in descriptions.items():
            spans += [
                Span(self.key_or_command(action_id), "marker"),
                Span(f" {description}", "muted"),
                Span("  "),
            ]
        return spans[:-1]

    def footer(self, descriptions: Mapping[str, str], width: int) -> list[Line]:
        """Return a one-line bar of keyboard hints, such as "^N new chat", cut to `width` columns.

        `descriptions` maps an action ID to the text that follows the action's shortcut. An entry may use a
        literal label such as "Enter" instead of an ID. To give several actions one hint, join their IDs with
        spaces.
        """
        spans = []
        for ids, description in descriptions.items():
            labels = [self.label(name) if name in self.actions else name for name in ids.split()]
            label = " ".join(labels).replace("← →", "←→").replace("Ctrl+", "^").strip()
            if label:
                spans += [Span(f" {label} ", "marker"), Span(f"{description} ", "muted")]
        return [Line(clip_to_width(spans, width), fill="bar")]

    def available_commands(self, screen_scope: Scope) -> list[Action]:
        """Return the actions that can be run as slash commands on one screen.

        `screen_scope` says which screen: the chat screen or the comparison screen.
        """
        scopes = ("anywhere", "transcript", screen_scope)
        return [
            action for action in self.actions.values() if action.scope in scopes and action.has_slash_command
        ]

    def bindings(self, *scopes: Scope) -> list[Binding]:
        """Return the Textual bindings of the actions in `scopes` (parts of the app, such as "chat")."""
        return [
            self.binding(action)
            for action in self.actions.values()
            if action.scope in scopes and self.keys_of(action.id)
        ]

    def binding(self, action: Action) -> Binding:
        """Return the Textual binding that runs `action` when one of its keys is pressed."""
        keys = ",".join(self.keys_of(action.id))
        if isinstance(action, ScreenAction):
            overrides_search_box = action.scope == "browser" and action.call != "dismiss"
            return Binding(keys, action.call, action.title, show=False, priority=overrides_search_box)
        overrides_text_area = action.scope != "transcript" and action.id != "stop"
        return Binding(
            keys, f"app.perform({action.id!r})", action.title, show=False, priority=overrides_text_area
        )

    def _parse_user_keys(self, action_id: str, settings: Settings) -> list[str]:
        """Validate and return the keys that the user's settings bind to an action."""
        if action_id not in self.actions:
            raise settings.file.unknown_key_error(("keys", action_id), list(self.actions))
        names = [key if len(key) == 1 else key.lower() for key in _split_keys(settings.keys[action_id])]
        if not all(map(_KEY.fullmatch, names)):
            raise settings.file.error_at(
                ("keys", action_id), f'{action_id} must be a list of keys, such as "ctrl+n,f5".'
            )
        return [_to_us_layout(name) for name in names]

    def _check_for_conflict(self, action: Action, settings: Settings) -> None:
        """Raise an error if `action` shares a key with another action that can be active at the same time."""
        for other in self.actions.values():
            shared = set(self.keys_of(action.id)) & set(self.keys_of(other.id))
            if shared and other is not action and _can_be_active_together(action.scope, other.scope):
                message = f"{min(shared)} is already bound to {other.id}."
                raise settings.file.error_at(
                    ("keys", action.id),
                    message,
                    f'Give {other.id} another key, or unbind it with {other.id} = "".',
                )


def _can_be_active_together(first: Scope, second: Scope) -> bool:
    scopes = {first, second}
    return first == second or not (scopes in _EXCLUSIVE_SCOPES or scopes & _SEPARATE_SCREENS)


def _to_us_layout(key: str) -> str:
    """Replace a non-Latin letter in a key name with the key at the same position on a US keyboard.

    For example, the Russian "ctrl+т" becomes "ctrl+n". Key presses reach the app under their US names, so a
    binding has to use the US name too.
    """
    modifiers, plus, last = key.rpartition("+")
    us_key = to_us_layout(last)
    if us_key != last and len(last) == 1:
        return modifiers + plus + key_name(us_key)
    return key


def _split_keys(keys: str) -> list[str]:
    return [key.strip() for key in keys.split(",") if key.strip()]


def key_label(key: str) -> str:
    """Return the display name of a key, such as "Ctrl+N" for "ctrl+n"."""
    if len(key) == 1:
        return key
    return "+".join(_KEY_NAMES.get(part, part.title()) for part in key.split("+"))
