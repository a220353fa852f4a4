"""A JSON schema for the answer. The API takes only a part of the standard."""

import json
import re
from typing import Any

from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.json_values import Json, object_in, objects_in, resolve_reference

_KEPT = ("type", "title", "description", "required", "enum", "const", "$ref")
_DROPPED = ("$schema", "$id", "$comment", "additionalProperties")
_TABLES = ("properties", "$defs", "definitions")
_LISTS = {"anyOf": "anyOf", "oneOf": "anyOf", "allOf": "allOf"}
# The API has no back references, look-arounds, word boundaries or large counts.
_BEYOND_SIMPLE_PATTERNS = re.compile(r"\\[1-9bBkpP]|\(\?(?!:)|\{\d{0,9},?\d{3}")
_DEEPEST_MERGE = 10
_FORMATS = ("date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid")


def is_supported(target: Target) -> bool:
    return _why_unsupported(target) is None


def require_support(target: Target) -> None:
    if reason := _why_unsupported(target):
        raise UsageError(f"--schema cannot apply: {reason}.", "Nothing was sent.")


def _why_unsupported(target: Target) -> str | None:
    model, versions = target.route.model, target.features.structured_output_versions
    if not target.features.structured_output:
        return f"{target.platform.title} has no structured output"
    if model.older_than(4, 1):
        return f"{model.title} has no structured output"
    if versions and model.version and model.version not in versions:
        names = " and ".join(f"{major}.{minor}" for major, minor in versions)
        return (
            f"on {target.platform.title}, only the {names} models have structured output, not {model.title}"
        )
    return None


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


def simplified(schema: Any, root: Json | None = None) -> Any:
    """Close each object, and put each rule that the API lacks to the model in words."""
    if not isinstance(schema, dict):
        return schema
    root = root or schema
    schema = _with_all_of_merged(schema, root)
    kept: Json = {}
    in_words: Json = {}
    for keyword, value in schema.items():
        if keyword in _TABLES and isinstance(value, dict):
            kept[keyword] = {name: simplified(each, root) for name, each in value.items()}
        elif keyword in _LISTS and isinstance(value, list):
            kept[_LISTS[keyword]] = [simplified(each, root) for each in value]
        elif keyword == "items" and isinstance(value, dict):
            kept[keyword] = simplified(value, root)
        elif (
            (keyword == "pattern" and not _BEYOND_SIMPLE_PATTERNS.search(str(value)))
            or keyword in _KEPT
            or value in {"format": _FORMATS, "minItems": (0, 1)}.get(keyword, ())
        ):
            kept[keyword] = value
        elif keyword not in _DROPPED:
            in_words[keyword] = value
    if "object" in str(schema.get("type")) or "properties" in schema:
        kept["additionalProperties"] = False
    if in_words:
        rules = json.dumps(in_words, ensure_ascii=False)
        kept["description"] = f"{kept.get('description', '')}\n\nIt must also satisfy: {rules}".strip()
    return kept


def _with_all_of_merged(schema: Json, root: Json, depth: int = 0) -> Json:
    """Merge the objects of an `allOf` into one. Closed one by one, each would forbid the others' keys."""
    parts = objects_in(schema.get("allOf"))
    if not parts or (len(parts) == 1 and "properties" not in schema and not depth) or depth > _DEEPEST_MERGE:
        return schema
    merged = {keyword: value for keyword, value in schema.items() if keyword != "allOf"}
    for part in parts:
        if isinstance(reference := part.get("$ref"), str):
            part = resolve_reference(reference, root) | {k: v for k, v in part.items() if k != "$ref"}
        if f'"{reference}"' in json.dumps(part):  # It contains itself, so merging would never end.
            return schema
        part = _with_all_of_merged(part, root, depth + 1)
        ours, theirs = object_in(merged.get("properties")), object_in(part.get("properties"))
        required = [*merged.get("required", ()), *part.get("required", ())]
        merged = part | merged
        if ours or theirs:
            shared = {name: object_in(ours[name]) | object_in(theirs[name]) for name in ours.keys() & theirs}
            merged["properties"] = theirs | ours | shared
        if required:
            merged["required"] = list(dict.fromkeys(required))
    return merged
