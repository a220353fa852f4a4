"""Tables that keep their columns aligned and lose no text, however narrow the screen."""

from functools import lru_cache, partial
from itertools import zip_longest

from claude_tui.markdown.blocks import Table, source_of_rows
from claude_tui.render import inline_text
from claude_tui.render.lines import BLANK, Line, Span, Spans, cells, decor, indented, width_of, wrap
from claude_tui.render.sections import Section

_GAP = Span(" │ ", "rule")
_NARROWEST = 6
_ROWS_IN_A_SECTION = 20

_Row = tuple[str, ...]


def table_sections(table: Table) -> list[Section]:
    wanted = [max(column) for column in zip(*map(_widths, table.rows), strict=True)]
    header, *body = table.rows

    def lines(rows: list[_Row], is_first: bool, width: int) -> list[Line]:
        widths = _share(wanted, width - len(_GAP.text) * (len(wanted) - 1))
        if widths is None:
            return ([] if is_first else [BLANK]) + _as_records(header, rows, width)
        rule = Line((Span("─┼─".join("─" * each for each in widths), "rule"),))
        head = [*_row_lines(header, widths, table.alignments, "strong"), rule] if is_first else []
        return head + [line for row in rows for line in _row_lines(row, widths, table.alignments, "")]

    slices = (body[at : at + _ROWS_IN_A_SECTION] for at in range(0, max(1, len(body)), _ROWS_IN_A_SECTION))

    def section(rows: list[_Row], is_first: bool) -> Section:
        source = partial(source_of_rows, [header, *rows] if is_first else rows)
        return Section(partial(lines, rows, is_first), len(rows) * max(60, sum(wanted)), source)

    return [section(rows, is_first=not at) for at, rows in enumerate(slices)]


@lru_cache(8192)
def _widths(row: _Row) -> tuple[int, ...]:
    texts = ("".join(span.text for span in inline_text.spans(cell, True)) for cell in row)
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
def _row_lines(row: _Row, widths: tuple[int, ...], alignments: tuple[str, ...], style: str) -> list[Line]:
    columns = [wrap(_styled(cell, style), width) for cell, width in zip(row, widths, strict=True)]
    lines = []
    for pieces in zip_longest(*columns, fillvalue=BLANK):
        spans: list[Span] = []
        for piece, width, alignment in zip(pieces, widths, alignments, strict=True):
            spare = width - width_of(piece.spans)
            left = {"right": spare, "center": spare // 2}.get(alignment, 0)
            spans += [Span(" " * left), *piece.spans, Span(" " * (spare - left)), _GAP]
        lines.append(Line(tuple(span for span in spans[:-2] if span.text)))
    return lines


def _as_records(header: _Row, body: list[_Row], width: int) -> list[Line]:
    """With too many columns for the screen, each row becomes a list of labelled values."""
    lines: list[Line] = []
    for row in body or [("",) * len(header)]:
        lines += [BLANK] if lines else []
        for label, cell in zip(header, row, strict=True):
            spans = (
                *_styled(label, "strong"),
                Span(": ", "muted"),
                *_styled(cell, ""),
            )
            lines += indented(wrap(spans, width - 2), (decor("│ ", "rule"),))
    return lines


def _styled(cell: str, style: str) -> Spans:
    spans = inline_text.spans(cell, True)
    return tuple(Span(span.text, f"{style} {span.style}", span.action) for span in spans) if style else spans
