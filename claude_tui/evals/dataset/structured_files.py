"""Read the rows of a JSON, JSON Lines, YAML or Parquet file."""

import io
import json
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.data_rows import DataRow, NumberText, RowError
from claude_tui.install_advice import install_advice
from claude_tui.text import one_line

_MAX_YAML_DEPTH = 50
_USUAL_KEYS = (
    "examples",
    "tests",
    "test",
    "data",
    "rows",
    "questions",
    "prompts",
    "cases",
    "samples",
    "items",
)

# A value from a file, with the number of the line on which it starts. That is 0 if it is not known.
_Item = tuple[int, Any]
_IsRow = Callable[[DataRow], bool]


def json_rows(text: str, name: str, is_row: _IsRow, notify: Callable[[str], None]) -> Iterator[DataRow]:
    """Yield the rows of a JSON list, of JSON Lines, or of a list under one key of a JSON object.

    `is_row` tells whether an object has the columns of a row. Numbers are kept exactly as they are written.
    """
    return _to_rows(_json_values(text), name, is_row, notify)


def _json_values(text: str) -> Iterator[_Item]:
    decoder = json.JSONDecoder(
        parse_float=NumberText, parse_int=NumberText, parse_constant=lambda _: None, strict=False
    )
    gap = re.compile(r"[\s,\ufeff]*")
    # A file that starts with "[" is one list, unless it has a list of messages on each line.
    is_list = text.lstrip().startswith("[") and not re.match(r'\s*\[ ?\{ ?"(role|content)"', text)
    position = text.index("[") + 1 if is_list else 0
    line = 1
    counted = 0  # The position up to which newlines have been counted.
    end = len(text.rstrip().removesuffix("]" if is_list else ""))
    while gap_match := gap.match(text, position):
        position = gap_match.end()
        if position >= end:
            break
        line += text.count("\n", counted, position)
        counted = position
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            # In a value of many lines, the place of the error helps more than the start of the value.
            where = f", on line {error.lineno}" if error.lineno > line + 1 else ""
            raise RowError(line, f"this is not valid JSON ({error.msg}{where}).") from None
        except RecursionError:
            raise RowError(line, "the JSON is nested too deeply.") from None
        yield line, value


def _to_rows(
    items: Iterator[_Item], name: str, is_row: _IsRow, notify: Callable[[str], None]
) -> Iterator[DataRow]:
    """Convert the values of a file to rows. If the file is one object that holds the rows, look inside it."""
    first = list(islice(items, 1))
    may_hold_rows = first and isinstance(first[0][1], dict) and _keys_with_rows(first[0][1], is_row)
    if may_hold_rows and len(first := [*first, *islice(items, 1)]) == 1:
        top = first[0][1]
        key = _choose_key(name, _keys_with_rows(top, is_row))
        if isinstance(top.get("defaultTest"), dict) and top["defaultTest"].keys() & {"assert", "vars"}:
            raise UsageError(
                f"{name}: promptfoo's defaultTest is not supported.", "Copy its contents into each test."
            )
        if key == "tests" and "prompts" in top:
            notify(f"{name}: promptfoo's prompts are not used. Give the one that you want with --template.")
        if others := [str(other) for other in top if other != key]:
            notify(
                f"{name}: the rows are under {one_line(key, 40)}. These keys are ignored: "
                f"{one_line(', '.join(others))}."
            )
        first = [(0, value) for value in top[key]]
    for line, value in chain(first, items):
        if value not in ({}, None):
            yield DataRow.from_value(line, value)


def _keys_with_rows(top: dict[Any, Any], is_row: _IsRow) -> list[str]:
    """Return the keys under which `top` may hold the rows. There are none if `top` is a row itself."""
    if isinstance(top.get("prompt"), str):
        return []
    lists = {key: value for key, value in top.items() if type(key) is str and value and type(value) is list}
    with_objects = [key for key, value in lists.items() if isinstance(value[0], dict)]
    with_rows = [key for key in with_objects if is_row(DataRow.from_value(0, lists[key][0]))]
    if with_rows or is_row(DataRow.from_value(0, top)):
        return with_rows
    return with_objects or [key for key in lists if key.lower() in _USUAL_KEYS]


def _choose_key(name: str, keys: list[str]) -> str:
    usual = keys if len(keys) == 1 else [key for key in keys if key.lower() in _USUAL_KEYS]
    if len(usual) != 1:
        raise UsageError(
            f"In {name}, the rows could be under {one_line(' or '.join(keys))}.",
            f"Pipe in the list that you want, such as: jq .{one_line(keys[0], 40)} FILE | "
            "claude-tui eval run - TARGET",
        )
    return usual[0]


def yaml_rows(text: str, name: str, is_row: _IsRow, notify: Callable[[str], None]) -> Iterator[DataRow]:
    """Yield the rows of a YAML file. Values stay text, so that "no" and "010" keep their spelling."""
    return _to_rows(_yaml_values(text, name), name, is_row, notify)


def _yaml_values(text: str, name: str) -> Iterator[_Item]:
    import yaml

    class Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
        pass

    for kind in ("bool", "timestamp", "value"):
        Loader.add_constructor(f"tag:yaml.org,2002:{kind}", lambda loader, node: node.value)
    for kind in ("int", "float"):
        Loader.add_constructor(f"tag:yaml.org,2002:{kind}", lambda loader, node: NumberText(node.value))
    try:
        depth = 0
        for event in yaml.parse(text, Loader):  # The loader in C would crash on very deep nesting.
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_YAML_DEPTH:
                raise UsageError(f"The YAML in {name} is nested more than {_MAX_YAML_DEPTH} levels deep.")
        loader = Loader(text)
        while loader.check_node():
            document = loader.get_node()
            for node in document.value if isinstance(document, yaml.SequenceNode) else [document]:
                yield node.start_mark.line + 1, loader.construct_document(node)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{name}, line {mark.line + 1}" if mark else name
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise UsageError(
            f"{place}: this is not valid YAML ({one_line(str(problem))}).", "Nothing was sent."
        ) from None


def parquet_rows(data: bytes, name: str) -> Iterator[DataRow]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UsageError(
            f"{name} is a Parquet file, which needs pyarrow.", install_advice("pyarrow>=17")
        ) from None
    try:
        for batch in pyarrow.parquet.ParquetFile(io.BytesIO(data)).iter_batches(1000):
            yield from (DataRow.from_value(0, value) for value in batch.to_pylist())
    except (pyarrow.ArrowException, OSError, ValueError):
        raise UsageError(f"{name} is a damaged or truncated Parquet file.", "Download it again.") from None
