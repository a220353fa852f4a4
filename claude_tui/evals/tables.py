"""A file's text as rows of named values, whether it is a table, JSON or plain lines."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any, NamedTuple

from claude_tui.errors import UsageProblem
from claude_tui.evals.templates import column_name
from claude_tui.text import one_line, well_formed

_SEPARATORS = ",\t;|"
_NO_SEPARATOR = "\x1f"
_ROWS_ABOVE_A_HEADER = 30
_LONGEST_CELL = 2**30


class Record(NamedTuple):
    line: int
    values: dict[str, Any]


class Fault(UsageProblem):
    """In the row after the last that was read. The reader of the records knows its number."""

    def __init__(self, line: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.line = line


def records_in(text: str, name: str, wanted: Collection[str]) -> Iterator[Record]:
    """A table's header is the first row that names one of the `wanted` columns."""
    suffix, start = name.lower().rpartition(".")[2], text.lstrip()[:1]
    is_a_table = suffix in ("csv", "tsv", "tab")
    if suffix in ("jsonl", "ndjson", "json") or (not is_a_table and start == "{" and _is_json(text)):
        return _of_json(text, as_one_value=start == "[")
    if header := _header(text, wanted, is_a_table):
        return _of_a_table(text, *header)
    if is_a_table:
        first = one_line(text.lstrip().partition("\n")[0], 100)
        raise UsageProblem(
            f"{name} has no column called {' or '.join(wanted)}. It begins: {first}",
            "Give it that header, or name its own columns, as in --template '{question}'.",
        )
    return (
        Record(number, {"prompt": line}) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    )


def _reader(text: str, separator: str, *, strict: bool) -> Any:
    csv.field_size_limit(_LONGEST_CELL)
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _header(text: str, wanted: Collection[str], is_a_table: bool) -> tuple[str, int, list[str]] | None:
    """The separator, the header's last line, and its names. A title may be one of the names alone."""
    found = []
    for separator in (_NO_SEPARATOR, *_SEPARATORS):
        reader = _reader(text[:1_000_000], separator, strict=False)
        rows = (row for row in reader if any(cell.strip() for cell in row))
        for number, row in enumerate(islice(rows, _ROWS_ABOVE_A_HEADER)):
            names = [column_name(cell) for cell in row]
            # Among plain lines, "Write, prompt, repeat" or a lone "prompt" further down is itself a prompt.
            is_plausible = is_a_table or separator == "\t" or not number or "expected" in names
            if is_plausible and any(name in names for name in wanted):
                known = sum(name in names for name in (*wanted, "expected", "rubric", "system"))
                found.append((known, -reader.line_num, len(names), separator, names))
    if not found:
        return None
    _, line, _, separator, names = max(found, key=lambda each: each[:3])
    return separator, -line, names


def _of_a_table(text: str, separator: str, header_line: int, names: list[str]) -> Iterator[Record]:
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise UsageProblem(f"The header, in line {header_line}, has two columns called {one_line(twice)}.")
    reader = _reader("".join(text.split("\n", header_line)[header_line:]), separator, strict=True)
    while True:
        line = header_line + reader.line_num + 1
        try:
            row = next(reader, None)
        except csv.Error:
            raise Fault(
                line, "a quotation mark is not closed, or text follows it.", 'In quotes, write " as "".'
            ) from None
        if row is None:
            return
        if any(cell.strip() for cell in row[len(names) :]):
            hint = (
                f"Put a value that holds {'a tab' if separator.isspace() else repr(separator)} in "
                "double quotes."
            )
            raise Fault(line, f"it has {len(row)} values, and the header has {len(names)}.", hint)
        is_the_header_again = len(names) > 1 and [column_name(cell) for cell in row[: len(names)]] == names
        if any(cell.strip() for cell in row) and not is_the_header_again:
            padded = [*row, *[""] * len(names)]
            yield Record(line, {name: cell for name, cell in zip(names, padded, strict=False) if name})


def _is_json(text: str) -> bool:
    try:
        return isinstance(json.loads(text.lstrip().partition("\n")[0]), dict)
    except (ValueError, RecursionError):
        return False


def _of_json(text: str, *, as_one_value: bool) -> Iterator[Record]:
    """One value after another, or a list of them. Numbers stay as they are written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    gap = re.compile(r"[\s,\ufeff]*")
    at, line, counted = text.index("[") + 1 if as_one_value else 0, 1, 0
    end = len(text.rstrip().removesuffix("]" if as_one_value else ""))
    while (between := gap.match(text, at)) and (at := between.end()) < end:
        line, counted = line + text.count("\n", counted, at), at
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise Fault(line, f"this is not valid JSON ({error.msg}).") from None
        except RecursionError:
            raise Fault(line, "it is nested too deeply.") from None
        if isinstance(value, str):
            value = {"prompt": value}
        if not isinstance(value, dict):
            raise Fault(line, "it is not an object.", 'Write it as {"prompt": "..."}.')
        if value:
            yield Record(line, {column_name(well_formed(key)): each for key, each in value.items()})
