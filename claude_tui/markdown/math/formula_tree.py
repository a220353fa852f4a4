"""A formula's structure, which the screen draws and the page writes as MathML."""

from typing import NamedTuple

from claude_tui.markdown.math.symbols import Kind


class Atom(NamedTuple):
    text: str
    kind: Kind


class Group(NamedTuple):
    items: tuple["Tree", ...] = ()


class Fraction(NamedTuple):
    above: "Tree"
    below: "Tree"
    has_bar: bool = True


class Root(NamedTuple):
    body: "Tree"
    degree: "Tree | None" = None


class Scripts(NamedTuple):
    base: "Tree"
    below: "Tree | None" = None
    above: "Tree | None" = None
    are_limits: bool = False  # under and over it in a display, not beside it


class Accent(NamedTuple):
    base: "Tree"
    name: str


class Fenced(NamedTuple):
    left: str  # either may be empty
    body: "Tree"
    right: str


class Grid(NamedTuple):
    rows: tuple[tuple["Tree", ...], ...]
    alignments: str  # "l", "c" or "r" for each column
    is_equations: bool = False  # each pair of columns is one equation
    bars: tuple[int, ...] = ()  # the columns that have a line before them
    lines: tuple[int, ...] = ()  # the rows that have one above them


class Boxed(NamedTuple):
    body: "Tree"


class Braced(NamedTuple):
    body: "Tree"
    is_under: bool


Tree = Atom | Group | Fraction | Root | Scripts | Accent | Fenced | Grid | Boxed | Braced


def kind_of(tree: Tree) -> Kind:
    """How it is spaced among its neighbours."""
    if isinstance(tree, Scripts):
        return kind_of(tree.base)
    return tree.kind if isinstance(tree, Atom) else "letter"
