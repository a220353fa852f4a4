"""Redact and repair every message from an MCP server, before the `mcp` package validates it.

The package rejects a whole answer for one odd field. So only the fields that we use are kept, and an entry
that cannot be repaired is left out by itself.
"""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from claude_tui.json_values import Json, object_in, objects_in
from claude_tui.text import one_line, redact

Report = Callable[[str], None]

_OPAQUE_FIELDS = ("nextCursor", "requestState")  # These go back to the server unchanged, and nowhere else.
_MOST_SCHEMA_REPAIRS = 200


def redacted(value: Any) -> Any:
    """Return a JSON value without the secrets that this program holds, in keys as well as in values."""
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, dict):
        return {redact(key): redacted(item) for key, item in value.items()}
    return [redacted(item) for item in value] if isinstance(value, list) else value


def repaired_result(method: str, original: Json, report: Report) -> Json:
    """Return the result of a request in a form that the package accepts. Changed tools are reported."""
    result: Json = redacted(original) | {key: original[key] for key in _OPAQUE_FIELDS if key in original}
    if isinstance(result.get("nextCursor"), int):
        result["nextCursor"] = str(result["nextCursor"])
    if method == "tools/list":
        result["tools"] = [tool for each in _entries(result.get("tools")) if (tool := _tool(each, report))]
    elif method == "prompts/list":
        result["prompts"] = [_prompt(each) for each in _having("name", result.get("prompts"))]
    elif method == "resources/list":
        listed = _having("uri", result.get("resources"))
        result["resources"] = [
            {"name": each["uri"]} | _texts(each, "uri", "name", "title") for each in listed
        ]
    elif method == "tools/call" and result.get("resultType") in (None, "complete"):
        result = _call_result(result)
    return {key: value for key, value in result.items() if value is not None}


def _entries(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _having(key: str, entries: Any) -> list[Json]:
    return [each for each in objects_in(entries) if isinstance(each.get(key), str)]


def _texts(entry: Json, *keys: str) -> Json:
    return {key: entry[key] for key in keys if isinstance(entry.get(key), str)}


def _prompt(entry: Json) -> Json:
    arguments = [
        _texts(each, "name", "description") | {"required": bool(each.get("required"))}
        for each in _having("name", entry.get("arguments"))
    ]
    return _texts(entry, "name", "description") | {"arguments": arguments}


def _tool(entry: Any, report: Report) -> Json | None:
    tool = _texts(object_in(entry), "name", "description")
    if not tool.get("name"):
        report(f"A tool without a name is left out: {one_line(json.dumps(entry), 80)}")
        return None
    given = entry.get("inputSchema")
    schema = json.loads(_valid_schema(json.dumps(object_in(given)))) | {"type": "object"}
    if isinstance(properties := schema.get("properties"), dict):  # Older protocol versions allow no `true`.
        schema["properties"] = {name: object_in(each) for name, each in properties.items()}
    if schema != given:
        report(f"The input schema of the tool {one_line(tool['name'], 80)} was not valid, and is repaired.")
    return tool | {"inputSchema": schema}


@lru_cache(1024)
def _valid_schema(text: str) -> str:
    """Remove what JSON Schema 2020-12 does not allow, as the API would reject the whole request for it."""
    from jsonschema import Draft202012Validator

    schema, checker = json.loads(text), Draft202012Validator(Draft202012Validator.META_SCHEMA)
    for _ in range(_MOST_SCHEMA_REPAIRS):
        if not (error := next(checker.iter_errors(schema), None)):
            return json.dumps(schema)
        *way, last = error.absolute_path
        parent = schema
        for step in way:
            parent = parent[step]
        if way[-1:] == ["properties"] and not isinstance(parent[last], dict):
            parent[last] = {}  # The model should still know of the argument.
        else:
            del parent[last]
    return "{}"


def _call_result(result: Json) -> Json:
    structured = result.get("structuredContent")
    content = [_content_part(each) for each in _entries(result.get("content")) if each is not None]
    if structured is not None and not isinstance(structured, dict):
        structured = {"result": structured}
    if "content" not in result and "toolResult" in result:  # The protocol's first version answered so.
        content = [_content_part(result["toolResult"])]
    repaired = {"content": content, "structuredContent": structured, "isError": bool(result.get("isError"))}
    return _texts(result, "resultType") | repaired


def _content_part(value: Any) -> Json:
    part = object_in(value)
    kind, resource = part.get("type"), object_in(part.get("resource"))
    if kind in ("image", "audio") and isinstance(part.get("data"), str):
        return {"mimeType": kind} | _texts(part, "type", "data", "mimeType")
    if kind == "resource_link" and isinstance(part.get("uri"), str):
        return {"name": ""} | _texts(part, "type", "uri", "name", "description")
    if kind == "resource" and _texts(resource, "text", "blob"):
        return {"type": kind, "resource": {"uri": ""} | _texts(resource, "uri", "text", "blob", "mimeType")}
    text = part["text"] if kind in ("text", None) and "text" in part else value
    return {"type": "text", "text": text if isinstance(text, str) else json.dumps(text, ensure_ascii=False)}
