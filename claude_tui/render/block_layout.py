"""A reply's blocks as sections."""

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
    source_of,
)
from claude_tui.render import inline_text, math_and_diagrams
from claude_tui.render.code_block import code_sections
from claude_tui.render.lines import Line, Span, Spans, decor, indented, wrap
from claude_tui.render.sections import GAP, SLICE, Section, plain_text
from claude_tui.render.tables import table_sections

_BULLETS = "•◦▪"
_TASKS = {None: "", False: "☐", True: "☑"}
_ALERT_ROLES = {"": "quote", "Note": "quote", "Tip": "success", "Caution": "error"}
_NARROWEST = 12  # below this, nesting stops indenting


def lay_out(nodes: Sequence[PositionedNode], previous: Node | None = None, depth: int = 0) -> list[Section]:
    sections: list[Section] = []
    for placed in nodes:
        node = placed.node
        tight = not placed.after_blank and (
            depth > 0 or (isinstance(node, ListItem) and isinstance(previous, ListItem))
        )
        if previous is not None and not tight:
            sections.append(GAP)
        sections += _sections_or_source(node, depth)
        previous = node
    return sections


def _sections_or_source(node: Node, depth: int) -> list[Section]:
    return with_fallback(lambda: _sections(node, depth), lambda: plain_text(source_of(node)))


def _sections(node: Node, depth: int) -> list[Section]:
    match node:
        case Unparsed(text):
            return plain_text(text)
        case Paragraph():
            return _wrapped(_spans(node))
        case Heading(level):
            return _wrapped(_in_role(_spans(node), f"h{min(level, 3)}"))
        case Code():
            return math_and_diagrams.of_code(node) or code_sections(node.text, node.language, node.info)
        case Math(source, latex, lead, trail):
            before = [*_wrapped(inline_text.spans(lead)), GAP] if lead else []
            is_punctuation = trail in (".", ",")
            after = [GAP, *_wrapped(inline_text.spans(trail))] if trail and not is_punctuation else []
            return [
                *before,
                math_and_diagrams.formula(source, latex, trail if is_punctuation else ""),
                *after,
            ]
        case Table():
            return table_sections(node)
        case Rule():
            return [Section(lambda width: [Line((decor("─" * width, "rule"),))])]
        case Details():
            return _details(node)
        case Quote(children, alert):
            role = _ALERT_ROLES.get(alert, "warning")
            title = _wrapped((Span(alert, f"{role} strong"),)) if alert else []
            return [_quoted(each, role) for each in title + lay_out(children, depth=depth + 1) or [GAP]]
        case ListItem(marker, children, is_done):
            sign = f"{marker} {_TASKS[is_done]}".strip() or _BULLETS[depth % len(_BULLETS)]
            inside = lay_out(children, depth=depth + 1) or [GAP]
            return [_in_an_item(each, sign, is_first=not number) for number, each in enumerate(inside)]


def _spans(node: Paragraph | Heading) -> Spans:
    return inline_text.arriving_spans(node.text) if node.is_arriving else inline_text.spans(node.text)


def _in_role(spans: Spans, role: str) -> Spans:
    return tuple(Span(span.text, f"{role} {span.style}", span.action) for span in spans)


def _wrapped(spans: Spans) -> list[Section]:
    def section(piece: Spans) -> Section:
        size = sum(len(span.text) for span in piece)
        return Section(lambda width: wrap(piece, width), size, lambda: Line(piece).text)

    return [section(piece) for piece in _slices(spans)]


def _slices(spans: Spans) -> Iterator[Spans]:
    """Cut at line breaks."""
    piece: list[Span] = []
    room = SLICE
    for span in spans:
        start = 0
        while (end := span.text.find("\n", start + max(0, room))) >= 0:
            yield (*piece, span._replace(text=span.text[start:end]))
            piece, room, start = [], SLICE, end + 1
        piece.append(span._replace(text=span.text[start:]) if start else span)
        room -= len(span.text) - start
    yield tuple(piece)


def _details(node: Details) -> list[Section]:
    """Always open: what a reply says is not hidden."""
    title = (decor("▾ ", "muted"), *_in_role(inline_text.spans(node.summary or ""), "strong"))
    return [
        *(_wrapped(title) if node.summary else ()),
        *(_wrapped(inline_text.spans(node.text)) if node.text else ()),
        *(_wrapped((decor("╌" * 8, "rule"),)) if node.closes else ()),
    ]


def _quoted(section: Section, role: str) -> Section:
    def lines(width: int) -> list[Line]:
        bar = (decor("▎ ", role),) if width > _NARROWEST else ()
        return indented(section.lay_out(width - 2 * len(bar)), bar)

    return section.drawn_by(lines)


def _in_an_item(section: Section, marker: str, is_first: bool) -> Section:
    indent = len(marker) + 1
    # A copy keeps the indent of a nested paragraph, but not that of code or of a wrapped row.
    kept, dropped = Span(" " * indent), decor(" " * indent)

    def lines(width: int) -> list[Line]:
        if width - indent < _NARROWEST:
            return ([Line((Span(marker, "bullet"),))] if is_first else []) + section.lay_out(width)
        result: list[Line] = []
        for line in section.lay_out(width - indent):
            margin = kept if line.joint == "\n" and line.spans and not line.fill else dropped
            margin = Span(f"{marker} ", "bullet") if is_first and not result else margin
            result.append(Line((margin, *line.spans), *line[1:]))
        return result

    return section.drawn_by(lines)
