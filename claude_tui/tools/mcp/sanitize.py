"""Redacts secrets from MCP server responses and repairs them, before the `mcp` package validates them.

The package rejects a whole response if one field is malformed. So only the fields that this program uses are
kept, and an entry that cannot be repaired is dropped without affecting the others.
"""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from claude_tui.json_values import Json, as_dict, dicts_in
from claude_tui.text import one_line, redact

Report = Callable[[str], None]

_OPAQUE_FIELDS = ("nextCursor", "requestState")  # These go back to the server unchanged, and nowhere else.
_MAX_SCHEMA_REPAIRS = 200


def redact_keys_and_values(value: Any) -> Any:
    """Return a copy of a JSON value with all known secrets redacted, in both keys and values."""
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, dict):
        return {redact(key): redact_keys_and_values(item) for key, item in value.items()}
    if isinstance(value, list):
        return [redact_keys_and_values(item) for item in value]
    return value


def repair_result(method: str, original: Json, report: Report) -> Json:
    """Return a copy of an MCP server's result, with invalid parts fixed or removed and secrets hidden.

    Without this, the `mcp` package could reject the result. `method` names the request that was answered,
    such as `tools/list`. If a listed tool is fixed or removed, `report` is called with a warning.
    """
    result: Json = redact_keys_and_values(original) | {
        key: original[key] for key in _OPAQUE_FIELDS if key in original
    }
    if isinstance(result.get("nextCursor"), int):
        result["nextCursor"] = str(result["nextCursor"])
    if method == "tools/list":
        tools = (_repair_tool(entry, report) for entry in _as_list(result.get("tools")))
        result["tools"] = [tool for tool in tools if tool]
    elif method == "prompts/list":
        result["prompts"] = [
            _repair_prompt(entry) for entry in _objects_with_string("name", result.get("prompts"))
        ]
    elif method == "resources/list":
        resources = _objects_with_string("uri", result.get("resources"))
        result["resources"] = [
            {"name": entry["uri"]} | _string_fields(entry, "uri", "name", "title") for entry in resources
        ]
    elif method == "tools/call" and result.get("resultType") in (None, "complete"):
        result = _repair_call_result(result)
    return {key: value for key, value in result.items() if value is not None}


def _as_list(value: Any) -> list[Any]:
    """Return a JSON value as a list: None becomes an empty list, and a single value is wrapped in one."""
    if isinstance(value, list):
        return value
    return [] if value is None else [value]


def _objects_with_string(key: str, entries: Any) -> list[Json]:
    """Return the objects in the JSON list `entries` that have a string value for `key`."""
    return [entry for entry in dicts_in(entries) if isinstance(entry.get(key), str)]


def _string_fields(entry: Json, *keys: str) -> Json:
    """Return a copy of `entry` with only the given `keys`, leaving out values that are not strings."""
    return {key: entry[key] for key in keys if isinstance(entry.get(key), str)}


def _repair_prompt(entry: Json) -> Json:
    """Return a cleaned copy of one entry in an MCP server's list of prompts.

    The copy keeps only the name, the description and the arguments. Invalid values are dropped."""
    arguments = [
        _string_fields(argument, "name", "description") | {"required": bool(argument.get("required"))}
        for argument in _objects_with_string("name", entry.get("arguments"))
    ]
    return _string_fields(entry, "name", "description") | {"arguments": arguments}


def _repair_tool(entry: Any, report: Report) -> Json | None:
    """Return a valid copy of one entry in an MCP server's list of tools, or None if the tool has no name.

    If the tool's input schema is invalid, it is repaired. For a missing name or a repair, `report` is called
    with a warning."""
    tool = _string_fields(as_dict(entry), "name", "description")
    if not tool.get("name"):
        report(f"A tool without a name was ignored: {one_line(json.dumps(entry), 80)}")
        return None
    original_schema = entry.get("inputSchema")
    schema = json.loads(_repair_schema(json.dumps(as_dict(original_schema)))) | {"type": "object"}
    properties = schema.get("properties")
    if isinstance(properties, dict):  # Older protocol versions do not allow `true` as a property's schema.
        schema["properties"] = {name: as_dict(subschema) for name, subschema in properties.items()}
    if schema != original_schema:
        report(
            f"The input schema of the tool {one_line(tool['name'], 80)} was invalid and has been repaired."
        )
    return tool | {"inputSchema": schema}


@lru_cache(1024)
def _repair_schema(text: str) -> str:
    """Remove the invalid parts from a JSON schema. Both `text` and the result are JSON strings.

    The schema is checked against JSON Schema 2020-12. One invalid schema would make the API reject the whole
    request.
    """
    from jsonschema import Draft202012Validator

    schema = json.loads(text)
    validator = Draft202012Validator(Draft202012Validator.META_SCHEMA)
    for _ in range(_MAX_SCHEMA_REPAIRS):
        error = next(validator.iter_errors(schema), None)
        if not error:
            return json.dumps(schema)
        *parent_path, last_key = error.absolute_path
        parent = schema
        for step in parent_path:
            parent = parent[step]
        if parent_path[-1:] == ["properties"] and not isinstance(parent[last_key], dict):
            parent[last_key] = {}  # The model should still know of the argument.
        else:
            del parent[last_key]
    return "{}"


def _repair_call_result(result: Json) -> Json:
    """Return the result of a `tools/call` request in the form that the current protocol requires."""
    structured = result.get("structuredContent")
    content = [_repair_content_part(part) for part in _as_list(result.get("content")) if part is not None]
    if structured is not None and not isinstance(structured, dict):
        structured = {"result": structured}
    if "content" not in result and "toolResult" in result:  # The protocol's first version used this field.
        content = [_repair_content_part(result["toolResult"])]
    repaired = {"content": content, "structuredContent": structured, "isError": bool(result.get("isError"))}
    return _string_fields(result, "resultType") | repaired


def _repair_content_part(value: Any) -> Json:
    """Return one part of a tool's result in a valid form. Anything unrecognized becomes a text part."""
    part = as_dict(value)
    kind, resource = part.get("type"), as_dict(part.get("resource"))
    if kind in ("image", "audio") and isinstance(part.get("data"), str):
        return {"mimeType": kind} | _string_fields(part, "type", "data", "mimeType")
    if kind == "resource_link" and isinstance(part.get("uri"), str):
        return {"name": ""} | _string_fields(part, "type", "uri", "name", "description")
    if kind == "resource" and _string_fields(resource, "text", "blob"):
        return {
            "type": kind,
            "resource": {"uri": ""} | _string_fields(resource, "uri", "text", "blob", "mimeType"),
        }
    text = part["text"] if kind in ("text", None) and "text" in part else value
    if not isinstance(text, str):
        text = json.dumps(text, ensure_ascii=False)
    return {"type": "text", "text": text}
