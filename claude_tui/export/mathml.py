"""Convert a LaTeX formula to MathML Core, which browsers draw without any script or font from us."""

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
    spacing_kind,
)

_ALIGNMENTS = {"l": "left", "c": "center", "r": "right"}


def latex_to_mathml(source: str, *, display: bool) -> str | None:
    """Convert a LaTeX formula to a `<math>` element, or return None if it cannot be converted.

    `display` is true for a formula on lines of its own, and false for a formula inside a line of text.
    """
    return with_fallback(lambda: _render_math(source, display), lambda: None)


def _render_math(source: str, display: bool) -> str | None:
    tree = latex.parse(source)
    if tree is None:
        return None
    annotation = f'<annotation encoding="application/x-tex">{escape(source.strip())}</annotation>'
    mode = ' display="block"' if display else ""
    return f"<math{mode}><semantics><mrow>{_render_element(tree)}</mrow>{annotation}</semantics></math>"


def _render_element(tree: Tree) -> str:
    """Return a formula tree as exactly one MathML element.

    A parent such as `<mfrac>` needs exactly one child element for each of its parts.
    """
    match tree:
        case Atom():
            return _render_atom(tree)
        case Group(items):
            return f"<mrow>{_render_sequence(items)}</mrow>"
        case Fraction(above, below, has_bar):
            bar = "" if has_bar else ' linethickness="0"'
            return f"<mfrac{bar}>{_render_element(above)}{_render_element(below)}</mfrac>"
        case Root(body, degree):
            if degree:
                return f"<mroot>{_render_element(body)}{_render_element(degree)}</mroot>"
            return f"<msqrt>{_render_element(body)}</msqrt>"
        case Scripts(base, below, above, are_limits):
            tag = "m"
            if below:
                tag += "under" if are_limits else "sub"
            if above:
                tag += "over" if are_limits else "sup"
            children = "".join(_render_element(child) for child in (base, below, above) if child)
            return f"<{tag}>{children}</{tag}>"
        case Accent(base, "overline"):
            return f'<mrow class="overline">{_render_element(base)}</mrow>'
        case Accent(base, name):
            stretches = "true" if name.startswith(("wide", "over")) else "false"
            mark = f'<mo stretchy="{stretches}">{symbols.ACCENTS[name][1]}</mo>'
            return f'<mover accent="true">{_render_element(base)}{mark}</mover>'
        case Fenced(left, body, right):
            opening = f'<mo stretchy="true">{left}</mo>' if left else ""
            closing = f'<mo stretchy="true">{right}</mo>' if right else ""
            return f"<mrow>{opening}{_render_element(body)}{closing}</mrow>"
        case Grid():
            return _render_grid(tree)
        case Boxed(body):
            return f'<mrow class="boxed">{_render_element(body)}</mrow>'
        case Braced(body, is_under):
            tag, brace = ("munder", "⏟") if is_under else ("mover", "⏞")
            return f"<{tag}>{_render_element(body)}<mo>{brace}</mo></{tag}>"


def _render_sequence(items: tuple[Tree, ...]) -> str:
    """Return the items as MathML, with a thin space between a name such as `sin` and its neighbors."""
    pieces = []
    for previous, item in zip((None, *items), items, strict=False):
        previous_kind = spacing_kind(previous) if previous else None
        kinds = {previous_kind, spacing_kind(item)}
        needs_space = "name" in kinds and kinds <= {"name", "letter", "number"}
        if needs_space and not isinstance(item, Fenced):
            pieces.append('<mspace width="0.17em"></mspace>')
        pieces.append(_render_element(item))
    return "".join(pieces)


def _render_atom(atom: Atom) -> str:
    text = escape(atom.text)
    match atom.kind:
        case "space":
            width = 0.17 if len(text) == 1 else len(text) / 2
            return f'<mspace width="{width:g}em"></mspace>'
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


def _render_grid(grid: Grid) -> str:
    def render_cell(tree: Tree, row: int, column: int) -> str:
        is_last_row = row + 1 == len(grid.rows)
        is_last_column = column + 1 == len(grid.alignments)
        has_border = {
            "top": row in grid.horizontal_lines,
            "bottom": is_last_row and row + 1 in grid.horizontal_lines,
            "left": column in grid.vertical_lines,
            "right": is_last_column and column + 1 in grid.vertical_lines,
        }
        classes = [_ALIGNMENTS[grid.alignments[column]]]
        classes += [f"line-{edge}" for edge in has_border if has_border[edge]]
        if grid.is_equations and column % 2:
            # An empty element in front makes the browser space a leading sign as an operator.
            items = tree.items if isinstance(tree, Group) else (tree,)
            tree = Group((Atom("", "text"), *items))
        return f'<mtd class="{" ".join(classes)}">{_render_element(tree)}</mtd>'

    rows = []
    for row, trees in enumerate(grid.rows):
        cells = "".join(render_cell(tree, row, column) for column, tree in enumerate(trees))
        rows.append(f"<mtr>{cells}</mtr>")
    attributes = ' class="equations" displaystyle="true"' if grid.is_equations else ""
    return f"<mtable{attributes}>{''.join(rows)}</mtable>"
