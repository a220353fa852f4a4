"""Helpers that safely read JSON from a server or a file, whose structure cannot be relied on."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeGuard

from claude_tui.errors import UsageError

Json = dict[str, Any]
Block = dict[str, Any]
"""One item of a message's content, in the API's format or of this program's own type `attachment`."""


def load_json_object(load: Callable[[], Any], origin: str) -> Json:
    """Call `load` to parse JSON that the user supplied, and return the resulting object.

    Raise `UsageError` if the JSON is invalid or is not an object. The error message starts with `origin`,
    which says where the JSON came from. For a syntax error, it also gives the line number.
    """
    try:
        value = load()
    except json.JSONDecodeError as error:
        raise UsageError(f"{origin}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
    except (RecursionError, ValueError):
        value = None
    if not isinstance(value, dict):
        raise UsageError(f"{origin} is not a JSON object.")
    return value


def as_dict(value: Any) -> Json:
    """Return `value` if it is a dict, and an empty dict otherwise."""
    return value if isinstance(value, dict) else {}


def dicts_in(value: Any) -> list[Json]:
    """Return the dicts in the list `value`, or an empty list if `value` is not a list."""
    if not isinstance(value, list):
        return []
    return [item for item in value if isinstance(item, dict)]


def is_count(value: object) -> TypeGuard[int]:
    """Return True if `value` is an int from 0 to 2**53 - 1. A bool is not accepted."""
    # Larger integers may lose precision as JSON numbers.
    return type(value) is int and 0 <= value < 2**53


def counts_in(value: Any) -> dict[str, int]:
    """Return the entries of the dict `value` whose values are non-negative integers."""
    return {key: count for key, count in as_dict(value).items() if is_count(count)}


def value_at(value: Any, *path: str) -> Any:
    """Follow the keys in `path` through nested dicts. Return the value, or None if a key is missing."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text_at(value: Any, *path: str) -> str:
    """Follow the keys in `path` through nested dicts. Return the string there, or "" if there is none."""
    text = value_at(value, *path)
    return text if isinstance(text, str) else ""


def timestamp_at(value: Any, *path: str) -> float | None:
    """Follow the keys in `path` through nested dicts to an ISO 8601 time. Return it as a Unix timestamp.

    Return None if the time is missing or invalid. A time without a time zone is read as UTC.
    """
    try:
        moment = datetime.fromisoformat(text_at(value, *path))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def resolve_reference(reference: str, root: Json) -> Json:
    """Return the part of a JSON schema that a `$ref` such as `#/$defs/Cat` names, or else `{}`."""
    if not reference.startswith("#"):
        return {}
    node = root
    for step in reference.split("/")[1:]:
        node = as_dict(node.get(step.replace("~1", "/").replace("~0", "~")))
    return node
