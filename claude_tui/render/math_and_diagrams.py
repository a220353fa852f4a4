"""Formulas and diagrams as sections. Where one cannot be drawn, or does not fit, its source is shown."""

from claude_tui.markdown.blocks import Code, source_of
from claude_tui.markdown.mermaid import diagram
from claude_tui.markdown.mermaid.verify_drawing import Stroke
from claude_tui.render import math_display
from claude_tui.render.code_block import code_sections, header
from claude_tui.render.lines import SOURCE, CursorStop, Line, Span, decor, plain, safe_spans
from claude_tui.render.sections import Section, all_lines

_INSET = 2
_ROLES = {"arrow": "marker", "edge_label": "em", "subgraph_label": "strong", "bold_label": "strong"}
_LINES = ("node", "edge", "subgraph", "class", "nodestyle", "subgraphstyle", "linkstyle")


def formula(source: str, latex: str | None, punctuation: str = "") -> Section:
    def lines(width: int) -> list[Line]:
        drawn = _formula_lines(source, latex, punctuation, width)
        return _marked_as_math(drawn or plain(source + punctuation, width), source)

    return Section(lines, 2 * len(source), lambda: source + punctuation)


def of_code(block: Code) -> list[Section]:
    """Empty unless it is a fence that is meant to be drawn."""
    code = block.text.removesuffix("\n")
    if not block.closed or block.info.lower() not in ("mermaid", "math") or len(code) > diagram.LONGEST:
        return []

    def lines(width: int) -> list[Line]:
        if block.info.lower() == "mermaid":
            drawn = _diagram_lines(block, width)
        elif drawn := _formula_lines(code, code, "", width):
            drawn = _marked_as_math(drawn, code)
        return drawn or all_lines(code_sections(block.text, block.language), width)

    return [Section(lines, 4 * len(code), lambda: source_of(block))]


def _marked_as_math(lines: list[Line], source: str) -> list[Line]:
    return [lines[0]._replace(mark=CursorStop(source, "latex", kind="math")), *lines[1:]]


def _formula_lines(source: str, latex: str | None, punctuation: str, width: int) -> list[Line]:
    box = math_display.drawn(latex) if latex else None
    if box is None or box.width + len(punctuation) > width:
        return []
    margin = decor(" " * min(_INSET, width - box.width - len(punctuation)))
    rows = (row + punctuation if number == box.baseline else row for number, row in enumerate(box.rows))
    return [
        Line(
            (margin, *safe_spans(row.rstrip(), "math", SOURCE + source + punctuation)), "" if number else "\n"
        )
        for number, row in enumerate(rows)
    ]


def _diagram_lines(block: Code, width: int) -> list[Line]:
    if (drawing := diagram.drawn(block, width - _INSET - 1)) is None:
        return []
    code = block.text.removesuffix("\n")
    margin, action = decor(" " * _INSET, "code"), SOURCE + code
    rows = [
        Line(
            (margin, *(Span(each.text, f"code {_role(each)}", action) for each in row)),
            "" if number else "\n",
            "code",
        )
        for number, row in enumerate(drawing.rows)
    ]
    return [*header(CursorStop(code, "mermaid"), "mermaid", width), *rows]


def _role(stroke: Stroke) -> str:
    is_a_line = stroke.part.partition(":")[0] in _LINES and not stroke.part.endswith(":text")
    return "muted" if is_a_line else _ROLES.get(stroke.part, "")
