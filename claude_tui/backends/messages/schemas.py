"""A JSON schema for the answer. The API takes only a part of the standard."""

import json
from typing import Any

from claude_tui.connections.targets import Target
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Json

_KEPT = ("type", "title", "description", "required", "enum", "const", "$ref")
_DROPPED = ("$schema", "$id", "$comment", "additionalProperties")
_TABLES = ("properties", "$defs", "definitions")
_LISTS = {"anyOf": "anyOf", "oneOf": "anyOf", "allOf": "allOf"}
_FORMATS = ("date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid")


def is_supported(target: Target) -> bool:
    return target.features.structured_output and not target.route.model.older_than(4, 1)


def require_support(target: Target) -> None:
    model = target.route.model
    if not is_supported(target):
        subject = model.title if target.features.structured_output else target.platform.title
        raise UsageProblem(f"--schema cannot apply: {subject} has no structured output.", "Nothing was sent.")


def can_be_closed(schema: Any) -> bool:
    """Not if an object in it takes keys of any name: closing that would leave only `{}` for an answer."""
    if isinstance(schema, list):
        return all(map(can_be_closed, schema))
    if not isinstance(schema, dict):
        return True
    is_a_map = schema.get("type") == "object" and not schema.get("properties")
    return not (is_a_map and schema.get("additionalProperties") is not False) and can_be_closed(
        [*schema.values()]
    )


def simplified(schema: Any) -> Any:
    """Each object is closed, and a rule that the API lacks is put to the model in words."""
    if not isinstance(schema, dict):
        return schema
    kept: Json = {}
    in_words: Json = {}
    for keyword, value in schema.items():
        if keyword in _TABLES and isinstance(value, dict):
            kept[keyword] = {name: simplified(each) for name, each in value.items()}
        elif keyword in _LISTS and isinstance(value, list):
            kept[_LISTS[keyword]] = [simplified(each) for each in value]
        elif keyword == "items" and isinstance(value, dict):
            kept[keyword] = simplified(value)
        elif keyword in _KEPT or value in {"format": _FORMATS, "minItems": (0, 1)}.get(keyword, ()):
            kept[keyword] = value
        elif keyword not in _DROPPED:
            in_words[keyword] = value
    if "object" in str(schema.get("type")) or "properties" in schema:
        kept["additionalProperties"] = False
    if in_words:
        rules = json.dumps(in_words, ensure_ascii=False)
        kept["description"] = f"{kept.get('description', '')}\n\nIt must also satisfy: {rules}".strip()
    return kept
