"""Builds sections for formulas and diagrams. If one cannot be drawn or does not fit, its source is shown."""

from claude_tui.markdown.blocks import Code, node_to_markdown
from claude_tui.markdown.mermaid import diagram
from claude_tui.markdown.mermaid.verify_drawing import Stroke
from claude_tui.render import math_display
from claude_tui.render.code_block import code_header_lines, code_sections
from claude_tui.render.lines import SOURCE_PREFIX, CursorStop, Line, Span, decoration, plain_lines, safe_spans
from claude_tui.render.sections import Section, all_lines

_INDENT = 2
_ROLES = {"arrow": "marker", "edge_label": "em", "subgraph_label": "strong", "bold_label": "strong"}
_LINE_PARTS = ("node", "edge", "subgraph", "class", "nodestyle", "subgraphstyle", "linkstyle")


def formula_section(source: str, latex: str | None, punctuation: str = "") -> Section:
    """Return a `Section` (a displayed part of a message) that draws a formula on separate lines.

    `source` is the formula as written, such as `$$x^2$$`. `latex` is the part to draw, such as `x^2`.
    `punctuation` is shown after the formula.

    `source` is shown as plain text if `latex` is None, cannot be drawn or is too wide.
    """

    def lines(width: int) -> list[Line]:
        drawing = _formula_lines(source, latex, punctuation, width)
        return _mark_as_math(drawing or plain_lines(source + punctuation, width), source)

    return Section(lines, 2 * len(source), lambda: source + punctuation)


def sections_for_drawable_code(block: Code) -> list[Section]:
    """Draw a `mermaid` code block as a diagram, or a `math` code block as a formula.

    Return a list with one `Section` (a displayed part of a message). The list is empty if the block is in
    another language, has no closing fence or is too long to draw.
    """
    code = block.text.removesuffix("\n")
    if (
        not block.is_closed
        or block.info.lower() not in ("mermaid", "math")
        or len(code) > diagram.MAX_SOURCE_LENGTH
    ):
        return []

    def lines(width: int) -> list[Line]:
        if block.info.lower() == "mermaid":
            drawing = _diagram_lines(block, width)
        elif drawing := _formula_lines(code, code, "", width):
            drawing = _mark_as_math(drawing, code)
        return drawing or all_lines(code_sections(block.text, block.language), width)

    return [Section(lines, 4 * len(code), lambda: node_to_markdown(block))]


def _mark_as_math(lines: list[Line], source: str) -> list[Line]:
    """Return the lines of a formula, marked so that the keyboard cursor can select the formula.

    The mark is a `CursorStop` on the first line. Copying the selected formula gives `source`.
    """
    return [lines[0]._replace(cursor_stop=CursorStop(source, "latex", kind="math")), *lines[1:]]


def _formula_lines(source: str, latex: str | None, punctuation: str, width: int) -> list[Line]:
    """Draw the formula `latex` as lines. Return an empty list if it cannot be drawn or does not fit.

    `punctuation` is drawn after the formula. `source` is the text that the user gets by copying the formula.
    """
    box = math_display.draw_formula(latex) if latex else None
    if box is None or box.width + len(punctuation) > width:
        return []
    margin = decoration(" " * min(_INDENT, width - box.width - len(punctuation)))
    action = SOURCE_PREFIX + source + punctuation
    lines = []
    for number, row in enumerate(box.rows):
        text = row + punctuation if number == box.baseline else row
        separator = "" if number else "\n"
        lines.append(Line((margin, *safe_spans(text.rstrip(), "math", action)), separator))
    return lines


def _diagram_lines(block: Code, width: int) -> list[Line]:
    """Return the lines of a Mermaid diagram, or an empty list if it cannot be drawn or does not fit."""
    if (drawing := diagram.draw_diagram(block, width - _INDENT - 1)) is None:
        return []
    code = block.text.removesuffix("\n")
    margin = decoration(" " * _INDENT, "code")
    action = SOURCE_PREFIX + code
    rows = []
    for number, row in enumerate(drawing.rows):
        spans = (Span(stroke.text, f"code {_role_for_stroke(stroke)}", action) for stroke in row)
        separator = "" if number else "\n"
        rows.append(Line((margin, *spans), separator, "code"))
    return [*code_header_lines(CursorStop(code, "mermaid"), "mermaid", width), *rows]


def _role_for_stroke(stroke: Stroke) -> str:
    is_a_line = stroke.part.partition(":")[0] in _LINE_PARTS and not stroke.part.endswith(":text")
    return "muted" if is_a_line else _ROLES.get(stroke.part, "")
