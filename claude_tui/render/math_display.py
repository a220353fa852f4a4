"""A formula in two dimensions."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from claude_tui.markdown.math import latex, symbols
from claude_tui.markdown.math.formula_tree import (
    Accent,
    Atom,
    Boxed,
    Braced,
    Fenced,
    Fraction,
    Grid,
    Group,
    Root,
    Scripts,
    Tree,
    kind_of,
)
from claude_tui.render.lines import cells
from claude_tui.render.math_inline import accented, one_line, small, spaced

# The top, the pieces between, the middle and the bottom.
_TALL = {
    "(": "⎛⎜⎜⎝",
    ")": "⎞⎟⎟⎠",
    "[": "⎡⎢⎢⎣",
    "]": "⎤⎥⎥⎦",
    "{": "⎧⎪⎨⎩",
    "}": "⎫⎪⎬⎭",
    "⌊": "⎢⎢⎢⎣",
    "⌋": "⎥⎥⎥⎦",
    "⌈": "⎡⎢⎢⎢",
    "⌉": "⎤⎥⎥⎥",
    "|": "││││",
    "‖": "║║║║",
}
_INTEGRALS = {"∫": 1, "∬": 2, "∭": 3}
_WIDE_ACCENTS = {"overline": "_", "bar": "_", "vec": "→", "overrightarrow": "→"}
_MOST_ROWS = 100


class Box(NamedTuple):
    rows: tuple[str, ...]  # all equally wide
    baseline: int = 0

    @classmethod
    def of(cls, text: str) -> "Box":
        return cls((text,))

    @property
    def width(self) -> int:
        return cells(self.rows[0])

    @property
    def height(self) -> int:
        return len(self.rows)

    def widened(self, width: int, alignment: str = "c") -> "Box":
        spare = width - self.width
        left = {"l": 0, "c": spare // 2, "r": spare}[alignment]
        return Box(tuple(" " * left + row + " " * (spare - left) for row in self.rows), self.baseline)


def beside(*boxes: Box) -> Box:
    """On one baseline."""
    above = max((box.baseline for box in boxes), default=0)
    below = max((box.height - box.baseline for box in boxes), default=1)
    rows = [""] * (above + below)
    for box in boxes:
        first, blank = above - box.baseline, " " * box.width
        for number in range(len(rows)):
            rows[number] += box.rows[number - first] if 0 <= number - first < box.height else blank
    return Box(tuple(rows), above)


def stacked(boxes: Sequence[Box], main: int, alignment: str = "c") -> Box:
    """The baseline is that of the box at `main`."""
    width = max(box.width for box in boxes)
    rows = tuple(row for box in boxes for row in box.widened(width, alignment).rows)
    return Box(rows, sum(box.height for box in boxes[:main]) + boxes[main].baseline)


_NOTHING = Box.of("")


class CannotDrawError(Exception):
    pass


@lru_cache(256)
def drawn(source: str) -> Box | None:
    try:
        box = _box(tree) if (tree := latex.parse(source)) else None
    except CannotDrawError:
        return None
    return box if box and box.height <= _MOST_ROWS else None


def _box(tree: Tree, tight: bool = False) -> Box:
    match tree:
        case Atom(text):
            return _integral(text) if text in _INTEGRALS and not tight else Box.of(text)
        case Group(items):
            return _row(items, tight)
        case Fraction(above, below, has_bar):
            parts = _box(above, tight), _box(below, tight)
            width = max(part.width for part in parts)
            return stacked([parts[0], Box.of("─" * (width + 2) if has_bar else ""), parts[1]], 1)
        case Root():
            return _root(tree, tight)
        case Scripts():
            return _limits(tree, tight) if tree.are_limits else _scripts(tree, tight)
        case Accent():
            return _accent(tree, tight)
        case Fenced(left, body, right):
            return _fenced(left, _box(body, tight), right, isinstance(body, Grid))
        case Grid():
            return _grid(tree, tight)
        case Boxed(body):
            inside = _box(body, tight)
            edge = "─" * (inside.width + 2)
            return Box(
                (f"┌{edge}┐", *(f"│ {row} │" for row in inside.rows), f"└{edge}┘"), inside.baseline + 1
            )
        case Braced(body, is_under):
            return _braced(_box(body, tight), is_under)


def _row(items: tuple[Tree, ...], tight: bool) -> Box:
    """Two bars that touched would read as one, so a tall thing stands apart."""
    boxes: list[Box] = []
    for number, (gap, item) in enumerate(spaced(items, tight)):
        pair, box = items[max(0, number - 1) : number + 1], _box(item, tight)
        touches = number and box.height + boxes[-1].height > 2 and any(map(_has_an_edge, pair))
        is_spaced = any(kind_of(each) in ("space", "open", "close", "comma") for each in pair)
        boxes += [Box.of(gap or (" " if touches and not is_spaced else "")), box]
    return beside(*boxes)


def _has_an_edge(tree: Tree) -> bool:
    return (
        _has_an_edge(tree.base) if isinstance(tree, Scripts) else isinstance(tree, Fraction | Root | Fenced)
    )


def _integral(sign: str) -> Box:
    return Box(tuple(piece * _INTEGRALS[sign] for piece in "⌠⎮⌡"), 1)


def _root(root: Root, tight: bool) -> Box:
    body = _box(root.body, tight)
    if body.height == 1:
        sign = Box((" " + "_" * body.width, "√" + body.rows[0]), 1)
    else:
        rows = (*(f" │{row}" for row in body.rows[:-1]), f"╲│{body.rows[-1]}")
        sign = Box((" ┌" + "─" * body.width, *rows), body.baseline + 1)
    if root.degree is None:
        return sign
    if (degree := small(root.degree, raised=True)) is None:
        raise CannotDrawError
    return beside(Box.of(f" {degree}"), sign)


def _script(tree: Tree | None) -> Box | None:
    """A small fraction reads better on one line than as a tower."""
    if tree is None:
        return None
    line = one_line(tree, tight=True)
    return (
        Box.of(line) if line is not None and "^" not in line and "_" not in line else _box(tree, tight=True)
    )


def _scripts(tree: Scripts, tight: bool) -> Box:
    base = _box(tree.base, tight)
    if isinstance(tree.base, Fraction | Root):
        base = _fenced("(", base, ")", False)
    lowered, raised = small(tree.below, raised=False), small(tree.above, raised=True)
    if base.height == 1 and lowered is not None and raised is not None:
        return Box.of(base.rows[0] + lowered + raised)
    if base.height == 1 and raised is not None and tree.above and set(raised) <= set("′*°†"):
        return _scripts(Scripts(Atom(base.rows[0] + raised, "letter"), tree.below), tight)
    above, below = _script(tree.above), _script(tree.below)
    # Beside a tall base, they take its first and last rows.
    shares = base.height > 2
    between = Box(("",) * (base.height - (2 if shares else 0)))
    top, bottom = (each or (_NOTHING if shares else None) for each in (above, below))
    column = stacked([each for each in (top, between, bottom) if each], 0, "l")
    rises = (top.height - shares) if top else 0
    return beside(base, Box(column.rows, base.baseline + rises))


def _limits(tree: Scripts, tight: bool) -> Box:
    above, below = _script(tree.above), _script(tree.below)
    return stacked([each for each in (above, _box(tree.base, tight), below) if each], 1 if above else 0)


def _accent(accent: Accent, tight: bool) -> Box:
    if text := accented(accent):
        return Box.of(text)
    base, mark = _box(accent.base, tight), _WIDE_ACCENTS.get(accent.name)
    if mark is None:
        return stacked([Box.of(symbols.ACCENTS[accent.name][1]), base], 1)
    return stacked([Box.of(mark.rjust(base.width, "_" if mark == "_" else "─")), base], 1)


def _fenced(left: str, body: Box, right: str, is_padded: bool) -> Box:
    if is_padded and body.height == 2 and "│" not in body.rows[0]:
        # A middle row, for a brace's point and for the sign beside it.
        body = Box((body.rows[0], " " * body.width, body.rows[1]), 1)
    padding = Box.of(" " if is_padded else "")
    return beside(_fence(left, body), padding, body, padding if right else _NOTHING, _fence(right, body))


def _fence(sign: str, body: Box) -> Box:
    if body.height == 1 or sign not in _TALL:
        return Box.of(sign)
    top, between, middle, bottom = list(_TALL[sign])
    inner = (middle if row == body.height // 2 else between for row in range(1, body.height - 1))
    return Box((top, *inner, bottom), body.baseline)


def _braced(body: Box, is_under: bool) -> Box:
    left, middle, right = ("╰", "┬", "╯") if is_under else ("╭", "┴", "╮")
    brace = Box.of(left + middle.center(max(1, body.width - 2), "─") + right)
    return stacked([body, brace], 0) if is_under else stacked([brace, body], 1)


def _grid(grid: Grid, tight: bool) -> Box:
    def cell(tree: Tree, column: int) -> Box:
        if grid.is_equations and column % 2:  # it goes on from the cell before, so `=` and `+` are spaced
            return _row((Atom("", "letter"), *(tree.items if isinstance(tree, Group) else (tree,))), tight)
        return _box(tree, tight)

    table = [[cell(tree, column) for column, tree in enumerate(row)] for row in grid.rows]
    widths = [max(box.width for box in column) for column in zip(*table, strict=True)]
    gaps = [_gap(grid, column, len(widths)) for column in range(len(widths) + 1)]
    is_airy = any(box.height > 1 for row in table for box in row)
    blank, rule = (
        "".join(gap + " " * width for gap, width in zip(gaps, [*widths, 0], strict=True)).translate(forms)
        for forms in ({}, str.maketrans(" │", "─┼"))
    )
    rows: list[str] = []
    for number, boxes in enumerate(table):
        rows += [rule] if number in grid.lines else [blank] if number and is_airy else []
        rows += _grid_row(
            [box.widened(w, a) for box, w, a in zip(boxes, widths, grid.alignments, strict=True)], gaps
        ).rows
    rows += [rule] if len(table) in grid.lines else []
    first = _grid_row(table[0], gaps)
    return Box(tuple(rows), first.baseline if len(rows) == first.height else (len(rows) - 1) // 2)


def _gap(grid: Grid, column: int, count: int) -> str:
    if column in grid.bars:
        return " │ "[column == 0 : 3 - (column == count)]
    if column in (0, count) or (grid.is_equations and column % 2):
        return ""
    return "    " if grid.is_equations else "  "


def _grid_row(boxes: list[Box], gaps: list[str]) -> Box:
    outline = beside(*boxes)
    bars = [Box((gap,) * outline.height, outline.baseline) for gap in gaps]
    return beside(bars[0], *(box for pair in zip(boxes, bars[1:], strict=True) for box in pair))
