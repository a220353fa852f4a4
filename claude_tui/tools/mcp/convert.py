"""Converts the names, schemas and results of MCP tools into the forms that the Claude API accepts."""

import base64
import json
import re
from typing import Any, NamedTuple

from claude_tui.attachments.images import image_block, image_format
from claude_tui.attachments.text_decoder import decode_text
from claude_tui.errors import AppError
from claude_tui.json_values import Block, Json, as_dict, dicts_in, resolve_reference
from claude_tui.text import one_line, plural, redact, repair_unicode_in_json, sha256_hex
from claude_tui.tools.local_tool import ToolOutput, error_output, text_block

MAX_RESULT_CHARS = 100_000
MAX_RESULT_IMAGES = 4
MAX_RESULT_BLOCKS = 1000
_MAX_NAME_CHARS = 64
_COMBINING_KEYWORDS = ("allOf", "anyOf", "oneOf")
_LITERAL_KEYWORDS = ("const", "default", "enum", "examples")


def tool_name(server: str, tool: str) -> str:
    """Return the name that the model sees for an MCP server's tool, normally `server__tool`.

    If that name is too long, invalid or ambiguous, it is shortened and cleaned up as needed, and a hash of
    `server` and `tool` is appended. So each tool has a unique name that does not depend on which tools are
    loaded.
    """
    name = f"{server}__{tool}"
    valid_name = re.sub("[^A-Za-z0-9_-]", "_", name)
    if valid_name == name and len(name) <= _MAX_NAME_CHARS and name.index("__") == len(server):
        return name
    return f"{valid_name[: _MAX_NAME_CHARS - 9]}_{sha256_hex(json.dumps([server, tool]).encode())[:8]}"


class Schema(NamedTuple):
    """An MCP tool's input schema, simplified so that the Claude API accepts it.

    The MCP server still validates arguments against its original schema.
    """

    api_schema: Json  # A plain object schema at the top level, with only property names that the API takes.
    renamed: dict[str, str]  # Maps each changed name that the model sees to the server's original name.

    @classmethod
    def from_mcp(cls, schema: Json) -> "Schema":
        """Simplify an MCP tool's input schema into a single object schema with valid property names."""
        simplified: Json = repair_unicode_in_json(schema)
        properties = _collect_properties(simplified, simplified, set())
        for keyword in (*_COMBINING_KEYWORDS, "$ref"):
            simplified.pop(keyword, None)
        renamed: dict[str, str] = {}
        return cls(
            _with_valid_names({**simplified, "type": "object", "properties": properties}, renamed), renamed
        )

    def restore_names(self, value: Any) -> Any:
        """Return the model's tool arguments with the property names that the MCP server expects.

        Names that the Claude API would reject were replaced in the tool's schema. This undoes that
        replacement."""
        if isinstance(value, dict):
            return {self.renamed.get(key, key): self.restore_names(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.restore_names(item) for item in value]
        return value


def _with_valid_names(schema: Any, renamed: dict[str, str]) -> Any:
    """Return a copy of a JSON schema in which property names that the API would reject are replaced.

    Each replacement is recorded in `renamed`, which maps the new name to the original.
    """

    def valid_name(name: str) -> str:
        if re.fullmatch("[A-Za-z0-9_.-]{1,64}", name):
            return name
        new_name = f"{re.sub('[^A-Za-z0-9_.-]', '_', name)[:56]}_{sha256_hex(name.encode())[:6]}"
        renamed[new_name] = name
        return new_name

    def convert_keyword(keyword: str, value: Any) -> Any:
        if keyword == "properties" and isinstance(value, dict):
            return {
                valid_name(name): _with_valid_names(subschema, renamed) for name, subschema in value.items()
            }
        if keyword == "required" and isinstance(value, list):
            return [valid_name(name) if isinstance(name, str) else name for name in value]
        return value if keyword in _LITERAL_KEYWORDS else _with_valid_names(value, renamed)

    if isinstance(schema, dict):
        return {keyword: convert_keyword(keyword, value) for keyword, value in schema.items()}
    if isinstance(schema, list):
        return [_with_valid_names(subschema, renamed) for subschema in schema]
    return schema


def _collect_properties(schema: Json, root: Json, followed: set[str]) -> Json:
    """Return a JSON schema's properties by name, including those under `$ref`, `anyOf` and the like.

    If a property has several different definitions, they are combined with `anyOf`. Each `$ref` is looked up
    in `root`, the whole schema. Visited references are recorded in `followed`, so that none is visited twice.
    """
    branches = [branch for keyword in _COMBINING_KEYWORDS for branch in dicts_in(schema.get(keyword))]
    reference = schema.get("$ref")
    if isinstance(reference, str) and reference not in followed:
        followed.add(reference)
        branches.append(resolve_reference(reference, root))
    definitions: dict[str, list[Any]] = {}
    for branch in branches:
        for name, definition in _collect_properties(branch, root, followed).items():
            if definition not in definitions.setdefault(name, []):
                definitions[name].append(definition)
    properties = dict(as_dict(schema.get("properties")))
    for name, alternatives in definitions.items():
        if name not in properties:
            properties[name] = alternatives[0] if len(alternatives) == 1 else {"anyOf": alternatives}
    return properties


def truncated_error_output(message: str) -> ToolOutput:
    """Return a failed tool result with this message, cut to the maximum length of a result."""
    return error_output(message[:MAX_RESULT_CHARS])


def convert_tool_result(result: Json) -> ToolOutput:
    """Convert the JSON result of an MCP `tools/call` request into content blocks, within the size limits.

    Scaling images is slow, so call this off the event loop.
    """
    parts = list(result.get("content") or ())
    structured = result.get("structuredContent")
    if structured is not None and not any(part.get("text", "").strip() for part in parts):
        parts += _structured_content_parts(structured, parts)

    blocks: list[Block] = []
    chars_left = MAX_RESULT_CHARS
    image_count = omitted_chars = 0
    omitted_items = max(0, len(parts) - MAX_RESULT_BLOCKS)
    for part in parts[:MAX_RESULT_BLOCKS]:
        content = _part_content(part)
        if isinstance(content, str):
            text = content[:chars_left]
            chars_left -= len(text)
            omitted_chars += len(content) - len(text)
            if text.strip():
                blocks.append(text_block(text))
        elif image_count < MAX_RESULT_IMAGES:
            image_count += 1
            blocks.append(_image_or_note(content))
        else:
            omitted_items += 1
    if omitted_chars:
        blocks.append(text_block(f"[Cut: {plural(omitted_chars, 'more character')} left out.]"))
    if omitted_items:
        blocks.append(text_block(f"[Cut: {plural(omitted_items, 'more item')} left out.]"))
    is_error = bool(result.get("isError"))
    placeholder = "[The tool failed and gave no reason.]" if is_error else "[The tool returned nothing.]"
    return ToolOutput(blocks or [text_block(placeholder)], is_error)


def _structured_content_parts(structured: Any, parts: list[Json]) -> list[Json]:
    """Convert the `structuredContent` of an MCP tool result to JSON text, and return it as one text part.

    `parts` is the tool result's ordinary `content`. Any value that already appears in `parts` is replaced
    with "(given above)". If `structured` only repeats `parts`, return an empty list.
    """
    text = full_text = json.dumps(structured, ensure_ascii=False)
    for body in (part.get("resource", part) for part in parts):
        if repeated := body.get("data") or body.get("blob") or body.get("text"):
            text = text.replace(json.dumps(repeated, ensure_ascii=False), '"(given above)"')
    only_repeats = text != full_text and structured in ({"content": parts}, {"result": parts})
    return [] if only_repeats else [{"type": "text", "text": text}]


def _part_content(part: Json) -> str | bytes:
    """Return the text of one part of an MCP tool result, or its bytes if the part is an image."""
    kind = part.get("type")
    if kind == "text":
        return str(part.get("text", ""))
    if kind == "resource_link":
        return f"[Link: {' '.join(part[key] for key in ('name', 'uri', 'description') if part.get(key))}]"
    body = part.get("resource", part)
    heading = f"[{body['uri']}]\n" if "uri" in body else ""
    if "text" in body:
        return f"{heading}{body['text']}"
    if kind in ("image", "resource"):
        try:
            data = base64.b64decode(body.get("data") or body.get("blob") or "")
            if kind == "image" or image_format(data):
                return data
            decoded = decode_text(data, "The resource")
            note = f"[{decoded.note}]\n" if decoded.note else ""
            return heading + note + redact(decoded.text)
        except (ValueError, AppError):
            pass
    return f"{heading}[Left out: {one_line(str(body.get('mimeType') or kind))} content that cannot be read.]"


def _image_or_note(data: bytes) -> Block:
    """Return `data` as an image block for the API. If that fails, return a text block that says why."""
    try:
        return image_block(data, "the image")
    except AppError as error:
        return text_block(f"[Left out: {error.message}]")
