"""Draws tables so that the columns stay aligned and no text is lost, however narrow the screen is."""

from functools import lru_cache, partial
from itertools import zip_longest

from claude_tui.markdown.blocks import Table, rows_to_markdown
from claude_tui.render import inline_text
from claude_tui.render.lines import (
    BLANK,
    Line,
    Span,
    Spans,
    cell_width,
    decoration,
    indent_lines,
    width_of,
    wrap,
)
from claude_tui.render.sections import Section

_COLUMN_SEPARATOR = Span(" │ ", "rule")
_MIN_COLUMN_WIDTH = 6
_ROWS_PER_SECTION = 20

_Row = tuple[str, ...]


def table_sections(table: Table) -> list[Section]:
    """Return the sections that draw a Markdown table. A long table is split into several sections."""
    natural_widths = [max(column) for column in zip(*map(_cell_widths, table.rows), strict=True)]
    header, *body = table.rows

    def lines(rows: list[_Row], is_first: bool, width: int) -> list[Line]:
        widths = _allocate_widths(
            natural_widths, width - len(_COLUMN_SEPARATOR.text) * (len(natural_widths) - 1)
        )
        if widths is None:
            records = _draw_as_records(header, rows, width)
            return records if is_first else [BLANK, *records]
        rule = Line((Span("─┼─".join("─" * column_width for column_width in widths), "rule"),))
        head = [*_row_lines(header, widths, table.alignments, "strong"), rule] if is_first else []
        return head + [line for row in rows for line in _row_lines(row, widths, table.alignments, "")]

    row_groups = (
        body[index : index + _ROWS_PER_SECTION] for index in range(0, max(1, len(body)), _ROWS_PER_SECTION)
    )

    def section(rows: list[_Row], is_first: bool) -> Section:
        source = partial(rows_to_markdown, [header, *rows] if is_first else rows)
        return Section(partial(lines, rows, is_first), len(rows) * max(60, sum(natural_widths)), source)

    return [section(rows, is_first=index == 0) for index, rows in enumerate(row_groups)]


@lru_cache(8192)
def _cell_widths(row: _Row) -> tuple[int, ...]:
    """Return the width that each cell of the row needs to be shown without wrapping."""
    texts = ("".join(span.text for span in inline_text.parse_spans(cell, True)) for cell in row)
    return tuple(max(1, *map(cell_width, text.split("\n"))) for text in texts)


def _allocate_widths(natural_widths: list[int], available: int) -> tuple[int, ...] | None:
    """Divide the available width among the columns of a table, or return None if they cannot fit.

    Narrow columns get their full width, and the wide columns share the rest equally.
    """
    if sum(min(width, _MIN_COLUMN_WIDTH) for width in natural_widths) > available:
        return None
    widths = [0] * len(natural_widths)
    for columns_done, column in enumerate(sorted(range(len(natural_widths)), key=natural_widths.__getitem__)):
        widths[column] = min(natural_widths[column], available // (len(natural_widths) - columns_done))
        available -= widths[column]
    return tuple(widths)


@lru_cache(8192)
def _row_lines(row: _Row, widths: tuple[int, ...], alignments: tuple[str, ...], style: str) -> list[Line]:
    columns = [wrap(_cell_spans(cell, style), width) for cell, width in zip(row, widths, strict=True)]
    lines = []
    for pieces in zip_longest(*columns, fillvalue=BLANK):
        spans: list[Span] = []
        for piece, width, alignment in zip(pieces, widths, alignments, strict=True):
            padding = width - width_of(piece.spans)
            left = {"right": padding, "center": padding // 2}.get(alignment, 0)
            spans += [Span(" " * left), *piece.spans, Span(" " * (padding - left)), _COLUMN_SEPARATOR]
        lines.append(Line(tuple(span for span in spans[:-2] if span.text)))
    return lines


def _draw_as_records(header: _Row, body: list[_Row], width: int) -> list[Line]:
    """Draw each table row as a list of "header: value" lines, for a table with too many columns to fit."""
    lines: list[Line] = []
    for row in body or [("",) * len(header)]:
        if lines:
            lines.append(BLANK)
        for label, cell in zip(header, row, strict=True):
            spans = (
                *_cell_spans(label, "strong"),
                Span(": ", "muted"),
                *_cell_spans(cell, ""),
            )
            lines += indent_lines(wrap(spans, width - 2), (decoration("│ ", "rule"),))
    return lines


def _cell_spans(cell: str, style: str) -> Spans:
    spans = inline_text.parse_spans(cell, True)
    if not style:
        return spans
    return tuple(Span(span.text, f"{style} {span.style}", span.action) for span in spans)
