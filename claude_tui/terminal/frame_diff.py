"""The least that must be written to turn what a terminal shows into the next frame.

It uses only what the VT102 had, and colours: moving the cursor, a scroll region, and inserting and deleting
lines. It never counts on a new line to have a colour. Every frame starts and ends with the plain pen.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import ne, or_
from typing import NamedTuple

from rich.color import ColorSystem
from rich.segment import Segment

from claude_tui.terminal.cells import DOUBTFUL, REST, Alphabet, CellStyle, Row, spliced

Patch = tuple[int, int, Iterable[Segment]]
"""Where it starts, as x and y, and what is there now. The same object must always hold the same."""

_CHANGES = re.compile(rb"\x01+(?:\x00{1,6}\x01+)*")  # a shorter gap costs less to write than to jump
_RUN_OF_A_PEN = re.compile(r"(.)\1*", re.DOTALL)
_PADDING = re.compile(r" {4,}")
_FEWEST_ROWS_TO_SCROLL = 3
_ROWS_KEPT = 600


class _Scroll(NamedTuple):
    top: int
    bottom: int  # the row after the region
    by: int  # upwards


class TerminalScreen:
    def __init__(self, colors: ColorSystem | None) -> None:
        self._colors = colors
        self._start_over(0, 0)

    def _start_over(self, width: int, height: int) -> None:
        self._alphabet = Alphabet(self._colors)
        self._known: dict[int, tuple[object, Row]] = {}  # by ID; holding each keeps its ID from being reused
        self._size = (width, height)
        self._wanted = [Row(" " * width, "\0" * width)] * height
        self._shown: list[Row | None] = [None] * height

    def forget(self) -> None:
        """Something else may have drawn on the terminal, so the next frame is written whole."""
        self._shown = [None] * len(self._shown)

    def frame(self, width: int, height: int, patches: Iterable[Patch], *, is_whole: bool = False) -> str:
        if (width, height) != self._size or (is_whole and self._alphabet.is_full):
            self._start_over(width, height)
        for x, y, segments in patches:
            if 0 <= y < height and 0 <= x < width:
                self._wanted[y] = spliced(self._wanted[y], x, self._row(segments))
        output = _Output(self._alphabet, width)
        if scroll := _best_scroll(self._shown, self._wanted):
            output.scroll(scroll)
            self._shown = _scrolled(self._shown, scroll)
        for y, (old, new) in enumerate(zip(self._shown, self._wanted, strict=True)):
            if old != new:
                output.change(y, old, new)
        self._shown = list(self._wanted)
        return output.finished()

    def _row(self, segments: Iterable[Segment]) -> Row:
        if id(segments) not in self._known:
            if len(self._known) > _ROWS_KEPT:
                self._known.clear()
            self._known[id(segments)] = (segments, self._alphabet.row(segments))
        return self._known[id(segments)][1]


def _best_scroll(shown: Sequence[Row | None], wanted: Sequence[Row]) -> _Scroll | None:
    changed = [(y, old, wanted[y]) for y, old in enumerate(shown) if old and old != wanted[y]]
    if len(changed) < _FEWEST_ROWS_TO_SCROLL:
        return None
    # A sidebar and a scroll bar stay where they are, so rows are told apart by the text between.
    third = len(wanted[0].text) // 3
    for band in (slice(third, -2), slice(0, third)):
        places: dict[str, list[int]] = {}
        for y, old, _ in changed:
            places.setdefault(old.text[band], []).append(y)
        moves = [
            (y, was)
            for y, old, new in changed
            if (text := new.text[band]).strip() and text != old.text[band]
            for was in places.get(text, ())
        ]
        if len(moves) < _FEWEST_ROWS_TO_SCROLL:
            continue
        by = Counter(was - y for y, was in moves).most_common(1)[0][0]
        rows = [row for move in moves if move[1] - move[0] == by for row in move]
        scroll = _Scroll(min(rows), max(rows) + 1, by)
        is_most = len(rows) > 1.5 * len(changed)  # each row that moved is in `rows` twice
        if is_most or _cost(_scrolled(shown, scroll), wanted, scroll) < _cost(shown, wanted, scroll):
            return scroll
    return None


def _scrolled(rows: Sequence[Row | None], scroll: _Scroll) -> list[Row | None]:
    top, bottom, by = scroll
    moved = (rows[y + by] if top <= y + by < bottom else None for y in range(top, bottom))
    return [*rows[:top], *moved, *rows[bottom:]]


def _cost(shown: Sequence[Row | None], wanted: Sequence[Row], scroll: _Scroll) -> int:
    """In cells."""
    pairs = zip(shown[scroll.top : scroll.bottom], wanted[scroll.top : scroll.bottom], strict=True)
    return sum(sum(map(ne, old.text, new.text)) if old else len(new.text) for old, new in pairs if old != new)


class _Output:
    def __init__(self, alphabet: Alphabet, width: int) -> None:
        self._alphabet, self._width = alphabet, width
        self._pieces: list[str] = []
        self._pen = CellStyle()
        self._x: int | None = None  # None where terminals may disagree
        self._y: int | None = None

    def scroll(self, scroll: _Scroll) -> None:
        """By deleting or inserting lines, which no terminal adds to its scrollback."""
        top, bottom, by = scroll
        self._pieces.append(
            f"\x1b[{top + 1};{bottom}r\x1b[{top + 1}H\x1b[{abs(by)}{'M' if by > 0 else 'L'}\x1b[r"
        )

    def change(self, y: int, old: Row | None, new: Row) -> None:
        if DOUBTFUL.search(new.text):
            self._write_doubtful(y, new)
        elif old is None or DOUBTFUL.search(old.text):
            self._write(y, new, 0, self._width)
        else:
            for start, end in _differences(old, new):
                self._write(y, new, start, end)

    def finished(self) -> str:
        self._use(CellStyle())
        return "".join(self._pieces)

    def _write_doubtful(self, y: int, row: Row) -> None:
        """Blanked first, in case it comes out shorter; and put right after each gap, in case it drifts."""
        self._write(y, Row(" " * self._width, row.pens), 0, self._width)
        starts = [0, *(gap.end() for gap in _PADDING.finditer(row.text))]
        for start, end in zip(starts, [*starts[1:], self._width], strict=True):
            self._x = None
            self._write(y, row, start, end)
        self._x = None

    def _write(self, y: int, row: Row, start: int, end: int) -> None:
        if start == end:
            return
        self._move(start, y)
        for run in _RUN_OF_A_PEN.finditer(row.pens, start, end):
            self._use(self._alphabet.pens[ord(run[1])])
            text = row.text[run.start() : run.end()]
            self._pieces.append(
                text if text.isascii() and REST not in text else text.translate(self._alphabet.graphemes)
            )
        self._x, self._y = end if end < self._width else None, y

    def _move(self, x: int, y: int) -> None:
        if self._y == y and self._x is not None and x >= self._x:
            self._pieces.append(f"\x1b[{x - self._x}C" if x > self._x else "")
        elif self._y == y - 1 and x <= 1:
            self._pieces.append("\r\n\x1b[C" if x else "\r\n")
        else:
            self._pieces.append(f"\x1b[{y + 1};{x + 1}H" if x else f"\x1b[{y + 1}H")

    def _use(self, pen: CellStyle) -> None:
        self._pieces.append(_pen_change(self._pen, pen))
        self._pen = pen


def _differences(old: Row, new: Row) -> Iterator[tuple[int, int]]:
    """From the start of a character to the end of one."""
    differs = map(ne, old.text, new.text)
    mask = bytes(differs if old.pens == new.pens else map(or_, differs, map(ne, old.pens, new.pens)))
    for found in _CHANGES.finditer(mask):
        start, end = found.span()
        yield start - new.text.startswith(REST, start), end + new.text.startswith(REST, end)


@lru_cache(1024)
def _pen_change(old: CellStyle, new: CellStyle) -> str:
    if old == new:
        return ""
    if new == CellStyle():
        return "\x1b[m"
    off = {"22" if code in "12" else f"2{code}" for code in old.attributes if code not in new.attributes}
    still_on = [code for code in old.attributes if not ("22" in off and code in "12")]  # 22 ends bold and dim
    on = [code for code in new.attributes if code not in still_on]
    colors = [after for before, after in zip(old[1:], new[1:], strict=True) if after != before]
    return f"\x1b[{';'.join([*sorted(off), *on, *map(str, colors)])}m"
