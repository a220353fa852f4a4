"""What could complete the word before the cursor, and the menu that shows it."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from claude_tui.render.lines import BLANK, Line, Span, cells, clipped, safe_spans
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.ui.actions import Action
from claude_tui.ui.widgets.line_canvas import Canvas, spread

MOST = 8
_LONGEST_LABEL = 1000
_WIDEST_COLUMN = 44


class Completion(NamedTuple):
    text: str  # takes the place of the word. Empty for a row that only says something
    label: str
    detail: str = ""
    letters: tuple[int, ...] = ()  # the places in the label that matched
    source: AttachmentSource | None = None  # what choosing it attaches
    is_open: bool = False  # more can follow, as after a folder
    is_whole: bool = False  # the word names it as it stands, and it is one file


def is_a_command_so_far(draft: str) -> bool:
    return bool(re.fullmatch(r"/[^\s/]*", draft))


def commands(draft: str, available: Sequence[Action]) -> list[Completion]:
    matching = [action for action in available if draft[1:] in action.slash]
    matching.sort(key=lambda action: (action.slash != draft, not action.slash.startswith(draft)))
    return [
        Completion(
            f"{action.slash} " if action.argument else action.slash,
            f"{action.slash} {action.argument}",
            action.title,
        )
        for action in matching
    ]


class Menu(Canvas):
    DEFAULT_CSS = "Menu { height: 0; }"

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Completion] = []
        self._at = self._rows = 0
        self._has_moved = False

    @property
    def chosen(self) -> Completion | None:
        return self.entries[self._at] if self.entries and self.entries[self._at].text else None

    def show(self, entries: list[Completion], *, keep_place: bool = False) -> None:
        """It does not shrink until it closes, since each new height lays the whole screen out again."""
        chosen = self.chosen if keep_place and self._has_moved else None
        self.entries, self._has_moved = entries, bool(chosen)
        self._at = entries.index(chosen) if chosen in entries else 0
        self._set_rows(min(max(len(entries), self._rows), MOST, max(1, self.screen.size.height // 3)))

    def close(self) -> None:
        if self._rows:
            self.entries = []
            self._set_rows(0)

    def _set_rows(self, rows: int) -> None:
        if rows != self._rows:
            self.styles.height = self._rows = rows
        self.paint()

    def move(self, by: int) -> None:
        self._at, self._has_moved = (self._at + by) % sum(bool(each.text) for each in self.entries), True
        self.paint()

    def draw(self, width: int, height: int) -> list[Line]:
        first = max(0, self._at - height + 1)
        column = min(
            _WIDEST_COLUMN, max((cells(each.label) for each in self.entries if each.text), default=0)
        )
        rows = [
            _row(each, number == self._at, column, width)
            for number, each in enumerate(self.entries[first : first + height], first)
        ]
        return [BLANK] * (height - len(rows)) + rows


def _row(entry: Completion, is_chosen: bool, column: int, width: int) -> Line:
    if not entry.text:
        return Line(clipped([Span(f"  {one_line(entry.label)}", "muted")], width), fill="bar")
    label = _label(entry, is_chosen, width - 3)
    spans = [Span("› " if is_chosen else "  ", "marker"), *label]
    if entry.detail:
        spans += [Span(" " * (max(0, column - cells(entry.label)) + 2)), *safe_spans(entry.detail, "muted")]
    keys = "Enter attaches · Tab opens " if entry.is_open else "" if entry.is_whole else "Enter attaches "
    hint = [Span(keys, "muted")] if is_chosen and entry.source else []
    return spread(spans, hint, width, "user" if is_chosen else "bar")


def _label(entry: Completion, is_chosen: bool, width: int) -> list[Span]:
    """A path keeps its end, and its folders stand back."""
    label = one_line(entry.label, _LONGEST_LABEL, squeeze=False)
    if not entry.source:
        return [Span(label, "marker strong" if is_chosen else "")]
    name = label.rfind("/", 0, -1) + 1
    first = next(at for at in range(len(label) + 1) if cells(label[at:]) + bool(at) <= max(1, width))

    def style(at: int) -> str:
        return (
            "marker strong"
            if at in entry.letters
            else "muted"
            if at < name
            else "strong"
            if is_chosen
            else ""
        )

    runs = groupby(range(first, len(label)), style)
    spans = [Span("".join(label[at] for at in places), role) for role, places in runs]
    return [Span("…", "muted"), *spans] if first else spans
