"""Draw a Mermaid diagram with box-drawing characters. A drawing that loses a word or a link is discarded."""

import re
from functools import lru_cache
from itertools import dropwhile
from typing import NamedTuple

from rich.cells import cell_len

from claude_tui.drawing_fallback import with_fallback
from claude_tui.markdown.blocks import Code
from claude_tui.markdown.mermaid import syntax
from claude_tui.markdown.mermaid.verify_drawing import Stroke, has_every_link, has_every_word
from claude_tui.text import printable
from claude_tui.time_limit import call_with_time_limit

MAX_SOURCE_LENGTH = 4_000
MAX_LINKS = 40  # Laying out the links takes most of the drawing time.
_MAX_ROWS = 200
_TIME_LIMIT_SECONDS = 1
_LINK = re.compile(r"(?:--|==|-\.|\.\.)[-=.]*(?:[^-=.\n>]+(?:-{2,}|={2,}|\.-))?")
_SIDEWAYS = re.compile(r"^(\s*(?:graph|flowchart)\s+)(?:LR|RL)", re.MULTILINE)


class Drawing(NamedTuple):
    """A diagram drawn as rows of text, with its width in terminal cells."""

    rows: tuple[tuple[Stroke, ...], ...]
    width: int


class _Spacing(NamedTuple):
    """The layout settings that are passed to termaid, the library that draws the diagrams."""

    padding: int
    gap: int
    label_width: int | None


_SPACINGS_WIDE_TO_NARROW = (_Spacing(2, 3, None), _Spacing(2, 2, 16), _Spacing(0, 1, 12))
# The width of a sequence diagram depends almost entirely on where its messages are wrapped.
_SEQUENCE_SPACINGS = (
    _Spacing(2, 3, None),
    _Spacing(2, 2, 24),
    *_SPACINGS_WIDE_TO_NARROW[1:],
    _Spacing(0, 1, 8),
)


def draw_diagram(block: Code, width: int) -> Drawing | None:
    """Draw a Mermaid code block with the widest spacing that fits in `width` terminal cells.

    Return None if the block is not a complete Mermaid diagram, is too large, or cannot be drawn correctly.
    """
    if block.language.lower() != "mermaid" or not block.is_closed or len(block.text) > MAX_SOURCE_LENGTH:
        return None
    is_sequence = "sequenceDiagram" in block.text
    spacings = _SEQUENCE_SPACINGS if is_sequence else _SPACINGS_WIDE_TO_NARROW
    for spacing in spacings:
        drawing = _draw_cached(block.text, spacing)
        if drawing is None or drawing.width <= width:
            return drawing
        if drawing.width > 3 * width and not is_sequence:  # No tighter spacing would make it fit.
            break
    return None


@lru_cache(128)
def _draw_cached(source: str, spacing: _Spacing) -> Drawing | None:
    return with_fallback(lambda: _draw_with_time_limit(source, spacing), lambda: None)


def _draw_with_time_limit(source: str, spacing: _Spacing) -> Drawing | None:
    import termaid  # noqa: F401  (An import must not be interrupted by the time limit.)

    try:
        return call_with_time_limit(_TIME_LIMIT_SECONDS, _draw_and_verify, source, spacing)
    except TimeoutError:
        return None


def _draw_and_verify(source: str, spacing: _Spacing) -> Drawing | None:
    """Draw a diagram from its Mermaid source.

    Return None if the diagram is invalid or too large. Also return None if the drawing lacks a word of
    `source`, or lacks a connection between two nodes.
    """
    import termaid

    try:
        words = syntax.required_words(source)
    except syntax.MalformedDiagramError:
        return None
    if not words or printable(source) != source or _is_too_large(source):
        return None
    source, links = _add_node_styles(_make_vertical_if_misleading(source))
    lines = termaid.render_styled(
        source, padding_x=spacing.padding, gap=spacing.gap, max_label_width=spacing.label_width
    )["lines"]
    rows = tuple(
        tuple(Stroke(printable(segment["text"]), segment["style"]) for segment in line)
        for line in dropwhile(lambda line: not line, lines)
    )
    texts = ["".join(stroke.text for stroke in row) for row in rows]
    if len(rows) > _MAX_ROWS or not has_every_word(texts, words) or not has_every_link(rows, links):
        return None
    return Drawing(rows, max(map(cell_len, texts)))


def _add_node_styles(source: str) -> tuple[str, list[tuple[str, str]]]:
    """Return a Mermaid flowchart's source with a `style` line added for each node, and a list of its edges.

    Each edge is a pair of node IDs. If the diagram is not a flowchart, return `(source, [])`.
    """
    import termaid

    if not syntax.strip_comments(source).startswith(("graph", "flowchart")):
        return source, []
    graph = termaid.parse(source)
    links = [
        (edge.source, edge.target)
        for edge in graph.edges
        if not (edge.source_is_subgraph or edge.target_is_subgraph or edge.style.name == "INVISIBLE")
    ]
    # The styles let `has_every_link` find the nodes in the drawing.
    return source + "".join(f"\nstyle {node} stroke:#000" for node in graph.nodes), links


def _is_too_large(source: str) -> bool:
    import termaid

    code = syntax.strip_comments(source)
    if code.startswith("sequenceDiagram"):
        # A sequence diagram has no links to lay out, so only its height matters. A message takes two rows.
        return 2 * code.count(":") > _MAX_ROWS
    if code.startswith(("graph", "flowchart")):
        return sum(edge.min_length for edge in termaid.parse(source).edges) > MAX_LINKS
    return len(_LINK.findall(code)) > MAX_LINKS


def _make_vertical_if_misleading(source: str) -> str:
    """Change a horizontal Mermaid flowchart to a vertical one if it would seem to have an extra arrow.

    Return the new source, or `source` itself if no change is needed.
    """
    import termaid

    if not _SIDEWAYS.search(source):
        return source
    links = {(edge.source, edge.target) for edge in termaid.parse(source).edges}
    # In a horizontal drawing, the arrows A-X, A-Y and B-Y share one line, which wrongly suggests an arrow
    # B-X. In a vertical drawing, they are separate.
    is_misleading = any(
        len({a, b, x, y}) == 4
        and (a, y) in links
        and not links & {(b, x), (a, b), (b, a), (x, y), (y, x), (x, b), (y, a)}
        for a, x in links
        for b, y in links
    )
    return _SIDEWAYS.sub(r"\1TD", source, 1) if is_misleading else source
