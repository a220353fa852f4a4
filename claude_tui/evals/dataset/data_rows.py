"""A row of a data file, and how to read a value from it by a column's name or a dotted path."""

import json
import re
import warnings
from typing import Any, NamedTuple

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.prompt_template import normalize_column_name
from claude_tui.text import repair_unicode, unix_newlines

MISSING: Any = object()
# Matches a quoted text, with the gap that follows it if another comes next, or NumPy's type of an array.
_PYTHON_TOKEN = re.compile(
    r"""('(?:[^'\\]|\\.?)*+'?|"(?:[^"\\]|\\.?)*+"?)(\s{1,30}(?=['"]))?|,\s{1,30}dtype=\w{1,20}"""
)


class NumberText(str):
    """A value that the file marks as a number. It is kept as text, exactly as it is written."""


class RowError(UsageError):
    """An error in one row of a data file. `line` is the line number in the file, or 0 if it has no lines.

    The row number is not stored, because the code that catches this error counts the rows itself.
    """

    def __init__(self, line: int, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.line = line


class DataRow(NamedTuple):
    """One row of a data file: its line number, and its values by normalized column name."""

    line: int
    values: dict[str, Any]

    @classmethod
    def from_value(cls, line: int, value: Any) -> "DataRow":
        """Make a row from one item of a JSON, YAML or Parquet file. A plain text is a prompt."""
        if isinstance(value, str):
            value = {"prompt": value}
        elif (
            isinstance(value, list)
            and value
            and all(isinstance(item, dict) and "role" in item for item in value)
        ):
            value = {"messages": value}
        if not isinstance(value, dict):
            raise RowError(line, "the row is not a JSON object.", 'Write it as {"prompt": "..."}.')
        # A promptfoo test keeps its columns under "vars".
        if isinstance(value.get("vars"), dict) and "prompt" not in value:
            value = value["vars"] | value
        return cls(
            line, {normalize_column_name(repair_unicode(str(key))): cell for key, cell in value.items()}
        )

    def get(self, path: str) -> Any:
        """Return the value of a column or of a dotted path such as "answers.text.0", or `MISSING`."""
        if path in self.values:
            return self.values[path]
        value: Any = self.values
        for step in path.split("."):
            if isinstance(value, dict):
                matches = (item for key, item in value.items() if normalize_column_name(str(key)) == step)
                value = next(matches, MISSING)
            elif isinstance(value, list) and step.isdecimal() and len(step) < 9:
                value = value[int(step)] if int(step) < len(value) else MISSING
            elif (
                isinstance(value, list)
                and value
                and all(isinstance(item, dict) and step in item for item in value)
            ):
                value = [item[step] for item in value]
            else:
                return MISSING
        return value

    def text(self, path: str) -> str:
        """Return a value as trimmed text, or "" if the row does not have it."""
        return self.as_text(self.get(path), path)

    def as_text(self, value: Any, path: str) -> str:
        """Convert a value from `path` to trimmed text. A multi-line value keeps its indentation."""
        if isinstance(value, list | dict | bytes):
            keys = [f"{path}.{key}" for key in value] if isinstance(value, dict) else [f"{path}.0"]
            hint = "" if isinstance(value, bytes) else f"Name a part of it, such as {', '.join(keys[:4])}."
            raise RowError(self.line, f"the value of {path} must be text, not a list or an object.", hint)
        if value is None or value is MISSING or value != value:  # Only NaN differs from itself.
            return ""
        text = str(value).lower() if isinstance(value, bool) else repair_unicode(str(value))
        text = unix_newlines(text).rstrip()
        return text.lstrip("\n") if "\n" in text.lstrip() else text.lstrip()

    def structured(self, path: str) -> Any:
        """Return a value. If a table holds a list or an object as JSON or Python text, parse that text."""
        value = self.get(path)
        if isinstance(value, str) and value.strip()[:1] in ("[", "{") and value.strip()[-1:] in ("]", "}"):
            parsed = _parse_literal(value.strip())
            return value if parsed is None else parsed
        return value


def _parse_literal(text: str) -> list[Any] | dict[Any, Any] | None:
    import ast

    try:
        value = json.loads(text, parse_float=NumberText, parse_int=NumberText, strict=False)
    except (ValueError, RecursionError):
        # NumPy writes a list without commas, which Python would read as one long text.
        text = _PYTHON_TOKEN.sub(lambda match: (match[1] or "") + ("," if match[2] else ""), text)
        text = text.replace("array([", "([")
        try:
            with warnings.catch_warnings(action="ignore"):
                value = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None
    return value if isinstance(value, list | dict) else None
