"""The help dialog: one screen of everyday tasks, with a search and the full list of keys behind it."""

from collections.abc import Iterable

from textual.app import ComposeResult
from textual.binding import Binding
from textual.content import Content

from claude_tui.render.lines import BLANK, Line, Span, indent_lines, plain_lines
from claude_tui.ui.actions import SCOPE_TITLES, Action, Keymap, Scope, key_label
from claude_tui.ui.dialogs.basic import Dialog, Page
from claude_tui.ui.widgets.text_input import TextInput
from claude_tui.ui.word_search import match_cost

_KEY_WIDTH = 14
_SLASH_WIDTH = 17
_MIN_WIDTH_FOR_TWO_COLUMNS = 60
# Each entry is an action's ID, or else a key and what it does.
_EVERYDAY_TASKS: dict[Scope, tuple[str | tuple[str, str], ...]] = {
    "chat": (
        *("model", "system", "tools"),
        ("@", "Attach a file: type @ and part of its name"),
        *("copy", "copy_code", "rewind"),
        ("Tab", "Move into the chat, to read, copy or edit"),
        *("new", "sessions", "compare", "export", "usage", "commands", "newline", "quit"),
    ),
    "compare": (
        *("pane", "winner", "diff", "zoom", "together", "retry", "stop", "stop_pane"),
        ("Tab", "Move into the selected pane, to read or copy"),
        *("copy", "new", "export", "usage", "commands", "newline", "quit"),
    ),
}


class HelpDialog(Dialog[None]):
    """Shows the everyday tasks of a screen. Typing searches all keys and commands, and Tab lists them all."""

    AUTO_FOCUS = "TextInput"
    BINDINGS = [
        Binding("tab,shift+tab", "toggle_full_list", priority=True),
        *(Binding(key, f"scroll('scroll_{key}')", priority=True) for key in ("up", "down")),
        *(Binding(f"page{key}", f"scroll('page_{key}')", priority=True) for key in ("up", "down")),
    ]

    def __init__(self, keymap: Keymap, scope: Scope) -> None:
        super().__init__("Help", "Tab all keys · Esc closes")
        self._keymap = keymap
        self._scope = scope
        self._shows_full_list = False
        self._input = TextInput(placeholder="Type to search all keys and commands")
        self.page = Page(self._render_lines)
        self.page.can_focus = False

    def compose(self) -> ComposeResult:
        with self.make_frame("-help"):
            yield self._input
            yield self.page

    def on_input_changed(self) -> None:
        self.page.reload()
        self.page.scroll_home(animate=False)

    def action_toggle_full_list(self) -> None:
        self._shows_full_list = not self._shows_full_list
        hint = "↑↓ scroll · Tab everyday tasks" if self._shows_full_list else "Tab all keys"
        self.query_one(".dialog").border_subtitle = Content(f"{hint} · Esc closes")
        self._input.value = ""
        self.on_input_changed()

    async def action_scroll(self, action: str) -> None:
        await self.page.run_action(action)

    def _render_lines(self, width: int) -> list[Line]:
        if typed := self._input.value.strip():
            return _render_matches(self._keymap, typed, width)
        if self._shows_full_list:
            return _render_by_scope(self._keymap, self._keymap.actions.values(), width)
        lines: list[Line] = []
        for task in _EVERYDAY_TASKS[self._scope]:
            if isinstance(task, tuple):
                lines += _render_row(task[0], "", task[1], width)
            else:
                action = self._keymap.actions[task]
                lines += _render_row(self._keymap.label(task), _slash_of(action), action.title, width)
        return lines


def _render_matches(keymap: Keymap, typed: str, width: int) -> list[Line]:
    """Render the actions whose title, command or keys match the typed words, with the best match first."""
    costs = {}
    for action in keymap.actions.values():
        keys = " ".join(map(key_label, keymap.keys_of(action.id)))
        if (cost := match_cost(typed, action.title, f"{action.keywords} {keys}")) is not None:
            costs[action] = cost
    advice = f"{keymap.key_or_command('commands')} also searches the settings, tools and chats."
    if not costs:
        return plain_lines(f"No key or command matches. {advice}", width, "muted")
    return _render_by_scope(keymap, sorted(costs, key=costs.__getitem__), width)


def _render_by_scope(keymap: Keymap, actions: Iterable[Action], width: int) -> list[Line]:
    """Render the actions with all their keys, under headings that say where they apply."""
    lines_by_scope: dict[Scope, list[Line]] = {}
    for action in actions:
        main_key = keymap.label(action.id)
        others = [label for label in map(key_label, keymap.keys_of(action.id)) if label != main_key]
        others += action.slash_names[1:]
        text = f"{action.title} (also {', '.join(others)})" if others else action.title
        if main_key or action.has_slash_command:
            row = _render_row(main_key, _slash_of(action), text, width)
            lines_by_scope.setdefault(action.scope, []).extend(row)
    lines: list[Line] = []
    for scope, rows in lines_by_scope.items():
        lines += [*plain_lines(SCOPE_TITLES[scope], width, "h2"), *rows, BLANK]
    return [*lines, *plain_lines("You can change any key under [keys] in /settings-file.", width, "muted")]


def _slash_of(action: Action) -> str:
    return action.slash if action.has_slash_command else ""


def _render_row(key: str, slash: str, text: str, width: int) -> list[Line]:
    """Render one row of the help. A narrow page shows the slash command only if there is no key."""
    label = [Span((key or slash).ljust(_KEY_WIDTH), "marker")]
    if width >= _MIN_WIDTH_FOR_TWO_COLUMNS:
        label = [Span(key.ljust(_KEY_WIDTH), "marker"), Span(slash.ljust(_SLASH_WIDTH), "quote")]
    margin = sum(len(span.text) for span in label)
    return indent_lines(plain_lines(text, width - margin), tuple(label), (Span(" " * margin),))
