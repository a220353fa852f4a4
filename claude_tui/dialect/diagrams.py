"""A Mermaid diagram in box characters. A drawing that lacks a word of its source is not used."""

import re
from functools import lru_cache
from itertools import dropwhile
from typing import NamedTuple

from rich.cells import cell_len

from claude_tui.dialect import mermaid
from claude_tui.dialect.blocks import Code
from claude_tui.text import printable

LONGEST = 4_000
MOST_LINKS = 40  # routing them takes most of the time
_MOST_ROWS = 200
_LINK = re.compile(r"(?:--|==|-\.|\.\.)[-=.]*(?:[^-=.\n>]+(?:-{2,}|={2,}|\.-))?")
_SIDEWAYS = re.compile(r"^(\s*(?:graph|flowchart)\s+)(?:LR|RL)", re.MULTILINE)


class Stroke(NamedTuple):
    text: str
    part: str  # as termaid names it: "node", "edge", "arrow", "label", ...


class Drawing(NamedTuple):
    rows: tuple[tuple[Stroke, ...], ...]
    width: int


class _Spacing(NamedTuple):
    padding: int
    gap: int
    label_width: int | None


_ROOMY_TO_TIGHT = (_Spacing(2, 3, None), _Spacing(2, 2, 16), _Spacing(0, 1, 12))


def drawn(block: Code, width: int) -> Drawing | None:
    if block.language.lower() != "mermaid" or not block.closed or len(block.text) > LONGEST:
        return None
    for spacing in _ROOMY_TO_TIGHT:
        drawing = _drawing(block.text, spacing)
        if drawing is None or drawing.width <= width:
            return drawing
        if drawing.width > 3 * width:  # no tighter spacing would do
            break
    return None


@lru_cache(128)
def _drawing(source: str, spacing: _Spacing) -> Drawing | None:
    import termaid

    try:
        words = mermaid.words(source)
        if printable(source) != source or _is_too_large(source):
            return None
        source = _with_distinct_links(source)
        lines = termaid.render_styled(
            source, padding_x=spacing.padding, gap=spacing.gap, max_label_width=spacing.label_width
        )["lines"]
    except Exception:  # whatever termaid makes of a model's text, the source can still be shown
        return None
    rows = tuple(
        tuple(Stroke(printable(each["text"]), each["style"]) for each in line)
        for line in dropwhile(lambda line: not line, lines)
    )
    texts = ["".join(stroke.text for stroke in row) for row in rows]
    whole = "\n".join(texts)
    if not words or len(rows) > _MOST_ROWS or any(whole.count(word) < times for word, times in words.items()):
        return None
    return Drawing(rows, max(map(cell_len, texts)))


def _is_too_large(source: str) -> bool:
    import termaid

    code = mermaid.without_comments(source)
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
