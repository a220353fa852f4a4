"""Read the rows of a CSV, TSV or Excel table, and find its header."""

import csv
import io
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Literal, NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.columns import ANSWER_NAMES
from claude_tui.evals.dataset.data_rows import DataRow, RowError
from claude_tui.evals.dataset.prompt_template import normalize_column_name
from claude_tui.text import one_line

_SEPARATORS = ",\t;|"
_NO_SEPARATOR = "\x1f"
_MAX_ROWS_TO_FIND_HEADER = 30
_MAX_CELL_CHARACTERS = 2**30
_OTHER_KNOWN_NAMES = (*ANSWER_NAMES, "rubric", "system")


class Header(NamedTuple):
    """The column names and the separator of a table."""

    separator: str
    line: int  # The number of the header's last line, or 0 if the table has no header.
    names: list[str]


def _csv_reader(text: str, separator: str, *, strict: bool, has_quotes: bool = True) -> Any:
    csv.field_size_limit(_MAX_CELL_CHARACTERS)
    quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict, quoting=quoting)


def find_header(text: str, wanted: Collection[str], has_table_suffix: bool) -> Header | None:
    """Find the header row of the table in `text`. Return None if there is no header row.

    The header row must contain one of the `wanted` column names. Below the first row, a row that looks like a
    sentence or has only one cell is normally skipped. Set `has_table_suffix` to check those rows too, when
    the file's extension (such as ".csv") shows that the file is a table.
    """
    candidates = []
    for separator in (_NO_SEPARATOR, *_SEPARATORS):
        reader = _csv_reader(text[:1_000_000], separator, strict=False)
        rows = (row for row in reader if any(cell.strip() for cell in row))
        for number, row in enumerate(islice(rows, _MAX_ROWS_TO_FIND_HEADER)):
            names = [normalize_column_name(cell) for cell in row]
            # In a file of plain lines, "Write, prompt, repeat" is a prompt and not a header. So is a lone
            # "prompt" below the first line.
            has_columns = len(names) > 1 and (
                separator == "\t"
                or not any(cell[:1] == " " for cell in _split_line(text, reader.line_num, separator))
            )
            may_be_header = has_table_suffix or has_columns or number == 0
            if may_be_header and any(name in names for name in wanted):
                known_columns = sum(name in names for name in (*wanted, *_OTHER_KNOWN_NAMES))
                rank = (known_columns, has_columns and number <= 1, -reader.line_num, len(names))
                candidates.append((rank, Header(separator, reader.line_num, names)))
    if not candidates:
        return None
    # Choose the best candidate, not the first: a title above the table may also contain a wanted name.
    _, header = max(candidates, key=lambda candidate: candidate[0])
    return header


def has_data_above(text: str, header: Header) -> bool:
    """Return True if a row above `header` is as full as it is. The header is then only a row of data."""
    above = "\n".join(text.split("\n", header.line)[: header.line - 1])
    width = max(2, sum(map(bool, header.names)))
    return any(sum(map(bool, row)) >= width for row in _csv_reader(above, header.separator, strict=False))


def _split_line(text: str, line: int, separator: str) -> list[str]:
    return text.split("\n", line)[line - 1].split(separator)


def _has_quotes(body: str, header: Header) -> bool:
    """Return True if quotation marks in the table enclose cells, or False if they are ordinary text.

    Both kinds of TSV file exist. Spreadsheets put quotation marks around cells. Other programs do not, so a
    quotation mark in their files is part of the cell's text.
    """
    if header.separator != "\t":
        return True
    lines = [line for line in body.split("\n") if line.strip()]
    if not lines or any(line.count("\t") != len(header.names) - 1 for line in lines):
        return True
    try:
        return sum(any(map(str.strip, row)) for row in _csv_reader(body, "\t", strict=True)) == len(lines)
    except csv.Error:
        return False


def header_from_names(text: str, names: Sequence[str]) -> Header:
    """Return the header for a table that has none, with the separator that gives it that many columns."""

    def count_fitting_rows(separator: str) -> int:
        rows = islice(_csv_reader(text[:1_000_000], separator, strict=False), _MAX_ROWS_TO_FIND_HEADER)
        return sum(2 * (len(row) == len(names)) + (len(row) > 1) for row in rows)

    return Header(
        max(_SEPARATORS, key=count_fitting_rows) if len(names) > 1 else _NO_SEPARATOR, 0, list(names)
    )


def table_rows(text: str, header: Header, wanted: Collection[str]) -> Iterator[DataRow]:
    """Yield the rows of the CSV or TSV text that follow its header."""
    body = "".join(text.split("\n", header.line)[header.line :])
    reader = _csv_reader(body, header.separator, strict=True, has_quotes=_has_quotes(body, header))

    def numbered_cells() -> Iterator[tuple[int, list[str]]]:
        while True:
            line = header.line + reader.line_num + 1
            try:
                cells = next(reader, None)
            except csv.Error:
                raise RowError(
                    line,
                    "a quoted value is not closed, or has text after its closing quote.",
                    'Inside a quoted value, write " as "".',
                ) from None
            if cells is None:
                return
            if any(cell.strip() for cell in cells[len(header.names) :]):
                separator_name = "a tab" if header.separator.isspace() else repr(header.separator)
                source = "the header" if header.line else "--columns"
                raise RowError(
                    line,
                    f"the row has {len(cells)} values, but {source} has {len(header.names)}.",
                    f"If a value contains {separator_name}, put the value in double quotes.",
                )
            yield line, cells

    return _to_rows(numbered_cells(), header, wanted)


def _to_rows(
    numbered_cells: Iterable[tuple[int, list[str]]], header: Header, wanted: Collection[str]
) -> Iterator[DataRow]:
    names = header.names
    duplicate = next(
        (name for name in (*wanted, "expected", "rubric", "system") if names.count(name) > 1), None
    )
    if duplicate:
        raise UsageError(f"The header on line {header.line} has two columns called {one_line(duplicate)}.")
    for line, cells in numbered_cells:
        is_repeated_header = (
            len(names) > 1 and [normalize_column_name(cell) for cell in cells[: len(names)]] == names
        )
        if any(cell.strip() for cell in cells) and not is_repeated_header:
            padded = [*cells, *[""] * len(names)]
            yield DataRow(line, {name: cell for name, cell in zip(names, padded, strict=False) if name})


def workbook_rows(
    data: bytes, name: str, wanted: Collection[str], given_names: Sequence[str], notify: Callable[[str], None]
) -> Iterator[DataRow]:
    """Return the rows of the first visible Excel sheet that has one of the `wanted` columns.

    If `given_names` is not empty, the first sheet is read, and those are its column names.
    """
    from claude_tui.attachments.office_documents import read_sheets, reading_office_file

    with reading_office_file(name, data) as part_names:
        if not any(part.startswith("xl/") for part in part_names):
            raise UsageError(
                f"{name} is an archive, but not an Excel workbook.", "Unpack it, or save it as CSV."
            )
        sheets = [
            sheet
            for sheet in read_sheets(name, data, as_shown=True)
            if not sheet.is_hidden and any(map(any, sheet.rows))
        ]
    for sheet in sheets:
        header = Header("", 0, list(given_names)) if given_names else _find_sheet_header(sheet.rows, wanted)
        if header:
            if len(sheets) > 1:
                notify(f"{name}: only the sheet {one_line(sheet.title, 40)} is read.")
            notify_of_text_above(
                name, header, [" ".join(cells) for cells in sheet.rows[: max(0, header.line - 1)]], notify
            )
            return _to_rows(islice(enumerate(sheet.rows, 1), header.line, None), header, wanted)
    first_row = next((cells for sheet in sheets for cells in sheet.rows if any(cells)), [])
    raise missing_header_error(name, wanted, ", ".join(first_row))


def _find_sheet_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> Header | None:
    filled = islice(
        ((line, cells) for line, cells in enumerate(rows, 1) if any(cells)), _MAX_ROWS_TO_FIND_HEADER
    )
    headers = [Header("", line, [normalize_column_name(cell) for cell in cells]) for line, cells in filled]

    def rank(header: Header) -> tuple[int, bool]:
        return sum(name in header.names for name in (*wanted, *_OTHER_KNOWN_NAMES)), sum(
            map(bool, header.names)
        ) > 1

    return max((header for header in headers if set(header.names) & set(wanted)), key=rank, default=None)


def notify_of_text_above(
    name: str, header: Header, lines_above: Sequence[str], notify: Callable[[str], None]
) -> None:
    if above := [line for line in lines_above if line.strip(" ,;\t")]:
        unused = one_line(" ".join(above), 80)
        notify(f"{name}: line {header.line} is the header. The text above it is ignored: {unused}")


def missing_header_error(name: str, wanted: Collection[str], first_line: str) -> UsageError:
    return UsageError(
        f"{name} has no column called {' or '.join(wanted)}. Its first line is: {one_line(first_line, 100)}",
        "If that is the header, name the prompt's column with --template '{COLUMN}'. If the file "
        "has no header, "
        "name its columns, such as --columns question,answer.",
    )
