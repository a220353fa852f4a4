"""Converts the parsed Markdown blocks of a reply to sections, the units that are laid out on demand."""

from collections.abc import Iterator, Sequence

from claude_tui.drawing_fallback import with_fallback
from claude_tui.markdown.blocks import (
    Code,
    Details,
    Heading,
    ListItem,
    Math,
    Node,
    Paragraph,
    PositionedNode,
    Quote,
    Rule,
    Table,
    Unparsed,
    node_to_markdown,
)
from claude_tui.render import inline_text, math_and_diagrams
from claude_tui.render.code_block import code_sections
from claude_tui.render.lines import Line, Span, Spans, decoration, indent_lines, wrap
from claude_tui.render.sections import GAP, SECTION_LENGTH, Section, plain_text_sections
from claude_tui.render.tables import table_sections

_BULLETS = "•◦▪"
_CHECKBOXES = {None: "", False: "☐", True: "☑"}
_ALERT_ROLES = {"": "quote", "Note": "quote", "Tip": "success", "Caution": "error"}
_MIN_NESTED_WIDTH = 12  # Nested content is not indented if that would leave it fewer columns than this.


def lay_out(nodes: Sequence[PositionedNode], previous: Node | None = None, depth: int = 0) -> list[Section]:
    """Return the `Section` objects that display the parsed Markdown blocks in `nodes`.

    Blank lines are added between blocks where needed. `previous` is the block just before `nodes`, if any,
    and is used to decide whether to start with a blank line. `depth` is the number of lists and quotes that
    the blocks are nested in.
    """
    sections: list[Section] = []
    for positioned in nodes:
        node = positioned.node
        continues_list = isinstance(node, ListItem) and isinstance(previous, ListItem)
        is_tight = not positioned.is_after_blank_line and (depth > 0 or continues_list)
        if previous is not None and not is_tight:
            sections.append(GAP)
        sections += _sections_or_source(node, depth)
        previous = node
    return sections


def _sections_or_source(node: Node, depth: int) -> list[Section]:
    """Return the `Section` objects that display one Markdown block.

    If building them raises an error, return sections that show the block's Markdown source as plain text.
    `depth` is the number of lists and quotes that the block is nested in.
    """
    return with_fallback(
        lambda: _node_sections(node, depth), lambda: plain_text_sections(node_to_markdown(node))
    )


def _node_sections(node: Node, depth: int) -> list[Section]:
    match node:
        case Unparsed(text):
            return plain_text_sections(text)
        case Paragraph():
            return _text_sections(_inline_spans(node))
        case Heading(level):
            return _text_sections(_add_role(_inline_spans(node), f"h{min(level, 3)}"))
        case Code():
            return math_and_diagrams.sections_for_drawable_code(node) or code_sections(
                node.text, node.language, node.info
            )
        case Math(source, latex, lead, trail):
            sections = [*_text_sections(inline_text.parse_spans(lead)), GAP] if lead else []
            if trail in (".", ","):
                return [*sections, math_and_diagrams.formula_section(source, latex, trail)]
            after = [GAP, *_text_sections(inline_text.parse_spans(trail))] if trail else []
            return [*sections, math_and_diagrams.formula_section(source, latex), *after]
        case Table():
            return table_sections(node)
        case Rule():
            return [Section(lambda width: [Line((decoration("─" * width, "rule"),))])]
        case Details():
            return _details_sections(node)
        case Quote(children, alert):
            role = _ALERT_ROLES.get(alert, "warning")
            title = _text_sections((Span(alert, f"{role} strong"),)) if alert else []
            inside = title + lay_out(children, depth=depth + 1)
            return [_add_quote_bar(section, role) for section in inside or [GAP]]
        case ListItem(marker, children, is_done):
            sign = f"{marker} {_CHECKBOXES[is_done]}".strip() or _BULLETS[depth % len(_BULLETS)]
            inside = lay_out(children, depth=depth + 1) or [GAP]
            return [
                _indent_as_list_item(section, sign, is_first=index == 0)
                for index, section in enumerate(inside)
            ]


def _inline_spans(node: Paragraph | Heading) -> Spans:
    return (
        inline_text.parse_streaming_spans(node.text)
        if node.is_streaming
        else inline_text.parse_spans(node.text)
    )


def _add_role(spans: Spans, role: str) -> Spans:
    return tuple(Span(span.text, f"{role} {span.style}", span.action) for span in spans)


def _text_sections(spans: Spans) -> list[Section]:
    def section(piece: Spans) -> Section:
        size = sum(len(span.text) for span in piece)
        return Section(lambda width: wrap(piece, width), size, lambda: Line(piece).text)

    return [section(piece) for piece in _split_long_text(spans)]


def _split_long_text(spans: Spans) -> Iterator[Spans]:
    """Split long styled text at line breaks, into pieces of roughly `SECTION_LENGTH` characters."""
    piece: list[Span] = []
    room = SECTION_LENGTH
    for span in spans:
        start = 0
        while (end := span.text.find("\n", start + max(0, room))) >= 0:
            yield (*piece, span._replace(text=span.text[start:end]))
            piece, room, start = [], SECTION_LENGTH, end + 1
        piece.append(span._replace(text=span.text[start:]) if start else span)
        room -= len(span.text) - start
    yield tuple(piece)


def _details_sections(node: Details) -> list[Section]:
    """Return the sections for an HTML `<details>` element.

    The element is always shown expanded, so that no text of a reply is hidden.
    """
    title = (decoration("▾ ", "muted"), *_add_role(inline_text.parse_spans(node.summary or ""), "strong"))
    sections: list[Section] = []
    if node.summary:
        sections += _text_sections(title)
    if node.text:
        sections += _text_sections(inline_text.parse_spans(node.text))
    if node.closes:
        sections += _text_sections((decoration("╌" * 8, "rule"),))
    return sections


def _add_quote_bar(section: Section, role: str) -> Section:
    """Return a copy of `section` with a vertical bar in its left margin, to mark it as a quote.

    `role` is the name of the bar's style.
    """

    def lines(width: int) -> list[Line]:
        bar = (decoration("▎ ", role),) if width > _MIN_NESTED_WIDTH else ()
        return indent_lines(section.lay_out(width - 2 * len(bar)), bar)

    return section.with_draw_function(lines)


def _indent_as_list_item(section: Section, marker: str, is_first: bool) -> Section:
    """Return a copy of the section, indented as part of a list item.

    `marker` is the item's bullet or number. It is shown only if `is_first` is set, which means that this is
    the item's first section.
    """
    indent = len(marker) + 1
    # Copied text keeps the indent of a nested paragraph, but not the indent of code or of a wrapped row.
    copied_indent, uncopied_indent = Span(" " * indent), decoration(" " * indent)

    def lines(width: int) -> list[Line]:
        if width - indent < _MIN_NESTED_WIDTH:
            marker_lines = [Line((Span(marker, "bullet"),))] if is_first else []
            return marker_lines + section.lay_out(width)
        result: list[Line] = []
        for line in section.lay_out(width - indent):
            if is_first and not result:
                margin = Span(f"{marker} ", "bullet")
            elif line.separator == "\n" and line.spans and not line.fill:
                margin = copied_indent
            else:
                margin = uncopied_indent
            result.append(Line((margin, *line.spans), *line[1:]))
        return result

    return section.with_draw_function(lines)
