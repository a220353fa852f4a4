"""Compute the least output that turns what a terminal shows into the next frame.

The output uses only colors and features of the VT102: cursor movement, a scroll region, and inserting and
deleting lines. It never assumes that a new line has a particular color. Every frame starts and ends with the
default style.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import ne, or_
from typing import NamedTuple

from rich.color import ColorSystem
from rich.segment import Segment

from claude_tui.terminal.cells import (
    CONTINUATION,
    EMOJI,
    UNCERTAIN_WIDTH,
    CellEncoder,
    CellStyle,
    Row,
    splice_row,
)

Patch = tuple[int, int, Iterable[Segment]]
"""New content for part of a row: the x and y where it starts, and its segments.

Segments are cached by object identity, so an object must not change after it has been passed.
"""

# Matches a run of changed cells. It includes short unchanged gaps, which take fewer bytes to rewrite than to
# skip.
_CHANGES = re.compile(rb"\x01+(?:\x00{1,6}\x01+)*")
_SAME_STYLE_RUN = re.compile(r"(.)\1*", re.DOTALL)
_PADDING = re.compile(r" {4,}")
_MIN_ROWS_TO_SCROLL = 3
_MAX_CACHED_ROWS = 600


class _Scroll(NamedTuple):
    """A vertical scroll of a range of rows."""

    top: int
    bottom: int  # The first row below the region.
    distance: int  # The number of rows to scroll up. Negative means down.


class TerminalScreen:
    """Remembers what the terminal shows, so that each frame needs to write only what has changed."""

    def __init__(self, colors: ColorSystem | None) -> None:
        self._colors = colors
        self._reset(0, 0)

    def _reset(self, width: int, height: int) -> None:
        self._encoder = CellEncoder(self._colors)
        # The key is the `id()` of the segments. Keeping the segments here stops that ID from being reused.
        self._row_cache: dict[int, tuple[object, Row]] = {}
        self._size = (width, height)
        self._wanted = [Row(" " * width, "\0" * width)] * height
        self._shown: list[Row | None] = [None] * height

    def invalidate(self) -> None:
        """Make the next frame redraw everything. Call this if something else may have drawn on screen."""
        self._shown = [None] * len(self._shown)

    def render_frame(
        self, width: int, height: int, patches: Iterable[Patch], *, is_whole: bool = False
    ) -> str:
        """Return the text and escape sequences that draw the changes in `patches` on the terminal.

        Each patch holds a column, a row, and the Rich segments to draw there. Pass `is_whole=True` if the
        patches cover the entire screen.
        """
        # A reset discards the screen's content, so full caches are reset only when the frame is whole.
        if (width, height) != self._size or (is_whole and self._encoder.is_full):
            self._reset(width, height)
        for x, y, segments in patches:
            if 0 <= y < height and 0 <= x < width:
                self._wanted[y] = splice_row(self._wanted[y], x, self._encode_row(segments))
        output = _FrameBuilder(self._encoder, width)
        if scroll := _best_scroll(self._shown, self._wanted):
            output.scroll(scroll)
            self._shown = _apply_scroll(self._shown, scroll)
        for y, (old, new) in enumerate(zip(self._shown, self._wanted, strict=True)):
            if old != new:
                output.update_row(y, old, new)
        self._shown = list(self._wanted)
        return output.finish()

    def _encode_row(self, segments: Iterable[Segment]) -> Row:
        if id(segments) not in self._row_cache:
            if len(self._row_cache) > _MAX_CACHED_ROWS:
                self._row_cache.clear()
            self._row_cache[id(segments)] = (segments, self._encoder.encode_row(segments))
        return self._row_cache[id(segments)][1]


def _best_scroll(shown: Sequence[Row | None], wanted: Sequence[Row]) -> _Scroll | None:
    """Return a scroll that makes the screen look more like `wanted`, or None if no scroll would help.

    `shown` holds the rows that are on screen now, with None for a row whose content is unknown. Rows that a
    scroll moves to the right position do not have to be written again.
    """
    changed = [(y, old, wanted[y]) for y, old in enumerate(shown) if old and old != wanted[y]]
    if len(changed) < _MIN_ROWS_TO_SCROLL:
        return None
    # A sidebar and a scroll bar do not scroll, so rows are identified by the text between them.
    third = len(wanted[0].text) // 3
    for band in (slice(third, -2), slice(0, third)):
        old_positions: dict[str, list[int]] = {}
        for y, old, _ in changed:
            old_positions.setdefault(old.text[band], []).append(y)
        moves = []  # Pairs of a row's new position and a position where the same text was before.
        for y, old, new in changed:
            text = new.text[band]
            if text.strip() and text != old.text[band]:
                for old_y in old_positions.get(text, ()):
                    moves.append((y, old_y))
        if len(moves) < _MIN_ROWS_TO_SCROLL:
            continue
        distance = Counter(old_y - y for y, old_y in moves).most_common(1)[0][0]
        rows = [row for move in moves if move[1] - move[0] == distance for row in move]
        scroll = _Scroll(min(rows), max(rows) + 1, distance)
        covers_most_changes = len(rows) > 1.5 * len(changed)  # Each row that moved is in `rows` twice.
        if covers_most_changes or _count_changed_cells(
            _apply_scroll(shown, scroll), wanted, scroll
        ) < _count_changed_cells(shown, wanted, scroll):
            return scroll
    return None


def _apply_scroll(rows: Sequence[Row | None], scroll: _Scroll) -> list[Row | None]:
    """Return the rows as they are after a scroll, with None for each row that the scroll exposes."""
    top, bottom, distance = scroll
    moved = (rows[y + distance] if top <= y + distance < bottom else None for y in range(top, bottom))
    return [*rows[:top], *moved, *rows[bottom:]]


def _count_changed_cells(shown: Sequence[Row | None], wanted: Sequence[Row], scroll: _Scroll) -> int:
    """Count the screen cells whose text differs between `shown` and `wanted`.

    `scroll` only gives the range of rows to compare. A None in `shown` is a row whose content is unknown, so
    every cell in that row counts as different.
    """
    pairs = zip(shown[scroll.top : scroll.bottom], wanted[scroll.top : scroll.bottom], strict=True)
    cells = 0
    for old, new in pairs:
        if old is None:
            cells += len(new.text)
        elif old != new:
            cells += sum(map(ne, old.text, new.text))
    return cells


class _FrameBuilder:
    """Builds the output for one frame, and keeps track of the cursor's position and the current style."""

    def __init__(self, encoder: CellEncoder, width: int) -> None:
        self._encoder, self._width = encoder, width
        self._pieces: list[str] = []
        self._style = CellStyle()
        self._x: int | None = None  # None if terminals may disagree about the cursor's column.
        self._y: int | None = None

    def scroll(self, scroll: _Scroll) -> None:
        """Scroll a range of rows by deleting or inserting lines.

        With an ordinary scroll command, some terminals would add the rows that leave the screen to their
        scrollback history.
        """
        top, bottom, distance = scroll
        command = "M" if distance > 0 else "L"  # These delete and insert lines, respectively.
        self._pieces.append(f"\x1b[{top + 1};{bottom}r\x1b[{top + 1}H\x1b[{abs(distance)}{command}\x1b[r")

    def update_row(self, y: int, old: Row | None, new: Row) -> None:
        """Write the changes that turn row `y` from `old` into `new`, or the whole row if `old` is None."""
        if UNCERTAIN_WIDTH.search(new.text):
            self._write_uncertain_row(y, new)
        elif old is None or UNCERTAIN_WIDTH.search(old.text):
            self._write(y, new, 0, self._width)
        else:
            for start, end in _changed_spans(old, new):
                self._write(y, new, start, end)

    def finish(self) -> str:
        self._set_style(CellStyle())
        return "".join(self._pieces)

    def _write_uncertain_row(self, y: int, row: Row) -> None:
        """Write a row that contains characters whose width differs between terminals.

        The row is cleared first, because the terminal may draw the text narrower than expected. The cursor
        may also end up in the wrong column, so its position is set again after each run of spaces.
        """
        self._write(y, Row(" " * self._width, row.styles), 0, self._width)
        starts = sorted({0, *(gap.end() for gap in _PADDING.finditer(row.text)), *self._ends_of_emoji(row)})
        for start, end in zip(starts, [*starts[1:], self._width], strict=True):
            self._x = None
            self._write(y, row, start, end)
        self._x = None

    def _ends_of_emoji(self, row: Row) -> Iterator[int]:
        """Yield the column after each emoji that consists of several code points.

        Some terminals draw its parts side by side, which would push the end of the row off the screen.
        """
        for cell in UNCERTAIN_WIDTH.finditer(row.text):
            grapheme = self._encoder.graphemes[ord(cell[0])]
            if len(grapheme) > 1 and re.fullmatch(EMOJI, grapheme):
                yield cell.end() + row.text.startswith(CONTINUATION, cell.end())

    def _write(self, y: int, row: Row, start: int, end: int) -> None:
        if start == end:
            return
        self._move_cursor(start, y)
        for run in _SAME_STYLE_RUN.finditer(row.styles, start, end):
            self._set_style(self._encoder.styles[ord(run[1])])
            text = row.text[run.start() : run.end()]
            if not text.isascii() or CONTINUATION in text:
                text = text.translate(self._encoder.graphemes)
            self._pieces.append(text)
        self._x = end if end < self._width else None
        self._y = y

    def _move_cursor(self, x: int, y: int) -> None:
        if self._y == y and self._x is not None and x >= self._x:
            self._pieces.append(f"\x1b[{x - self._x}C" if x > self._x else "")
        elif self._y == y - 1 and x <= 1:
            self._pieces.append("\r\n\x1b[C" if x else "\r\n")
        else:
            self._pieces.append(f"\x1b[{y + 1};{x + 1}H" if x else f"\x1b[{y + 1}H")

    def _set_style(self, style: CellStyle) -> None:
        self._pieces.append(_style_change(self._style, style))
        self._style = style


def _changed_spans(old: Row, new: Row) -> Iterator[tuple[int, int]]:
    """Yield the (start, end) column ranges in which two rows differ, never splitting a wide character."""
    differs = map(ne, old.text, new.text)
    if old.styles != new.styles:
        differs = map(or_, differs, map(ne, old.styles, new.styles))
    mask = bytes(differs)
    for match in _CHANGES.finditer(mask):
        start, end = match.span()
        yield start - new.text.startswith(CONTINUATION, start), end + new.text.startswith(CONTINUATION, end)


@lru_cache(1024)
def _style_change(old: CellStyle, new: CellStyle) -> str:
    """Return the escape sequence that switches the terminal from one style to another."""
    if old == new:
        return ""
    if new == CellStyle():
        return "\x1b[m"
    off = {"22" if code in "12" else f"2{code}" for code in old.attributes if code not in new.attributes}
    # Code 22 turns off both bold and dim.
    still_on = [code for code in old.attributes if not ("22" in off and code in "12")]
    on = [code for code in new.attributes if code not in still_on]
    colors = [after for before, after in zip(old[1:], new[1:], strict=True) if after != before]
    return f"\x1b[{';'.join([*sorted(off), *on, *map(str, colors)])}m"
