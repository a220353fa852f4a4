"""Split a row of a Markdown table into cells.

A pipe inside a code span or a formula does not separate cells, whether or not it is escaped.
"""

import re

from claude_tui.markdown import inline_parser
from claude_tui.markdown.math import find_formulas

_SPECIAL = re.compile(r"\\[|(\\]|`+|[|$]")


def split_row(row: str, expected_count: int | None = None) -> list[str]:
    """Split a Markdown table row into cells. A pipe inside a code span or a formula does not end a cell.

    A stray backtick or dollar sign can make two cells look like one. So if there are fewer cells than
    `expected_count`, the row is split again, at every unescaped pipe. The second result is used only if it
    has exactly `expected_count` cells.
    """
    cells = _split(row, skip_spans=True)
    if expected_count is not None and len(cells) < expected_count:
        plain_cells = _split(row, skip_spans=False)
        if len(plain_cells) == expected_count:
            return plain_cells
    return cells


def split_row_to_fit(row: str, count: int) -> tuple[str, ...]:
    """Split a table row into exactly `count` cells.

    Extra cells are joined into the last one, and missing cells are empty.
    """
    cells = split_row(row, count)
    cells[count - 1 :] = [" | ".join(cells[count - 1 :])]
    return (*cells, *[""] * (count - len(cells)))


def _split(row: str, skip_spans: bool) -> list[str]:
    """Split a row at its unescaped pipes. If `skip_spans` is true, ignore pipes in code and formulas."""
    borders = [-1]
    position = 0
    while match := _SPECIAL.search(row, position):
        start, position = match.span()
        if match[0] == "|":
            borders.append(start)
        elif not skip_spans:
            continue
        elif match[0][0] == "`":
            position = inline_parser.find_code_span_end(row, start, position) or position
        elif formula := find_formulas.formula_at(row, start):
            position = formula.end
    ends = [*borders[1:], len(row)]
    cells = [row[border + 1 : end].strip() for border, end in zip(borders, ends, strict=True)]
    # A pipe at the start or the end of the row does not add an empty cell.
    first = 0 if cells[0] else 1
    stop = len(cells) if cells[-1] else len(cells) - 1
    return cells[first:stop] or [""]
