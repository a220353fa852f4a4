"""JSON as it comes from a server or a file, before anything is known of its shape."""

from typing import Any, TypeGuard

Json = dict[str, Any]
Block = dict[str, Any]
"""A content block as the API spells it, or an `attachment`."""


def objects_in(value: Any) -> list[Json]:
    """The objects of what should be a list of them."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def is_count(value: object) -> TypeGuard[int]:
    return type(value) is int and 0 <= value < 2**53
