"""Completions for the word before the cursor, and the menu that shows them."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from claude_tui.render.lines import BLANK, Line, Span, cell_width, clip_to_width, safe_spans
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.ui.actions import Action
from claude_tui.ui.widgets.line_canvas import Canvas, align_left_and_right

MAX_MENU_ROWS = 8
_MAX_LABEL_LENGTH = 1000
_MAX_LABEL_COLUMN_WIDTH = 44


class Completion(NamedTuple):
    """One entry of the completion menu."""

    text: str  # The text that replaces the word. Empty for a row that only shows information.
    label: str
    detail: str = ""
    matched_indexes: tuple[int, ...] = ()  # The indexes of the label's characters that matched.
    source: AttachmentSource | None = None  # What is attached when the user chooses this entry.
    can_continue: bool = False  # True if more text can follow, as it can after a folder name.
    is_exact_match: bool = False  # True if the typed word already names exactly this one file.


def is_partial_command(draft: str) -> bool:
    """Return True if the text is only the start of a slash command, with no argument yet."""
    return bool(re.fullmatch(r"/[^\s/]*", draft))


def command_completions(draft: str, available: Sequence[Action]) -> list[Completion]:
    """Return completions for the slash commands whose name, alias or second word starts as typed.

    An exact match comes first, followed by the commands that start with the text. Commands that match
    equally well keep their order in `available`.
    """

    def rank(name: str) -> tuple[bool, bool]:
        return name != draft, not name.startswith(draft)

    matches = []
    for action in available:
        names = [name for name in action.slash_names if name.startswith(draft)]
        if f"-{draft[1:]}" in action.slash:
            names.append(action.slash)
        if names:
            matches.append((min(names, key=rank), action))
    matches.sort(key=lambda match: rank(match[0]))
    return [
        Completion(f"{name} " if action.argument else name, f"{name} {action.argument}", action.title)
        for name, action in matches
    ]


class Menu(Canvas):
    """The list of completions that opens above the prompt box."""

    DEFAULT_CSS = "Menu { height: 0; }"

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Completion] = []
        self._highlighted_index = self._row_count = 0
        self._has_moved = False

    @property
    def highlighted_entry(self) -> Completion | None:
        """The highlighted entry, or None if the menu is empty or that entry has no text to insert."""
        return (
            self.entries[self._highlighted_index]
            if self.entries and self.entries[self._highlighted_index].text
            else None
        )

    def show(self, entries: list[Completion], *, keep_place: bool = False) -> None:
        """Display `entries` in the menu, and highlight the first one.

        If `keep_place` is true and the user has moved the highlight, it stays on that entry if possible.
        """
        chosen = self.highlighted_entry if keep_place and self._has_moved else None
        self.entries = entries
        self._has_moved = bool(chosen)
        self._highlighted_index = entries.index(chosen) if chosen in entries else 0
        # An open menu never shrinks, because each change of height makes Textual lay out the whole screen
        # again.
        wanted_rows = max(len(entries), self._row_count)
        third_of_screen = max(1, self.screen.size.height // 3)
        self._set_row_count(min(wanted_rows, MAX_MENU_ROWS, third_of_screen))

    def close(self) -> None:
        if self._row_count:
            self.entries = []
            self._set_row_count(0)

    def _set_row_count(self, rows: int) -> None:
        if rows != self._row_count:
            self.styles.height = self._row_count = rows
        self.paint()

    def move(self, by: int) -> None:
        """Move the highlight `by` entries down (up if negative), wrapping around at the ends."""
        selectable_count = sum(bool(entry.text) for entry in self.entries)
        self._highlighted_index = (self._highlighted_index + by) % selectable_count
        self._has_moved = True
        self.paint()

    def draw(self, width: int, height: int) -> list[Line]:
        first = max(0, self._highlighted_index - height + 1)
        widest_label = max((cell_width(entry.label) for entry in self.entries if entry.text), default=0)
        label_width = min(_MAX_LABEL_COLUMN_WIDTH, widest_label)
        rows = [
            _entry_line(entry, number == self._highlighted_index, label_width, width)
            for number, entry in enumerate(self.entries[first : first + height], first)
        ]
        return [BLANK] * (height - len(rows)) + rows


def _entry_line(entry: Completion, is_chosen: bool, label_width: int, width: int) -> Line:
    if not entry.text:
        return Line(clip_to_width([Span(f"  {one_line(entry.label)}", "muted")], width), fill="bar")
    label = _label_spans(entry, is_chosen, width - 3)
    pointer, fill = ("› ", "user") if is_chosen else ("  ", "bar")
    spans = [Span(pointer, "marker"), *label]
    if entry.detail:
        spans += [
            Span(" " * (max(0, label_width - cell_width(entry.label)) + 2)),
            *safe_spans(entry.detail, "muted"),
        ]
    if entry.can_continue:
        keys = "Enter attaches · Tab opens "
    elif entry.is_exact_match:
        keys = ""
    else:
        keys = "Enter attaches "
    hint = [Span(keys, "muted")] if is_chosen and entry.source else []
    return align_left_and_right(spans, hint, width, fill)


def _label_spans(entry: Completion, is_chosen: bool, width: int) -> list[Span]:
    """Return the styled label of a menu entry.

    A path that is too long is cut at the start, so that the file name stays visible. Its folders are dimmed.
    """
    label = one_line(entry.label, _MAX_LABEL_LENGTH, squeeze=False)
    if not entry.source:
        return [Span(label, "marker strong" if is_chosen else "")]
    name_start = label.rfind("/", 0, -1) + 1
    first_visible = next(
        index for index in range(len(label) + 1) if cell_width(label[index:]) + bool(index) <= max(1, width)
    )

    def style(index: int) -> str:
        if index in entry.matched_indexes:
            return "marker strong"
        if index < name_start:
            return "muted"
        return "strong" if is_chosen else ""

    runs = groupby(range(first_visible, len(label)), style)
    spans = [Span("".join(label[index] for index in indexes), role) for role, indexes in runs]
    return [Span("…", "muted"), *spans] if first_visible else spans
