"""Every action in one table. Key bindings, slash commands, the palette and the help all come from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from textual.binding import Binding, BindingType

Scope = Literal["anywhere", "prompt", "transcript", "chat", "compare"]

SCOPE_TITLES: dict[Scope, str] = {
    "prompt": "In the prompt",
    "anywhere": "Anywhere",
    "chat": "In a chat",
    "transcript": "In the transcript (Tab goes there)",
    "compare": "In a comparison",
}


@dataclass(frozen=True)
class Action:
    id: str  # its name in [keys], its function's name and, with dashes, its slash command
    scope: Scope
    module: str  # in ui/commands
    title: str
    keys: str = ""
    argument: str = ""  # what may follow the slash command

    @property
    def slash(self) -> str:
        return "/" + self.id.replace("_", "-")

    @property
    def is_command(self) -> bool:
        """False for mere movement and typing, which the palette and the slash list leave out."""
        return self.scope != "prompt" and self.module != "moving"


ACTIONS = {
    action.id: action
    for action in (
        Action("send", "prompt", "", "Send", "enter"),
        Action("newline", "prompt", "", "New line (or \\ then Enter)", "ctrl+j,shift+enter,alt+enter"),
        Action("undo", "prompt", "", "Undo typing", "ctrl+underscore"),
        Action("stop", "anywhere", "replies", "Stop the reply", "escape"),
        Action("retry", "anywhere", "replies", "Ask again, perhaps another model", "ctrl+r", "[MODEL]"),
        Action("new", "anywhere", "sessions", "New chat", "ctrl+n"),
        Action("sessions", "anywhere", "sessions", "Browse and search sessions", "ctrl+o", "[WORDS]"),
        Action("copy", "anywhere", "reading", "Copy the selection or the last reply", "ctrl+y"),
        Action("copy_code", "anywhere", "reading", "Copy the last code block"),
        Action("find", "anywhere", "reading", "Find in this chat", "ctrl+f", "[TEXT]"),
        Action("attach", "anywhere", "drafting", "Attach a file", "", "PATH"),
        Action("detach", "anywhere", "drafting", "Remove the draft's attachments"),
        Action("editor", "anywhere", "drafting", "Write the prompt in $EDITOR", "ctrl+g"),
        Action("export", "anywhere", "sessions", "Export this session", "", "[FORMAT]"),
        Action("export_all", "anywhere", "sessions", "Export every session", "", "[FORMAT]"),
        Action("import", "anywhere", "sessions", "Import sessions", "", "PATH"),
        Action("rename", "anywhere", "sessions", "Rename this session", "", "[TITLE]"),
        Action("pin", "anywhere", "sessions", "Pin or unpin this session"),
        Action("delete", "anywhere", "sessions", "Delete this session"),
        Action("restore", "anywhere", "sessions", "Bring back the session deleted last"),
        Action("usage", "anywhere", "program", "Show spend"),
        Action("theme", "anywhere", "program", "Choose a theme", "", "[NAME]"),
        Action("mouse", "anywhere", "program", "Hand the mouse to the terminal, or take it back"),
        Action("commands", "anywhere", "program", "List every command", "ctrl+p"),
        Action("help", "anywhere", "program", "Show the keys", "f1"),
        Action("suspend", "anywhere", "program", "Suspend to the shell", "ctrl+z"),
        Action("quit", "anywhere", "program", "Quit", "ctrl+q"),
        Action("interrupt", "anywhere", "moving", "Stop the reply; twice when idle, quit", "ctrl+c"),
        Action("page_up", "anywhere", "moving", "Scroll up a page", "pageup"),
        Action("page_down", "anywhere", "moving", "Scroll down a page", "pagedown"),
        Action("top", "anywhere", "moving", "Jump to the top", "ctrl+home"),
        Action("bottom", "anywhere", "moving", "Jump to the end and follow it", "ctrl+end"),
        Action("model", "chat", "settings", "Choose the model", "ctrl+l", "[MODEL]"),
        Action("settings", "chat", "settings", "Settings", "f2,ctrl+s"),
        Action("profile", "chat", "settings", "Choose the connection", "", "[NAME]"),
        Action("connect", "chat", "settings", "Add or change a connection", "", "[NAME]"),
        Action("doctor", "chat", "settings", "Check the connection"),
        Action("preset", "chat", "settings", "Apply a preset", "", "[NAME]"),
        Action("compare", "chat", "comparing", "Compare models side by side", "ctrl+t", "[TARGET...]"),
        Action("side_by_side", "chat", "comparing", "Reopen this session's comparison"),
        Action("continue", "chat", "replies", "Ask the model to go on"),
        Action("compact", "chat", "replies", "Summarise into a new branch", "", "[FOCUS]"),
        Action("count", "chat", "drafting", "Count the tokens of the next request"),
        Action("sidebar", "chat", "program", "Show or hide the sidebar", "f3"),
        Action("line_up", "transcript", "moving", "Scroll up", "up"),
        Action("line_down", "transcript", "moving", "Scroll down", "down"),
        Action("first", "transcript", "moving", "Jump to the top", "home,g"),
        Action("last", "transcript", "moving", "Jump to the end", "end,G"),
        Action("previous_message", "transcript", "moving", "Previous message", "k"),
        Action("next_message", "transcript", "moving", "Next message", "j"),
        Action(
            "previous_block", "transcript", "moving", "Previous code block or fold", "left_square_bracket"
        ),
        Action("next_block", "transcript", "moving", "Next code block or fold", "right_square_bracket"),
        Action("fold", "transcript", "moving", "Fold or unfold", "enter,space"),
        Action("copy_here", "transcript", "moving", "Copy the message or block", "c"),
        Action("save", "transcript", "reading", "Save the block or its generated files", "s"),
        Action("links", "transcript", "reading", "Open a link of the message", "o"),
        Action("edit", "transcript", "branches", "Edit the prompt, as a new branch", "e"),
        Action("regenerate", "transcript", "replies", "Regenerate with a model of your choice", "r"),
        Action("try_others", "transcript", "comparing", "Try the prompt on other models", "t"),
        Action("fork", "transcript", "branches", "Fork into a new session", "F"),
        Action("exclude", "transcript", "branches", "Leave a message or attachment out, or put it back", "X"),
        Action("previous_branch", "transcript", "branches", "Previous sibling", "left"),
        Action("next_branch", "transcript", "branches", "Next sibling", "right"),
        Action("pane", "compare", "comparing", "Go to the next pane", "ctrl+t", "[NUMBER]"),
        Action("winner", "compare", "comparing", "Go on as a chat with this pane", "f2,ctrl+s"),
        Action("zoom", "compare", "comparing", "Zoom this pane", "f3"),
        Action("diff", "compare", "comparing", "Show the difference between two replies", "f4"),
        Action("together", "compare", "comparing", "Scroll the panes together or apart", "ctrl+l"),
        Action("stop_pane", "compare", "comparing", "Stop this pane alone", "f8"),
    )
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


def bindings(*scopes: Scope) -> list[BindingType]:
    """An action without a key gets one that cannot be pressed, so that the keymap can give it a real one."""
    return [
        Binding(
            action.keys or f"unbound_{action.id}",
            f"app.perform({action.id!r})",
            action.title,
            show=False,
            priority=action.scope != "transcript" and action.id != "stop",  # ahead of the text area's own
            id=action.id,
        )
        for action in ACTIONS.values()
        if action.scope in scopes
    ]


def keys_of(action_id: str, keymap: Mapping[str, str]) -> list[str]:
    return [key.strip() for key in keymap.get(action_id, ACTIONS[action_id].keys).split(",") if key.strip()]


def key_label(key: str) -> str:
    if len(key) == 1:
        return key
    return "+".join(_KEY_NAMES.get(part, part.title()) for part in key.split("+"))


def available(screen_scope: Scope) -> list[Action]:
    """The commands of a chat or a comparison."""
    scopes = ("anywhere", "transcript", screen_scope)
    return [action for action in ACTIONS.values() if action.scope in scopes and action.is_command]
