"""A formula as MathML Core, which browsers draw with no script and no font of ours."""

from html import escape

from claude_tui.drawing_fallback import with_fallback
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

_ALIGNMENTS = {"l": "left", "c": "center", "r": "right"}


def mathml(source: str, *, display: bool) -> str | None:
    """Return the formula as a `<math>` element, or None if it has to be shown as its source."""
    return with_fallback(lambda: _math_element(source, display), lambda: None)


def _math_element(source: str, display: bool) -> str | None:
    if (tree := latex.parse(source)) is None:
        return None
    original = f'<annotation encoding="application/x-tex">{escape(source.strip())}</annotation>'
    mode = ' display="block"' if display else ""
    return f"<math{mode}><semantics><mrow>{_element(tree)}</mrow>{original}</semantics></math>"


def _element(tree: Tree) -> str:
    """Always exactly one."""
    match tree:
        case Atom():
            return _atom(tree)
        case Group(items):
            return f"<mrow>{_sequence(items)}</mrow>"
        case Fraction(above, below, has_bar):
            bar = "" if has_bar else ' linethickness="0"'
            return f"<mfrac{bar}>{_element(above)}{_element(below)}</mfrac>"
        case Root(body, degree):
            return (
                f"<mroot>{_element(body)}{_element(degree)}</mroot>"
                if degree
                else f"<msqrt>{_element(body)}</msqrt>"
            )
        case Scripts(base, below, above, are_limits):
            names = ("under", "over") if are_limits else ("sub", "sup")
            tag = "m" + (names[0] if below else "") + (names[1] if above else "")
            return f"<{tag}>{''.join(_element(each) for each in (base, below, above) if each)}</{tag}>"
        case Accent(base, "overline"):
            return f'<mrow class="overline">{_element(base)}</mrow>'
        case Accent(base, name):
            stretches = "true" if name.startswith(("wide", "over")) else "false"
            mark = f'<mo stretchy="{stretches}">{symbols.ACCENTS[name][1]}</mo>'
            return f'<mover accent="true">{_element(base)}{mark}</mover>'
        case Fenced(left, body, right):
            opening, closing = (f'<mo stretchy="true">{each}</mo>' if each else "" for each in (left, right))
            return f"<mrow>{opening}{_element(body)}{closing}</mrow>"
        case Grid():
            return _table(tree)
        case Boxed(body):
            return f'<mrow class="boxed">{_element(body)}</mrow>'
        case Braced(body, is_under):
            tag, brace = ("munder", "⏟") if is_under else ("mover", "⏞")
            return f"<{tag}>{_element(body)}<mo>{brace}</mo></{tag}>"


def _sequence(items: tuple[Tree, ...]) -> str:
    pieces, thin = [], '<mspace width="0.17em"></mspace>'
    for before, item in zip((None, *items), items, strict=False):
        kinds = (kind_of(before) if before else None, kind_of(item))
        needs_room = "name" in kinds and set(kinds) <= {"name", "letter", "number"}
        pieces.append((thin if needs_room and not isinstance(item, Fenced) else "") + _element(item))
    return "".join(pieces)


def _atom(atom: Atom) -> str:
    text = escape(atom.text)
    match atom.kind:
        case "space":
            return f'<mspace width="{0.17 if len(text) == 1 else len(text) / 2:g}em"></mspace>'
        case "text":
            return f"<mtext>{text.replace(' ', chr(0xA0))}</mtext>"
        case "number":
            return f"<mn>{text}</mn>"
        case "name" if text.replace(" ", "") in symbols.NAMES_WITH_LIMITS:
            return f'<mo movablelimits="true" lspace="0" rspace="0">{text}</mo>'
        case "letter" | "name":
            is_upright = atom.kind == "name" or "Α" <= text <= "Ω" or text in "∂∇"
            return f'<mi mathvariant="normal">{text}</mi>' if is_upright else f"<mi>{text}</mi>"
        case "open" | "close":
            return f'<mo stretchy="false" lspace="0" rspace="0">{text}</mo>'
    return f"<mo>{text}</mo>"


def _table(grid: Grid) -> str:
    def cell(tree: Tree, row: int, column: int) -> str:
        edges = {"top": row in grid.lines, "bottom": row + 1 == len(grid.rows) in grid.lines}
        edges |= {"left": column in grid.bars, "right": column + 1 == len(grid.alignments) in grid.bars}
        classes = [_ALIGNMENTS[grid.alignments[column]], *(f"line-{edge}" for edge in edges if edges[edge])]
        if grid.is_equations and column % 2:  # so that a leading sign is spaced as an operator
            tree = Group((Atom("", "text"), *(tree.items if isinstance(tree, Group) else (tree,))))
        return f'<mtd class="{" ".join(classes)}">{_element(tree)}</mtd>'

    rows = ("".join(cell(tree, r, c) for c, tree in enumerate(row)) for r, row in enumerate(grid.rows))
    kind = ' class="equations" displaystyle="true"' if grid.is_equations else ""
    return f"<mtable{kind}>{''.join(f'<mtr>{row}</mtr>' for row in rows)}</mtable>"
