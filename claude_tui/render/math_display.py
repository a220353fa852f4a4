"""Draws a formula over several lines, with stacked fractions, tall brackets and matrices."""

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
    spacing_kind,
)
from claude_tui.render.lines import cell_width
from claude_tui.render.math_inline import format_accent, format_as_script, format_on_one_line, items_with_gaps

# The four characters that build each tall bracket: top, filler, middle and bottom.
_TALL_BRACKETS = {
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
_MAX_ROWS = 100


class Box(NamedTuple):
    """A rectangle of text that holds a drawn formula or a part of one."""

    rows: tuple[str, ...]  # All rows have the same width.
    baseline: int = 0  # The index of the row that lines up with the text on either side.

    @classmethod
    def from_text(cls, text: str) -> "Box":
        """Return a box with `text` as its only row."""
        return cls((text,))

    @property
    def width(self) -> int:
        return cell_width(self.rows[0])

    @property
    def height(self) -> int:
        return len(self.rows)

    def pad_to_width(self, width: int, alignment: str = "c") -> "Box":
        """Return the box padded with spaces to `width`. `alignment` is "l", "c" or "r"."""
        padding = width - self.width
        left = {"l": 0, "c": padding // 2, "r": padding}[alignment]
        return Box(tuple(" " * left + row + " " * (padding - left) for row in self.rows), self.baseline)


def join_horizontally(*boxes: Box) -> Box:
    """Join boxes from left to right, lined up on their baselines (for a fraction, the row of its bar)."""
    above = max((box.baseline for box in boxes), default=0)
    below = max((box.height - box.baseline for box in boxes), default=1)
    rows = [""] * (above + below)
    for box in boxes:
        first, blank = above - box.baseline, " " * box.width
        for number in range(len(rows)):
            rows[number] += box.rows[number - first] if 0 <= number - first < box.height else blank
    return Box(tuple(rows), above)


def join_vertically(boxes: Sequence[Box], main: int, alignment: str = "c") -> Box:
    """Stack boxes from top to bottom. Text beside the stack will line up with `boxes[main]`.

    `alignment` is "l", "c" or "r", for left, center or right.
    """
    width = max(box.width for box in boxes)
    rows = tuple(row for box in boxes for row in box.pad_to_width(width, alignment).rows)
    return Box(rows, sum(box.height for box in boxes[:main]) + boxes[main].baseline)


_EMPTY_BOX = Box.from_text("")


class CannotDrawError(Exception):
    """Raised when a part of a formula cannot be drawn with text characters."""


@lru_cache(256)
def draw_formula(source: str) -> Box | None:
    """Draw a LaTeX formula as a box of text. Return None if it is invalid, unsupported or too tall."""
    tree = latex.parse(source)
    if not tree:
        return None
    try:
        box = _draw_node(tree)
    except CannotDrawError:
        return None
    return box if box.height <= _MAX_ROWS else None


def _draw_node(tree: Tree, tight: bool = False) -> Box:
    """Draw one node of a formula's syntax tree.

    If `tight` is true, use a compact layout: no spaces around operators, and integral signs one row high.
    """
    match tree:
        case Atom(text):
            return _draw_integral(text) if text in _INTEGRALS and not tight else Box.from_text(text)
        case Group(items):
            return _draw_row(items, tight)
        case Fraction(above, below, has_bar):
            parts = _draw_node(above, tight), _draw_node(below, tight)
            width = max(part.width for part in parts)
            bar = "─" * (width + 2) if has_bar else ""
            return join_vertically([parts[0], Box.from_text(bar), parts[1]], 1)
        case Root():
            return _draw_root(tree, tight)
        case Scripts():
            return _draw_with_limits(tree, tight) if tree.are_limits else _draw_with_scripts(tree, tight)
        case Accent():
            return _draw_accent(tree, tight)
        case Fenced(left, body, right):
            return _draw_in_brackets(left, _draw_node(body, tight), right, isinstance(body, Grid))
        case Grid():
            return _draw_grid(tree, tight)
        case Boxed(body):
            inside = _draw_node(body, tight)
            edge = "─" * (inside.width + 2)
            return Box(
                (f"┌{edge}┐", *(f"│ {row} │" for row in inside.rows), f"└{edge}┘"), inside.baseline + 1
            )
        case Braced(body, is_under):
            return _draw_with_brace(_draw_node(body, tight), is_under)


def _draw_row(items: tuple[Tree, ...], tight: bool) -> Box:
    """Draw the items of a formula side by side. If `tight` is true, put no spaces around operators."""
    boxes: list[Box] = []
    for number, (gap, item) in enumerate(items_with_gaps(items, tight)):
        pair = items[max(0, number - 1) : number + 1]
        box = _draw_node(item, tight)
        touches = number and box.height + boxes[-1].height > 2 and any(map(_has_bar_or_bracket, pair))
        is_spaced = any(spacing_kind(neighbor) in ("space", "open", "close", "comma") for neighbor in pair)
        # Add a space next to a tall fraction, root or bracket. Without the space, the strokes of two
        # neighboring items could touch and look like one stroke.
        if not gap and touches and not is_spaced:
            gap = " "
        boxes += [Box.from_text(gap), box]
    return join_horizontally(*boxes)


def _has_bar_or_bracket(tree: Tree) -> bool:
    """Return True if a formula's node is a fraction, a root, or an expression in brackets.

    Any subscript or superscript on the node is ignored.
    """
    if isinstance(tree, Scripts):
        return _has_bar_or_bracket(tree.base)
    return isinstance(tree, Fraction | Root | Fenced)


def _draw_integral(sign: str) -> Box:
    return Box(tuple(piece * _INTEGRALS[sign] for piece in "⌠⎮⌡"), 1)


def _draw_root(root: Root, tight: bool) -> Box:
    body = _draw_node(root.body, tight)
    if body.height == 1:
        sign = Box((" " + "_" * body.width, "√" + body.rows[0]), 1)
    else:
        rows = (*(f" │{row}" for row in body.rows[:-1]), f"╲│{body.rows[-1]}")
        sign = Box((" ┌" + "─" * body.width, *rows), body.baseline + 1)
    if root.degree is None:
        return sign
    if (degree := format_as_script(root.degree, raised=True)) is None:
        raise CannotDrawError
    return join_horizontally(Box.from_text(f" {degree}"), sign)


def _draw_script(tree: Tree | None) -> Box | None:
    """Draw a subscript, a superscript, or a limit (as on a sum). If `tree` is None, return None.

    A single line is used if possible, because a small fraction is easier to read as `a/b` than stacked.
    """
    if tree is None:
        return None
    line = format_on_one_line(tree, tight=True)
    if line is not None and "^" not in line and "_" not in line:
        return Box.from_text(line)
    return _draw_node(tree, tight=True)


def _draw_with_scripts(tree: Scripts, tight: bool) -> Box:
    """Draw an expression with its subscript and superscript to the right of it.

    If `tight` is true, use a compact layout, with no spaces around operators.
    """
    base = _draw_node(tree.base, tight)
    if isinstance(tree.base, Fraction | Root):
        base = _draw_in_brackets("(", base, ")", False)
    lowered, raised = format_as_script(tree.below, raised=False), format_as_script(tree.above, raised=True)
    if base.height == 1 and lowered is not None and raised is not None:
        return Box.from_text(base.rows[0] + lowered + raised)
    if base.height == 1 and raised is not None and tree.above and set(raised) <= set("′*°†"):
        return _draw_with_scripts(Scripts(Atom(base.rows[0] + raised, "letter"), tree.below), tight)
    above, below = _draw_script(tree.above), _draw_script(tree.below)
    # Next to a tall base, the superscript and subscript share its first and last rows.
    is_tall_base = base.height > 2
    top, bottom = above, below
    rows_between = base.height
    if is_tall_base:
        top, bottom = above or _EMPTY_BOX, below or _EMPTY_BOX
        rows_between -= 2
    between = Box(("",) * rows_between)
    column = join_vertically([box for box in (top, between, bottom) if box], 0, "l")
    rows_above_base = (top.height - is_tall_base) if top else 0
    return join_horizontally(base, Box(column.rows, base.baseline + rows_above_base))


def _draw_with_limits(tree: Scripts, tight: bool) -> Box:
    """Draw an operator, such as a sum, with its limits above and below it.

    If `tight` is true, use a compact layout, with no spaces around operators.
    """
    above, below = _draw_script(tree.above), _draw_script(tree.below)
    boxes = [box for box in (above, _draw_node(tree.base, tight), below) if box]
    base_index = 1 if above else 0
    return join_vertically(boxes, base_index)


def _draw_accent(accent: Accent, tight: bool) -> Box:
    if text := format_accent(accent):
        return Box.from_text(text)
    base = _draw_node(accent.base, tight)
    mark = _WIDE_ACCENTS.get(accent.name)
    if mark is None:
        return join_vertically([Box.from_text(symbols.ACCENTS[accent.name][1]), base], 1)
    filler = "_" if mark == "_" else "─"
    return join_vertically([Box.from_text(mark.rjust(base.width, filler)), base], 1)


def _draw_in_brackets(left: str, body: Box, right: str, is_padded: bool) -> Box:
    """Draw the brackets `left` and `right` around `body`, each as tall as `body`.

    If `is_padded` is set, a space separates each bracket from `body`.
    """
    if is_padded and body.height == 2 and "│" not in body.rows[0]:
        # Add a middle row, for the point of a brace and for the symbol next to it.
        body = Box((body.rows[0], " " * body.width, body.rows[1]), 1)
    padding = Box.from_text(" " if is_padded else "")
    right_padding = padding if right else _EMPTY_BOX
    return join_horizontally(
        _draw_bracket(left, body), padding, body, right_padding, _draw_bracket(right, body)
    )


def _draw_bracket(sign: str, body: Box) -> Box:
    if body.height == 1 or sign not in _TALL_BRACKETS:
        return Box.from_text(sign)
    top, between, middle, bottom = list(_TALL_BRACKETS[sign])
    inner = (middle if row == body.height // 2 else between for row in range(1, body.height - 1))
    return Box((top, *inner, bottom), body.baseline)


def _draw_with_brace(body: Box, is_under: bool) -> Box:
    left, middle, right = ("╰", "┬", "╯") if is_under else ("╭", "┴", "╮")
    brace = Box.from_text(left + middle.center(max(1, body.width - 2), "─") + right)
    return join_vertically([body, brace], 0) if is_under else join_vertically([brace, body], 1)


def _draw_grid(grid: Grid, tight: bool) -> Box:
    """Draw a matrix, an array or a set of aligned equations.

    If `tight` is true, use a compact layout, with no spaces around operators.
    """

    def cell(tree: Tree, column: int) -> Box:
        # This cell continues the previous one, so a leading `=` or `+` needs spaces around it.
        if grid.is_equations and column % 2:
            items = tree.items if isinstance(tree, Group) else (tree,)
            return _draw_row((Atom("", "letter"), *items), tight)
        return _draw_node(tree, tight)

    table = [[cell(tree, column) for column, tree in enumerate(row)] for row in grid.rows]
    widths = [max(box.width for box in column) for column in zip(*table, strict=True)]
    gaps = [_column_gap(grid, column, len(widths)) for column in range(len(widths) + 1)]
    has_tall_cells = any(box.height > 1 for row in table for box in row)
    blank = "".join(gap + " " * width for gap, width in zip(gaps, [*widths, 0], strict=True))
    rule = blank.translate(str.maketrans(" │", "─┼"))
    rows: list[str] = []
    for number, boxes in enumerate(table):
        if number in grid.horizontal_lines:
            rows.append(rule)
        elif number and has_tall_cells:
            rows.append(blank)
        padded = [
            box.pad_to_width(width, alignment)
            for box, width, alignment in zip(boxes, widths, grid.alignments, strict=True)
        ]
        rows += _draw_grid_row(padded, gaps).rows
    if len(table) in grid.horizontal_lines:
        rows.append(rule)
    first_row = _draw_grid_row(table[0], gaps)
    baseline = first_row.baseline if len(rows) == first_row.height else (len(rows) - 1) // 2
    return Box(tuple(rows), baseline)


def _column_gap(grid: Grid, column: int, count: int) -> str:
    """Return the spacing or vertical rule that comes before `column`, in a grid with `count` columns."""
    if column in grid.vertical_lines:
        left_space = "" if column == 0 else " "
        right_space = "" if column == count else " "
        return f"{left_space}│{right_space}"
    if column in (0, count) or (grid.is_equations and column % 2):
        return ""
    return "    " if grid.is_equations else "  "


def _draw_grid_row(boxes: list[Box], gaps: list[str]) -> Box:
    outline = join_horizontally(*boxes)
    bars = [Box((gap,) * outline.height, outline.baseline) for gap in gaps]
    return join_horizontally(bars[0], *(box for pair in zip(boxes, bars[1:], strict=True) for box in pair))
