"""Make the model's answer follow a JSON schema. The API supports only part of the JSON Schema standard."""

import json
import re
from typing import Any

from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.json_values import Json, as_dict, dicts_in, resolve_reference

_SUPPORTED_KEYWORDS = ("type", "title", "description", "required", "enum", "const", "$ref")
_DROPPED_KEYWORDS = ("$schema", "$id", "$comment", "additionalProperties")
_SCHEMA_MAP_KEYWORDS = ("properties", "$defs", "definitions")
_SCHEMA_LIST_KEYWORDS = {"anyOf": "anyOf", "oneOf": "anyOf", "allOf": "allOf"}
# The API does not support back references, look-arounds, word boundaries or large repeat counts.
_UNSUPPORTED_REGEX_SYNTAX = re.compile(r"\\[1-9bBkpP]|\(\?(?!:)|\{\d{0,9},?\d{3}")
_MAX_MERGE_DEPTH = 10
_SUPPORTED_FORMATS = (
    "date-time",
    "time",
    "date",
    "duration",
    "email",
    "hostname",
    "uri",
    "ipv4",
    "ipv6",
    "uuid",
)


def is_supported(target: Target) -> bool:
    """Return whether the model and its platform can make a reply follow a JSON schema."""
    return _why_unsupported(target) is None


def require_support(target: Target) -> None:
    if reason := _why_unsupported(target):
        raise UsageError(f"Cannot use --schema: {reason}.", "Nothing was sent.")


def _why_unsupported(target: Target) -> str | None:
    model, versions = target.route.model, target.features.structured_output_versions
    if not target.features.structured_output:
        return f"{target.platform.title} does not support structured output"
    if model.is_older_than(4, 1):
        return f"{model.title} does not support structured output"
    if versions and model.version and model.version not in versions:
        names = " and ".join(f"{major}.{minor}" for major, minor in versions)
        return (
            f"on {target.platform.title}, only the {names} models support structured output, "
            f"not {model.title}"
        )
    return None


def can_forbid_extra_keys(schema: Any) -> bool:
    """Return whether it is safe to add `"additionalProperties": false` to every object in a JSON schema.

    It is not safe if an object lists no properties and accepts any keys. That object could then only be `{}`.
    """
    if isinstance(schema, list):
        return all(map(can_forbid_extra_keys, schema))
    if not isinstance(schema, dict):
        return True
    is_a_map = schema.get("type") == "object" and not schema.get("properties")
    if is_a_map and schema.get("additionalProperties") is not False:
        return False
    return can_forbid_extra_keys([*schema.values()])


def simplify_schema(schema: Any, root: Json | None = None) -> Any:
    """Return a version of the JSON schema that the API accepts.

    In the result, every object forbids extra keys. Each rule that the API does not support is moved into the
    `description` field, so that the model can still read it. `root` is the top-level schema, which recursive
    calls need to resolve `$ref`.
    """
    if not isinstance(schema, dict):
        return schema
    root = root or schema
    schema = _merge_all_of(schema, root)
    result: Json = {}
    unsupported_rules: Json = {}
    for keyword, value in schema.items():
        if keyword in _SCHEMA_MAP_KEYWORDS and isinstance(value, dict):
            result[keyword] = {name: simplify_schema(child, root) for name, child in value.items()}
        elif keyword in _SCHEMA_LIST_KEYWORDS and isinstance(value, list):
            result[_SCHEMA_LIST_KEYWORDS[keyword]] = [simplify_schema(child, root) for child in value]
        elif keyword == "items" and isinstance(value, dict):
            result[keyword] = simplify_schema(value, root)
        elif _is_supported_rule(keyword, value):
            result[keyword] = value
        elif keyword not in _DROPPED_KEYWORDS:
            unsupported_rules[keyword] = value
    if "object" in str(schema.get("type")) or "properties" in schema:
        result["additionalProperties"] = False
    if unsupported_rules:
        rules = json.dumps(unsupported_rules, ensure_ascii=False)
        result["description"] = f"{result.get('description', '')}\n\nIt must also satisfy: {rules}".strip()
    return result


def _is_supported_rule(keyword: str, value: Any) -> bool:
    if keyword == "pattern":
        return not _UNSUPPORTED_REGEX_SYNTAX.search(str(value))
    if keyword == "format":
        return value in _SUPPORTED_FORMATS
    if keyword == "minItems":
        return value in (0, 1)
    return keyword in _SUPPORTED_KEYWORDS


def _merge_all_of(schema: Json, root: Json, depth: int = 0) -> Json:
    """Return the schema with the objects in its `allOf` list merged into one object.

    The API requires every object to forbid extra keys. If the objects were left separate, each would then
    forbid the keys of the others. `root` is the top-level schema, for resolving `$ref`.
    """
    parts = dicts_in(schema.get("allOf"))
    is_plain_wrapper = len(parts) == 1 and "properties" not in schema and not depth
    if not parts or is_plain_wrapper or depth > _MAX_MERGE_DEPTH:
        return schema
    merged = {keyword: value for keyword, value in schema.items() if keyword != "allOf"}
    for part in parts:
        reference = part.get("$ref")
        if isinstance(reference, str):
            part = resolve_reference(reference, root) | {k: v for k, v in part.items() if k != "$ref"}
        if f'"{reference}"' in json.dumps(part):  # The part refers to itself, so merging would never end.
            return schema
        part = _merge_all_of(part, root, depth + 1)
        properties, part_properties = as_dict(merged.get("properties")), as_dict(part.get("properties"))
        required = [*merged.get("required", ()), *part.get("required", ())]
        merged = part | merged
        if properties or part_properties:
            shared = {
                name: as_dict(properties[name]) | as_dict(part_properties[name])
                for name in properties.keys() & part_properties
            }
            merged["properties"] = part_properties | properties | shared
        if required:
            merged["required"] = list(dict.fromkeys(required))
    return merged
