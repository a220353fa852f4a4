"""A file's text as rows of named values, whether it is a table, JSON or plain lines."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import Any, Literal, NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.prompt_template import column_name
from claude_tui.text import one_line, well_formed

_SEPARATORS = ",\t;|"
_NO_SEPARATOR = "\x1f"
_ROWS_ABOVE_A_HEADER = 30
_LONGEST_CELL = 2**30
BESIDE_THE_PROMPT = ("expected", "rubric", "system")
_IN_A_FENCE = re.compile(r"(\s*```\w*\n)(.*\n)```\s*", re.DOTALL)
_STARTS_AS_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*"[^\n]*"\s*(,|\]\s*\Z)')
_NAMES_A_COLUMN = re.compile(r'[,;\t]"?(expected|rubric)"?([,;\t]|$)', re.IGNORECASE)


class _Header(NamedTuple):
    separator: str
    line: int  # its last
    names: list[str]


class DataRow(NamedTuple):
    line: int
    values: dict[str, Any]


class RowError(UsageError):
    """In the row after the last that was read. The reader of the records knows its number."""

    def __init__(self, line: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.line = line


def records_in(
    text: str, name: str, wanted: Collection[str], tell: Callable[[str], None]
) -> Iterator[DataRow]:
    """A table's header is the first row that names one of the `wanted` columns."""
    if fenced := _IN_A_FENCE.fullmatch(text):  # as copied from a chat; the lines keep their numbers
        text = "\n" * fenced[1].count("\n") + fenced[2]
    suffix = name.lower().rpartition(".")[2]
    is_a_table = suffix in ("csv", "tsv", "tab")
    if suffix in ("jsonl", "ndjson", "json") or (not is_a_table and _STARTS_AS_JSON.match(text)):
        return _of_json(text, as_one_value=text.lstrip().startswith("["))
    if header := _header(text, wanted, is_a_table):
        if above := [
            line for line in text.split("\n", header.line)[: header.line - 1] if line.strip(" ,;\t")
        ]:
            unused = one_line(" ".join(above), 80)
            tell(f"{name}: line {header.line} is the header. What is above it is not used: {unused}")
        return _of_a_table(text, header, wanted)
    first = text.lstrip().partition("\n")[0]
    if is_a_table or _NAMES_A_COLUMN.search(first):
        raise UsageError(
            f"{name} has no column called {' or '.join(wanted)}. It begins: {one_line(first, 100)}",
            "Give it that header, or name its own columns, as in --template '{question}'.",
        )
    return (
        DataRow(number, {"prompt": line}) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    )


def _reader(text: str, separator: str, *, strict: bool, has_quotes: bool = True) -> Any:
    csv.field_size_limit(_LONGEST_CELL)
    quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict, quoting=quoting)


def _header(text: str, wanted: Collection[str], is_a_table: bool) -> _Header | None:
    """A title may be one of the names alone."""
    found = []
    for separator in (_NO_SEPARATOR, *_SEPARATORS):
        reader = _reader(text[:1_000_000], separator, strict=False)
        rows = (row for row in reader if any(cell.strip() for cell in row))
        for number, row in enumerate(islice(rows, _ROWS_ABOVE_A_HEADER)):
            names = [column_name(cell) for cell in row]
            # Among plain lines, "Write, prompt, repeat" or a lone "prompt" further down is itself a prompt.
            has_columns = len(names) > 1 and (
                separator == "\t"
                or not any(cell[:1] == " " for cell in _cells(text, reader.line_num, separator))
            )
            if (is_a_table or has_columns or not number) and any(name in names for name in wanted):
                known = sum(name in names for name in (*wanted, *BESIDE_THE_PROMPT))
                rank = (known, has_columns and number <= 1, -reader.line_num, len(names))
                found.append((rank, _Header(separator, reader.line_num, names)))
    return max(found, key=lambda each: each[0])[1] if found else None


def _cells(text: str, line: int, separator: str) -> list[str]:
    return text.split("\n", line)[line - 1].split(separator)


def _has_quotes(body: str, header: _Header) -> bool:
    """Spreadsheets quote a TSV file's cells. Other programs leave a quotation mark as it is."""
    lines = [line for line in body.split("\n") if line.strip()] if header.separator == "\t" else []
    if not lines or any(line.count("\t") != len(header.names) - 1 for line in lines):
        return True
    try:
        return sum(any(map(str.strip, row)) for row in _reader(body, "\t", strict=True)) == len(lines)
    except csv.Error:
        return False


def _of_a_table(text: str, header: _Header, wanted: Collection[str]) -> Iterator[DataRow]:
    separator, header_line, names = header
    if twice := next((name for name in (*wanted, *BESIDE_THE_PROMPT) if names.count(name) > 1), None):
        raise UsageError(f"The header, in line {header_line}, has two columns called {one_line(twice)}.")
    body = "".join(text.split("\n", header_line)[header_line:])
    reader = _reader(body, separator, strict=True, has_quotes=_has_quotes(body, header))
    while True:
        line = header_line + reader.line_num + 1
        try:
            row = next(reader, None)
        except csv.Error:
            raise RowError(
                line, "a quotation mark is not closed, or text follows it.", 'In quotes, write " as "".'
            ) from None
        if row is None:
            return
        if any(cell.strip() for cell in row[len(names) :]):
            hint = (
                f"Put a value that holds {'a tab' if separator.isspace() else repr(separator)} in "
                "double quotes."
            )
            raise RowError(line, f"it has {len(row)} values, and the header has {len(names)}.", hint)
        is_the_header_again = len(names) > 1 and [column_name(cell) for cell in row[: len(names)]] == names
        if any(cell.strip() for cell in row) and not is_the_header_again:
            padded = [*row, *[""] * len(names)]
            yield DataRow(line, {name: cell for name, cell in zip(names, padded, strict=False) if name})


def _of_json(text: str, *, as_one_value: bool) -> Iterator[DataRow]:
    """One value after another, or a list of them. Numbers stay as they are written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None, strict=False)
    gap = re.compile(r"[\s,\ufeff]*")
    at, line, counted = text.index("[") + 1 if as_one_value else 0, 1, 0
    end = len(text.rstrip().removesuffix("]" if as_one_value else ""))
    while (between := gap.match(text, at)) and (at := between.end()) < end:
        line, counted = line + text.count("\n", counted, at), at
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise RowError(line, f"this is not valid JSON ({error.msg}).") from None
        except RecursionError:
            raise RowError(line, "it is nested too deeply.") from None
        if isinstance(value, str):
            value = {"prompt": value}
        if not isinstance(value, dict):
            raise RowError(line, "it is not an object.", 'Write it as {"prompt": "..."}.')
        if value:
            yield DataRow(line, {column_name(well_formed(key)): each for key, each in value.items()})
