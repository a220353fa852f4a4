"""A table's row as cells. A pipe inside code or a formula is no border, escaped or not."""

import re

from claude_tui.markdown import inline_parser
from claude_tui.markdown.math import find_formulas

_SPECIAL = re.compile(r"\\[|(\\]|`+|[|$]")


def split(row: str, expected: int | None = None) -> list[str]:
    """A stray backtick or dollar may seem to span a border. Then the reading with the right count stands."""
    found = _split(row, spans_count=True)
    if expected is not None and len(found) < expected == len(plain := _split(row, spans_count=False)):
        return plain
    return found


def of_row(row: str, count: int) -> tuple[str, ...]:
    """Cells beyond the last column stay in it."""
    found = split(row, count)
    found[count - 1 :] = [" | ".join(found[count - 1 :])]
    return (*found, *[""] * (count - len(found)))


def _split(row: str, spans_count: bool) -> list[str]:
    borders, at = [-1], 0
    while found := _SPECIAL.search(row, at):
        start, at = found.span()
        if found[0] == "|":
            borders.append(start)
        elif spans_count and found[0][0] == "`":
            at = inline_parser.end_of_code(row, start, at) or at
        elif spans_count and (formula := find_formulas.at(row, start)):
            at = formula.end
    pieces = [row[a + 1 : b].strip() for a, b in zip(borders, [*borders[1:], len(row)], strict=True)]
    return pieces[not pieces[0] : len(pieces) - (not pieces[-1])] or [""]
