"""Tables that keep their columns aligned and lose no text, however narrow the screen."""

from functools import lru_cache
from itertools import zip_longest

from claude_tui.render import inline
from claude_tui.render.inline import References
from claude_tui.render.lines import BLANK, Line, Span, Spans, cells, decor, indented, width_of, wrap
from claude_tui.render.syntax import Table

_GAP = Span(" │ ", "rule")
_NARROWEST = 6

_Row = tuple[str, ...]


def table_lines(table: Table, width: int, references: References) -> list[Line]:
    header, *body = table.rows
    wanted = [max(column) for column in zip(*(_widths(row, references) for row in table.rows), strict=True)]
    widths = _share(wanted, width - len(_GAP.text) * (len(wanted) - 1))
    if widths is None:
        return _as_records(header, body, width, references)
    lines = [*_row_lines(header, widths, table.alignments, "strong", references)]
    lines.append(Line((Span("─┼─".join("─" * each for each in widths), "rule"),)))
    for row in body:
        lines += _row_lines(row, widths, table.alignments, "", references)
    return lines


@lru_cache(8192)
def _widths(row: _Row, references: References) -> tuple[int, ...]:
    texts = ("".join(span.text for span in inline.cell_spans(cell, references)) for cell in row)
    return tuple(max(1, *map(cells, text.split("\n"))) for text in texts)


def _share(wanted: list[int], room: int) -> tuple[int, ...] | None:
    """Narrow columns get all they want and the wide ones share the rest. None if they cannot fit."""
    if sum(min(each, _NARROWEST) for each in wanted) > room:
        return None
    widths = [0] * len(wanted)
    for done, column in enumerate(sorted(range(len(wanted)), key=wanted.__getitem__)):
        widths[column] = min(wanted[column], room // (len(wanted) - done))
        room -= widths[column]
    return tuple(widths)


@lru_cache(8192)
def _row_lines(
    row: _Row, widths: tuple[int, ...], alignments: tuple[str, ...], style: str, references: References
) -> list[Line]:
    columns = [wrap(_styled(cell, style, references), width) for cell, width in zip(row, widths, strict=True)]
    lines = []
    for pieces in zip_longest(*columns, fillvalue=BLANK):
        spans: list[Span] = []
        for piece, width, alignment in zip(pieces, widths, alignments, strict=True):
            spare = width - width_of(piece.spans)
            left = {"right": spare, "center": spare // 2}.get(alignment, 0)
            spans += [Span(" " * left), *piece.spans, Span(" " * (spare - left)), _GAP]
        lines.append(Line(tuple(span for span in spans[:-2] if span.text)))
    return lines


def _as_records(header: _Row, body: list[_Row], width: int, references: References) -> list[Line]:
    """With too many columns for the screen, each row becomes a list of labelled values."""
    lines: list[Line] = []
    for row in body or [("",) * len(header)]:
        lines += [BLANK] if lines else []
        for label, cell in zip(header, row, strict=True):
            spans = (
                *_styled(label, "strong", references),
                Span(": ", "muted"),
                *_styled(cell, "", references),
            )
            lines += indented(wrap(spans, width - 2), (decor("│ ", "rule"),))
    return lines


def _styled(cell: str, style: str, references: References) -> Spans:
    spans = inline.cell_spans(cell, references)
    return tuple(Span(span.text, f"{style} {span.style}", span.action) for span in spans) if style else spans
