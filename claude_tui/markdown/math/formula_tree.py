"""The nodes of a parsed formula, which the screen draws and an HTML export writes as MathML."""

from typing import NamedTuple

from claude_tui.markdown.math.symbols import Kind


class Atom(NamedTuple):
    """The smallest part of a formula, such as a letter, a number, an operator or a piece of text."""

    text: str
    kind: Kind


class Group(NamedTuple):
    """A sequence of formula parts, from left to right."""

    items: tuple["Tree", ...] = ()


class Fraction(NamedTuple):
    """A numerator over a denominator. A binomial coefficient is a fraction without the bar."""

    above: "Tree"
    below: "Tree"
    has_bar: bool = True


class Root(NamedTuple):
    """A square root, or another root if `degree` is given."""

    body: "Tree"
    degree: "Tree | None" = None


class Scripts(NamedTuple):
    """An expression with a subscript, a superscript or both."""

    base: "Tree"
    below: "Tree | None" = None
    above: "Tree | None" = None
    # True if a display formula puts the scripts under and over the base, not beside it.
    are_limits: bool = False


class Accent(NamedTuple):
    """An expression with a mark above it. `name` is the LaTeX command, such as "hat"."""

    base: "Tree"
    name: str


class Fenced(NamedTuple):
    """An expression between brackets that grow to match its height."""

    left: str  # Either bracket may be an empty string.
    body: "Tree"
    right: str


class Grid(NamedTuple):
    """Rows and columns of expressions, such as a matrix or a set of aligned equations."""

    rows: tuple[tuple["Tree", ...], ...]
    alignments: str  # "l", "c" or "r" for each column.
    is_equations: bool = False  # True if each pair of columns forms one equation.
    vertical_lines: tuple[int, ...] = ()  # The indexes of the columns that have a vertical line before them.
    horizontal_lines: tuple[int, ...] = ()  # The indexes of the rows that have a horizontal line above them.


class Boxed(NamedTuple):
    """An expression with a frame around it."""

    body: "Tree"


class Braced(NamedTuple):
    """An expression with a horizontal brace under or over it."""

    body: "Tree"
    is_under: bool


Tree = Atom | Group | Fraction | Root | Scripts | Accent | Fenced | Grid | Boxed | Braced


def spacing_kind(tree: Tree) -> Kind:
    """Return a node's category, such as "letter" or "relation", which decides the spacing around it."""
    if isinstance(tree, Scripts):
        return spacing_kind(tree.base)
    return tree.kind if isinstance(tree, Atom) else "letter"
