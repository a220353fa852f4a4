"""The keys that the chat screen suggests, on its start page and in the line above the input box."""

from collections.abc import Mapping

from claude_tui.chat.conversation import Conversation
from claude_tui.render.lines import Line, Span, width_of
from claude_tui.ui.actions import Keymap

# In these tables of key hints, each name is the ID of an action, or else the name of a key.
IN_PROMPT = {
    "Tab": "select messages",
    "help": "help",
    "copy": "copy",
    "reply_start": "reply start",
    "new": "new chat",
    "retry": "retry",
}
IN_TRANSCRIPT = {
    "previous_message next_message": "message",
    "previous_block next_block": "code block",
    "copy_here": "copy",
    "edit": "edit",
    "quote": "quote",
    "stop": "back",
    "regenerate": "retry",
    "fold": "expand",
    "save": "save",
}
WELCOME = {
    "model": "change the model",
    "system": "set a system prompt",
    "tools": "turn on web search or other tools",
    "@": "attach a file, a web page or a past chat",
    "sessions": "find an old chat",
    "compare": "compare models side by side",
    "newline": "start a new line",
    "Tab": "move into the chat, to copy or edit",
    "commands": "search all commands and settings",
}
WELCOME_WITHOUT_CONNECTION = {
    "connect": "set up a connection",
    "sessions": "find an old chat",
    "import": "import chats",
    "commands": "search all commands and settings",
}
IN_SIDEBAR = {"↑↓": "choose a chat", "Enter": "open", "stop": "back"}


def with_key_labels(
    keymap: Keymap, conversation: Conversation, hints: Mapping[str, str]
) -> list[tuple[str, str]]:
    """Return the key and the description of each hint, leaving out actions that the chat does not support."""
    labeled = []
    for name, description in hints.items():
        label = name
        if action := keymap.actions.get(name.split()[0]):
            if action.why_unsupported(conversation):
                continue
            label = " ".join(map(keymap.key_or_command, name.split())).strip()
        if label:
            labeled.append((label, description))
    return labeled


def hint_line(keymap: Keymap, conversation: Conversation, width: int, hints: Mapping[str, str]) -> Line:
    """Return a line with as many hints as fit, aligned right to set them apart from the chat above."""
    spans: list[Span] = []
    for label, description in with_key_labels(keymap, conversation, hints):
        hint = [Span(label, "marker"), Span(f" {description}  ", "muted")]
        if width_of([*spans, *hint]) <= width:
            spans += hint
    return Line((Span(" " * (width - width_of(spans))), *spans))
