"""JSON as it comes from a server or a file, before anything is known of its shape."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeGuard

from claude_tui.errors import UsageError

Json = dict[str, Any]
Block = dict[str, Any]
"""A content block as the API spells it, or an `attachment`."""


def loaded_object(load: Callable[[], Any], origin: str) -> Json:
    """What `load` reads from a user's JSON. A fault in it is explained, with its line."""
    try:
        value = load()
    except json.JSONDecodeError as error:
        raise UsageError(f"{origin}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
    except (RecursionError, ValueError):
        value = None
    if not isinstance(value, dict):
        raise UsageError(f"{origin} is not a JSON object.")
    return value


def object_in(value: Any) -> Json:
    return value if isinstance(value, dict) else {}


def objects_in(value: Any) -> list[Json]:
    """The objects of what should be a list of them."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def is_count(value: object) -> TypeGuard[int]:
    return type(value) is int and 0 <= value < 2**53


def counts_in(value: Any) -> dict[str, int]:
    return {key: n for key, n in object_in(value).items() if is_count(n)}


def value_at(value: Any, *path: str) -> Any:
    """None where anything on the way is missing."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text_at(value: Any, *path: str) -> str:
    found = value_at(value, *path)
    return found if isinstance(found, str) else ""


def time_at(value: Any, *path: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text_at(value, *path))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def resolve_reference(reference: str, root: Json) -> Json:
    """Return the part of a JSON schema that a `$ref` such as `#/$defs/Cat` names, or else `{}`."""
    if not reference.startswith("#"):
        return {}
    found = root
    for step in reference.split("/")[1:]:
        found = object_in(found.get(step.replace("~1", "/").replace("~0", "~")))
    return found
