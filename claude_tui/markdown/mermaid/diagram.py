"""Draw a Mermaid diagram in box characters. A drawing that loses a word or a link is not used."""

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

LONGEST = 4_000
MOST_LINKS = 40  # routing them takes most of the time
_MOST_ROWS = 200
_TIME_LIMIT_SECONDS = 1
_LINK = re.compile(r"(?:--|==|-\.|\.\.)[-=.]*(?:[^-=.\n>]+(?:-{2,}|={2,}|\.-))?")
_SIDEWAYS = re.compile(r"^(\s*(?:graph|flowchart)\s+)(?:LR|RL)", re.MULTILINE)


class Drawing(NamedTuple):
    rows: tuple[tuple[Stroke, ...], ...]
    width: int


class _Spacing(NamedTuple):
    padding: int
    gap: int
    label_width: int | None


_ROOMY_TO_TIGHT = (_Spacing(2, 3, None), _Spacing(2, 2, 16), _Spacing(0, 1, 12))
# The width of a sequence diagram depends almost only on where its messages are wrapped.
_SEQUENCE_SPACINGS = (_Spacing(2, 3, None), _Spacing(2, 2, 24), *_ROOMY_TO_TIGHT[1:], _Spacing(0, 1, 8))


def drawn(block: Code, width: int) -> Drawing | None:
    if block.language.lower() != "mermaid" or not block.closed or len(block.text) > LONGEST:
        return None
    is_sequence = "sequenceDiagram" in block.text
    for spacing in _SEQUENCE_SPACINGS if is_sequence else _ROOMY_TO_TIGHT:
        drawing = _drawing(block.text, spacing)
        if drawing is None or drawing.width <= width:
            return drawing
        if drawing.width > 3 * width and not is_sequence:  # No tighter spacing would make it fit.
            break
    return None


@lru_cache(128)
def _drawing(source: str, spacing: _Spacing) -> Drawing | None:
    return with_fallback(lambda: _drawing_within_time_limit(source, spacing), lambda: None)


def _drawing_within_time_limit(source: str, spacing: _Spacing) -> Drawing | None:
    import termaid  # noqa: F401  (An import must not be interrupted by the time limit.)

    try:
        return call_with_time_limit(_TIME_LIMIT_SECONDS, _checked_drawing, source, spacing)
    except TimeoutError:
        return None


def _checked_drawing(source: str, spacing: _Spacing) -> Drawing | None:
    import termaid

    try:
        words = syntax.words(source)
    except syntax.MalformedDiagramError:
        return None
    if not words or printable(source) != source or _is_too_large(source):
        return None
    source, links = _with_marked_nodes(_with_distinct_links(source))
    lines = termaid.render_styled(
        source, padding_x=spacing.padding, gap=spacing.gap, max_label_width=spacing.label_width
    )["lines"]
    rows = tuple(
        tuple(Stroke(printable(each["text"]), each["style"]) for each in line)
        for line in dropwhile(lambda line: not line, lines)
    )
    texts = ["".join(stroke.text for stroke in row) for row in rows]
    if len(rows) > _MOST_ROWS or not has_every_word(texts, words) or not has_every_link(rows, links):
        return None
    return Drawing(rows, max(map(cell_len, texts)))


def _with_marked_nodes(source: str) -> tuple[str, list[tuple[str, str]]]:
    """Give each node of a flowchart the style line that `has_every_link` needs, and list the links."""
    import termaid

    if not syntax.without_comments(source).startswith(("graph", "flowchart")):
        return source, []
    graph = termaid.parse(source)
    links = [
        (edge.source, edge.target)
        for edge in graph.edges
        if not (edge.source_is_subgraph or edge.target_is_subgraph or edge.style.name == "INVISIBLE")
    ]
    return source + "".join(f"\nstyle {node} stroke:#000" for node in graph.nodes), links


def _is_too_large(source: str) -> bool:
    import termaid

    code = syntax.without_comments(source)
    if code.startswith("sequenceDiagram"):  # nothing is routed there, and a message takes two rows
        return 2 * code.count(":") > _MOST_ROWS
    if code.startswith(("graph", "flowchart")):
        return sum(edge.min_length for edge in termaid.parse(source).edges) > MOST_LINKS
    return len(_LINK.findall(code)) > MOST_LINKS


def _with_distinct_links(source: str) -> str:
    """Drawn sideways, A-X, A-Y and B-Y share one line, which also says B-X. Drawn downwards they do not."""
    import termaid

    if not _SIDEWAYS.search(source):
        return source
    links = {(edge.source, edge.target) for edge in termaid.parse(source).edges}
    misleads = any(
        len({a, b, x, y}) == 4
        and (a, y) in links
        and not links & {(b, x), (a, b), (b, a), (x, y), (y, x), (x, b), (y, a)}
        for a, x in links
        for b, y in links
    )
    return _SIDEWAYS.sub(r"\1TD", source, 1) if misleads else source
