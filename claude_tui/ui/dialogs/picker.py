"""A dialog with a list to choose from. Typing filters the list by fuzzy matching."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from textual.app import ComposeResult
from textual.binding import Binding
from textual.content import Content
from textual.dom import DOMNode
from textual.widgets import Input, OptionList, Static
from textual.widgets.option_list import Option

from claude_tui.render.lines import Span, cell_width
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import Dialog
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import rich_text
from claude_tui.ui.workers import show_dialog

_MAX_ROWS = 20


class Entry(NamedTuple):
    """One row in the list of a `Picker`."""

    value: str  # The picker's result if the user chooses this row.
    label: str
    detail: str = ""  # Dimmed text that follows the label.
    disabled: bool = False


def rank_match(typed: str, entry: Entry) -> int | None:
    """Return how well the typed text matches the entry (lower is better), or None if it does not match.

    For example, if the entry's label is "Claude Opus":

    - "claude opus" gives 0 (an exact match)
    - "cla" gives 1 (a prefix)
    - "opus claude" gives 2 (words in any order)
    - "cops" gives 3 (letters in order)
    """
    query = typed.lower().strip()
    label, value = entry.label.lower(), entry.value.lower()
    if query in (label, value):
        return 0
    if label.startswith(query):
        return 1
    text = f"{label} {value}"
    if all(word in text for word in query.split()):
        return 2
    letters = iter(text)  # Each `in` test consumes the iterator, so the letters must come in order.
    if all(letter in letters for letter in re.sub(r"\s", "", query)):
        return 3
    return None


class Picker(Dialog[str]):
    """A dialog with a list that the user can filter by typing. Its result is the chosen entry's value."""

    BINDINGS = [
        Binding(key, f"move({action!r})", priority=True)
        for key, action in {
            "up": "cursor_up",
            "down": "cursor_down",
            "pageup": "page_up",
            "pagedown": "page_down",
        }.items()
    ]

    def __init__(
        self,
        title: str,
        entries: Sequence[Entry],
        *,
        current: str | None = None,
        intro: str = "",
        allow_custom_value: bool = False,
        preview: Callable[[str], None] | None = None,
    ) -> None:
        """Create a picker that starts on the entry whose value is `current`.

        If `allow_custom_value` is true, the text that the user types is added to the list as an extra entry.
        `preview` is called with the value of each entry that the user highlights.
        """
        super().__init__(title, "↑↓ Enter chooses · Esc closes")
        self._entries = entries
        self._current_value = current
        self._intro = intro
        self._allow_custom_value = allow_custom_value
        self._preview = preview
        self._matches: list[Entry] = []
        self._filter_text = ""  # The input that `_matches` was computed for.
        placeholder = "Type to narrow, or type any ID" if allow_custom_value else "Type to narrow"
        self._input = Input(placeholder=placeholder, compact=True)
        self._list = OptionList(markup=False)
        self._list.can_focus = False

    def compose(self) -> ComposeResult:
        with self.make_frame("-picker"):
            if self._intro:
                yield Static(Content(self._intro), classes="intro")
            yield self._input
            yield self._list

    def on_mount(self) -> None:
        self._fill_list()

    def on_resize(self) -> None:
        """Size the dialog for the unfiltered list, so that its height does not change as the user types."""
        other_rows = 9 if self._intro else 6
        list_rows = min(len(self._entries) + self._allow_custom_value, _MAX_ROWS)
        self.query_one(".dialog").styles.height = other_rows + list_rows

    def update(self, entries: Sequence[Entry]) -> None:
        """Replace the entries, and keep the highlight on the same value if it is still in the list."""
        if self._list.highlighted is not None and self._matches:
            self._current_value = self._matches[self._list.highlighted].value
        self._entries = entries
        if self.is_attached:
            self._fill_list(keep_highlight=True)

    def on_input_changed(self) -> None:
        if self._input.value != self._filter_text:
            self._fill_list()

    def _fill_list(self, keep_highlight: bool = False) -> None:
        """Show the entries that match the typed text, best match first and disabled entries last.

        Normally, highlight the best match. If nothing is typed or `keep_highlight` is true, highlight the
        entry whose value is `self._current_value` instead, provided that it is listed and enabled.
        """
        self._filter_text = self._input.value
        typed = self._filter_text.strip()
        ranked = []
        for entry in self._entries:
            score = rank_match(typed, entry)
            if score is not None:
                ranked.append((score, entry))
        ranked.sort(key=lambda pair: (pair[1].disabled, pair[0]))
        self._matches = [entry for _, entry in ranked]
        if self._allow_custom_value and typed and all(entry.value != typed for entry in self._matches):
            self._matches.append(Entry(typed, typed, "as typed"))

        labels = [one_line(entry.label, 70) for entry in self._matches]
        label_width = min(48, max(map(cell_width, labels), default=0))
        palette = palette_of(self)
        options = []
        for label, entry in zip(labels, self._matches, strict=True):
            spans = (
                Span(f" {label}{' ' * (label_width - cell_width(label))}  "),
                Span(one_line(entry.detail, 300, squeeze=False), "muted"),
            )
            options.append(Option(rich_text(spans, palette), disabled=entry.disabled))
        self._list.set_options(options or [Option(" Nothing matches.", disabled=True)])

        enabled = [index for index, entry in enumerate(self._matches) if not entry.disabled]
        highlighted = enabled[0] if enabled else None
        if keep_highlight or not typed:
            current = (index for index in enabled if self._matches[index].value == self._current_value)
            highlighted = next(current, highlighted)
        self._list.highlighted = highlighted

    async def action_move(self, action: str) -> None:
        await self._list.run_action(action)

    def on_input_submitted(self) -> None:
        self.on_input_changed()
        if self._list.highlighted is not None and self._matches:
            self.close_with(self._matches[self._list.highlighted].value)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option_index < len(self._matches):
            self.close_with(self._matches[event.option_index].value)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        if self._preview and self.is_active and event.option_index < len(self._matches):
            self._preview(self._matches[event.option_index].value)


async def choose(node: DOMNode, title: str, entries: Sequence[Entry]) -> str | None:
    """Let the user choose an entry. Return its value, or None if the user cancels.

    If there is only one entry, return its value without showing a dialog.
    """
    if len(entries) == 1:
        return entries[0].value
    return await show_dialog(node, Picker(title, entries))
