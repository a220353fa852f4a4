"""A list to choose from, narrowed by fuzzy typing."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from textual.app import ComposeResult
from textual.binding import Binding
from textual.content import Content
from textual.dom import DOMNode
from textual.widgets import Input, OptionList, Static
from textual.widgets.option_list import Option

from claude_tui.render.lines import Span, cells
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import Dialog
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import rich_text
from claude_tui.ui.workers import show_dialog

_MOST_ROWS = 20


class Entry(NamedTuple):
    value: str
    label: str
    detail: str = ""
    disabled: bool = False


def rank(typed: str, entry: Entry) -> int | None:
    """Lower is better; None if the typed letters do not come in that order."""
    wanted, label = typed.lower().strip(), entry.label.lower()
    text = f"{label} {entry.value.lower()}"
    if wanted in (label, entry.value.lower()) or label.startswith(wanted):
        return 0 if wanted in (label, entry.value.lower()) else 1
    if all(word in text for word in wanted.split()):
        return 2
    letters = iter(text)
    return 3 if all(letter in letters for letter in re.sub(r"\s", "", wanted)) else None


class Picker(Dialog[str]):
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
        takes_typed: bool = False,
        preview: Callable[[str], None] | None = None,
    ) -> None:
        super().__init__(title, "↑↓ Enter chooses · Esc closes")
        self._entries, self._current, self._intro = entries, current, intro
        self._takes_typed, self._preview = takes_typed, preview
        self._shown: list[Entry] = []
        self._shown_for = ""
        self._input = Input(
            placeholder="Type to narrow, or type any ID" if takes_typed else "Type to narrow", compact=True
        )
        self._list = OptionList(markup=False)
        self._list.can_focus = False

    def compose(self) -> ComposeResult:
        with self.frame("-picker"):
            if self._intro:
                yield Static(Content(self._intro), classes="intro")
            yield self._input
            yield self._list

    def on_mount(self) -> None:
        self._fill()

    def on_resize(self) -> None:
        """As tall as the whole list needs, and steady while it narrows."""
        chrome = 9 if self._intro else 6
        self.query_one(".dialog").styles.height = chrome + min(
            len(self._entries) + self._takes_typed, _MOST_ROWS
        )

    def update(self, entries: Sequence[Entry]) -> None:
        if self._list.highlighted is not None and self._shown:
            self._current = self._shown[self._list.highlighted].value
        self._entries = entries
        if self.is_attached:
            self._fill(keep=True)

    def on_input_changed(self) -> None:
        if self._input.value != self._shown_for:
            self._fill()

    def _fill(self, keep: bool = False) -> None:
        self._shown_for = self._input.value
        typed = self._shown_for.strip()
        ranked = [(score, entry) for entry in self._entries if (score := rank(typed, entry)) is not None]
        self._shown = [entry for _, entry in sorted(ranked, key=lambda pair: (pair[1].disabled, pair[0]))]
        if self._takes_typed and typed and all(entry.value != typed for entry in self._shown):
            self._shown.append(Entry(typed, typed, "as typed"))
        labels = [one_line(entry.label, 70) for entry in self._shown]
        column, palette = min(48, max(map(cells, labels), default=0)), palette_of(self)
        rows = (
            (
                Span(f" {label}{' ' * (column - cells(label))}  "),
                Span(one_line(entry.detail, 300, squeeze=False), "muted"),
            )
            for label, entry in zip(labels, self._shown, strict=True)
        )
        options = [
            Option(rich_text(row, palette), disabled=e.disabled)
            for row, e in zip(rows, self._shown, strict=True)
        ]
        self._list.set_options(options or [Option(" Nothing matches.", disabled=True)])
        usable = [number for number, entry in enumerate(self._shown) if not entry.disabled]
        current = (n for n in usable if self._shown[n].value == self._current and (keep or not typed))
        self._list.highlighted = next(current, usable[0] if usable else None)

    async def action_move(self, action: str) -> None:
        await self._list.run_action(action)

    def on_input_submitted(self) -> None:
        self.on_input_changed()
        if self._list.highlighted is not None and self._shown:
            self.answer(self._shown[self._list.highlighted].value)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option_index < len(self._shown):
            self.answer(self._shown[event.option_index].value)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        if self._preview and self.is_active and event.option_index < len(self._shown):
            self._preview(self._shown[event.option_index].value)


async def choose(node: DOMNode, title: str, entries: Sequence[Entry]) -> str | None:
    """Asks only if there is more than one."""
    if len(entries) == 1:
        return entries[0].value
    return await show_dialog(node, Picker(title, entries))
