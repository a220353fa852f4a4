"""A dialog with a list to choose from. Typing filters the list."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from textual.app import ComposeResult
from textual.binding import Binding
from textual.content import Content
from textual.dom import DOMNode
from textual.widgets import OptionList, Static
from textual.widgets.option_list import Option

from claude_tui.render.lines import Span, cell_width
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import Dialog
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import rich_text
from claude_tui.ui.widgets.text_input import TextInput
from claude_tui.ui.word_search import match_cost, required_words
from claude_tui.ui.workers import show_dialog

_MAX_ROWS = 20
_MAX_MATCHES = 100
_SECONDARY_COST = 4
_MAX_SECONDARY = 1_000


class Entry(NamedTuple):
    """One row in the list of a `Picker`."""

    value: str  # The picker's result if the user chooses this row.
    label: str
    detail: str = ""  # Dimmed text that follows the label.
    disabled: bool = False
    keywords: str | None = None  # Other words that find this row. If None, its value does.
    is_secondary: bool = False  # If True, the row is listed only in a search, and after equally good matches.


def rank_entries(typed: str, entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries that match the typed text, with the best matches first."""
    primary = [entry for entry in entries if not entry.is_secondary]
    if not typed:
        return sorted(primary, key=lambda entry: entry.disabled)
    # There may be thousands of secondary entries, so only the first ones that contain the words are ranked.
    needed = required_words(typed)
    secondary = (entry for entry in entries if entry.is_secondary and _contains_all(entry.label, needed))
    ranked = []
    for entry in [*primary, *islice(secondary, _MAX_SECONDARY)]:
        cost = match_cost(typed, entry.label, entry.value if entry.keywords is None else entry.keywords)
        if cost is not None:
            ranked.append((cost + _SECONDARY_COST * entry.is_secondary, entry))
    ranked.sort(key=lambda pair: (pair[0], pair[1].disabled))
    return [entry for _, entry in ranked[:_MAX_MATCHES]]


def _contains_all(label: str, words: Sequence[str]) -> bool:
    folded = label.casefold()
    return all(word in folded for word in words)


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
        placeholder: str = "",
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
        usual_placeholder = "Type to search, or type any ID" if allow_custom_value else "Type to search"
        self._input = TextInput(placeholder=placeholder or usual_placeholder)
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
        self._matches = rank_entries(typed, self._entries)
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
        self.on_input_changed()
        if not action.startswith("page"):
            await self._list.run_action(action)
        elif enabled := [index for index, entry in enumerate(self._matches) if not entry.disabled]:
            # Textual's own paging fails if the list has not been laid out yet.
            rows = max(1, self._list.size.height) * (1 if action == "page_down" else -1)
            wanted = (self._list.highlighted or 0) + rows
            self._list.highlighted = min(enabled, key=lambda index: abs(index - wanted))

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
