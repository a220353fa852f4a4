"""A Mermaid diagram in box characters. A drawing that lacks a word of its source is not used."""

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
    return None


@lru_cache(128)
def _drawing(source: str, spacing: _Spacing) -> Drawing | None:
    import termaid

    try:
        words = mermaid.words(source)
        if printable(source) != source or _links(source) > MOST_LINKS:
            return None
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


def _links(source: str) -> int:
    import termaid

    if "sequenceDiagram" in source:  # nothing is routed there
        return 0
    return (
        len(termaid.parse(source).edges)
        if "&" in source
        else max(map(source.count, ("--", "==", "-.", "..")))
    )
