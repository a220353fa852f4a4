"""Parse the text of a data file into rows of named values. The file may be a table, JSON or plain lines."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import Any, Literal, NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.prompt_template import normalize_column_name
from claude_tui.text import one_line, repair_unicode

_SEPARATORS = ",\t;|"
_NO_SEPARATOR = "\x1f"
_MAX_ROWS_TO_FIND_HEADER = 30
_MAX_CELL_CHARACTERS = 2**30
OPTIONAL_COLUMNS = ("expected", "rubric", "system")
_CODE_FENCE = re.compile(r"(\s*```\w*\n)(.*\n)```\s*", re.DOTALL)
_STARTS_AS_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*"[^\n]*"\s*(,|\]\s*\Z)')
_NAMES_A_COLUMN = re.compile(r'[,;\t]"?(expected|rubric)"?([,;\t]|$)', re.IGNORECASE)


class _Header(NamedTuple):
    """The header row that was found in a CSV or TSV file. It gives the column names and the separator."""

    separator: str
    line: int  # The number of the header's last line.
    names: list[str]


class DataRow(NamedTuple):
    """One row of a data file: its line number, and its values by column name."""

    line: int
    values: dict[str, Any]


class RowError(UsageError):
    """An error in one row of a data file. `line` is the line number in the file.

    The row number is not stored, because the code that catches this error counts the rows itself.
    """

    def __init__(self, line: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.line = line


def parse_rows(
    text: str, name: str, wanted: Collection[str], notify: Callable[[str], None]
) -> Iterator[DataRow]:
    """Detect the format of a data file from its `text` and its file `name`. Return an iterator over its rows.

    If the file is a table, its header must contain at least one of the column names in `wanted`. Any text
    above the header is ignored, and `notify` is called with a notice that tells the user so.
    """
    # The text was copied from a chat. Remove the code fence without changing the line numbers.
    if fenced := _CODE_FENCE.fullmatch(text):
        text = "\n" * fenced[1].count("\n") + fenced[2]
    suffix = name.lower().rpartition(".")[2]
    has_table_suffix = suffix in ("csv", "tsv", "tab")
    if suffix in ("jsonl", "ndjson", "json") or (not has_table_suffix and _STARTS_AS_JSON.match(text)):
        return _parse_json(text, is_list=text.lstrip().startswith("["))
    if header := _find_header(text, wanted, has_table_suffix):
        lines_above = text.split("\n", header.line)[: header.line - 1]
        above = [line for line in lines_above if line.strip(" ,;\t")]
        if above:
            unused = one_line(" ".join(above), 80)
            notify(f"{name}: line {header.line} is the header. The text above it is ignored: {unused}")
        return _parse_table(text, header, wanted)
    first_line = text.lstrip().partition("\n")[0]
    if has_table_suffix or _NAMES_A_COLUMN.search(first_line):
        raise UsageError(
            f"{name} has no column called {' or '.join(wanted)}. Its first line is: "
            f"{one_line(first_line, 100)}",
            "Add that column to the header, or use the existing columns in a template, such as --template "
            "'{question}'.",
        )
    return (
        DataRow(number, {"prompt": line}) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    )


def _csv_reader(text: str, separator: str, *, strict: bool, has_quotes: bool = True) -> Any:
    csv.field_size_limit(_MAX_CELL_CHARACTERS)
    quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict, quoting=quoting)


def _find_header(text: str, wanted: Collection[str], has_table_suffix: bool) -> _Header | None:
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
                known_columns = sum(name in names for name in (*wanted, *OPTIONAL_COLUMNS))
                rank = (known_columns, has_columns and number <= 1, -reader.line_num, len(names))
                candidates.append((rank, _Header(separator, reader.line_num, names)))
    if not candidates:
        return None
    # Choose the best candidate, not the first: a title above the table may also contain a wanted name.
    _, header = max(candidates, key=lambda candidate: candidate[0])
    return header


def _split_line(text: str, line: int, separator: str) -> list[str]:
    return text.split("\n", line)[line - 1].split(separator)


def _has_quotes(body: str, header: _Header) -> bool:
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


def _parse_table(text: str, header: _Header, wanted: Collection[str]) -> Iterator[DataRow]:
    separator, header_line, names = header
    duplicate = next((name for name in (*wanted, *OPTIONAL_COLUMNS) if names.count(name) > 1), None)
    if duplicate:
        raise UsageError(f"The header on line {header_line} has two columns called {one_line(duplicate)}.")
    body = "".join(text.split("\n", header_line)[header_line:])
    reader = _csv_reader(body, separator, strict=True, has_quotes=_has_quotes(body, header))
    while True:
        line = header_line + reader.line_num + 1
        try:
            row = next(reader, None)
        except csv.Error:
            raise RowError(
                line,
                "a quoted value is not closed, or has text after its closing quote.",
                'Inside a quoted value, write " as "".',
            ) from None
        if row is None:
            return
        if any(cell.strip() for cell in row[len(names) :]):
            separator_name = "a tab" if separator.isspace() else repr(separator)
            hint = f"If a value contains {separator_name}, put the value in double quotes."
            raise RowError(line, f"the row has {len(row)} values, but the header has {len(names)}.", hint)
        is_repeated_header = (
            len(names) > 1 and [normalize_column_name(cell) for cell in row[: len(names)]] == names
        )
        if any(cell.strip() for cell in row) and not is_repeated_header:
            padded = [*row, *[""] * len(names)]
            yield DataRow(line, {name: cell for name, cell in zip(names, padded, strict=False) if name})


def _parse_json(text: str, *, is_list: bool) -> Iterator[DataRow]:
    """Yield a row for each JSON value in `text`.

    If `is_list` is true, the values are the items of one JSON list. Otherwise they follow one another, as in
    JSON Lines. Numbers are kept as text, exactly as they are written.
    """
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None, strict=False)
    gap = re.compile(r"[\s,\ufeff]*")
    position = text.index("[") + 1 if is_list else 0
    line = 1
    counted = 0  # The position up to which newlines have been counted.
    closing_bracket = "]" if is_list else ""
    end = len(text.rstrip().removesuffix(closing_bracket))
    while gap_match := gap.match(text, position):
        position = gap_match.end()
        if position >= end:
            break
        line += text.count("\n", counted, position)
        counted = position
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise RowError(line, f"this is not valid JSON ({error.msg}).") from None
        except RecursionError:
            raise RowError(line, "the JSON is nested too deeply.") from None
        if isinstance(value, str):
            value = {"prompt": value}
        if not isinstance(value, dict):
            raise RowError(line, "the row is not a JSON object.", 'Write it as {"prompt": "..."}.')
        if value:
            yield DataRow(
                line, {normalize_column_name(repair_unicode(key)): cell for key, cell in value.items()}
            )
