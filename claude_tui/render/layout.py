"""Markdown nodes as lines of a given width."""

from collections.abc import Sequence
from dataclasses import replace

from claude_tui.render import inline
from claude_tui.render.highlight import code_lines
from claude_tui.render.inline import References
from claude_tui.render.lines import BLANK, Line, Mark, Span, cells, clipped, decor, indented, wrap
from claude_tui.render.syntax import Code, Heading, Item, Node, Paragraph, Placed, Quote, Rule, Table
from claude_tui.render.tables import table_lines
from claude_tui.text import one_line

_BULLETS = "•◦▪"
_TASKS = {"[ ] ": "☐", "[x] ": "☑", "[X] ": "☑"}
_NARROWEST = 12  # below this, nesting stops indenting


def lay_out(
    nodes: Sequence[Placed], width: int, references: References, previous: Node | None = None, depth: int = 0
) -> list[Line]:
    lines: list[Line] = []
    for placed in nodes:
        node = placed.node
        tight = not placed.after_blank and (
            depth > 0 or (isinstance(node, Item) and isinstance(previous, Item))
        )
        if previous is not None and not tight:
            lines.append(BLANK)
        lines += _node_lines(node, width, references, depth)
        previous = node
    return lines


def code_block(text: str, language: str, width: int) -> list[Line]:
    """A header with the language and a copy button, then the code."""
    label = clipped([decor(f"  {one_line(language, 40)}", "code muted")], width - 6)
    gap = " " * (width - sum(cells(span.text) for span in label) - 5)
    spans = (*label, decor(gap, "code"), decor("copy", "code muted", "copy"))
    code = text.removesuffix("\n")
    return [Line(spans, "", "code", Mark(code, language)), *code_lines(code, language, width)]


def _node_lines(node: Node, width: int, references: References, depth: int) -> list[Line]:
    match node:
        case Paragraph(text):
            return wrap(inline.spans(text, references), width)
        case Heading(level, text):
            role = f"h{min(level, 3)}"
            spans = inline.spans(text, references)
            return wrap([Span(span.text, f"{role} {span.style}", span.action) for span in spans], width)
        case Code(language, text):
            return code_block(text, language, width)
        case Table():
            return table_lines(node, width, references)
        case Rule():
            return [Line((decor("─" * width, "rule"),))]
        case Quote(children):
            bar = (decor("▎ ", "quote"),) if width > _NARROWEST else ()
            inner = lay_out(children, width - 2 * len(bar), references, depth=depth + 1)
            return indented(inner or [BLANK], bar)
        case Item():
            return _item_lines(node, width, references, depth)


def _item_lines(item: Item, width: int, references: References, depth: int) -> list[Line]:
    marker, children = item.marker or _BULLETS[depth % len(_BULLETS)], item.children
    if children and isinstance(first := children[0].node, Paragraph) and first.text[:4] in _TASKS:
        marker = f"{item.marker} {_TASKS[first.text[:4]]}".strip()
        children = (replace(children[0], node=Paragraph(first.text[4:])), *children[1:])
    indent = len(marker) + 1
    if width - indent < _NARROWEST:
        return [Line((Span(marker, "bullet"),)), *lay_out(children, width, references, depth=depth + 1)]
    lines = lay_out(children, width - indent, references, depth=depth + 1) or [BLANK]
    # A copy keeps the indent of a nested paragraph, but not that of code or of a wrapped row.
    kept, dropped = (Span(" " * indent),), (decor(" " * indent),)
    return indented(lines[:1], (Span(f"{marker} ", "bullet"),)) + [
        Line(
            (kept if line.joint == "\n" and line.spans and not line.fill else dropped) + line.spans, *line[1:]
        )
        for line in lines[1:]
    ]
