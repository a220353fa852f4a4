"""MCP's tool names, schemas and results, in the shapes that the API accepts."""

import base64
import json
import re
from typing import Any, NamedTuple

from claude_tui.attachments.images import image_block, image_format
from claude_tui.attachments.text_decoder import decode_text
from claude_tui.errors import AppError
from claude_tui.json_values import Block, Json, object_in, objects_in, resolve_reference
from claude_tui.text import digest, one_line, plural, redact, well_formed_json
from claude_tui.tools.local_tool import ToolOutput, failed, text_block

RESULT_CHARS = 100_000
RESULT_IMAGES = 4
RESULT_BLOCKS = 1000
_NAME_CHARS = 64
_COMBINATIONS = ("allOf", "anyOf", "oneOf")
_LITERALS = ("const", "default", "enum", "examples")


def tool_name(server: str, tool: str) -> str:
    """`server__tool`. One that had to change ends in a digest, so it is unique whatever else is loaded."""
    name = f"{server}__{tool}"
    valid = re.sub("[^A-Za-z0-9_-]", "_", name)
    if valid == name and len(name) <= _NAME_CHARS and name.index("__") == len(server):
        return name
    return f"{valid[: _NAME_CHARS - 9]}_{digest(json.dumps([server, tool]).encode())[:8]}"


class Schema(NamedTuple):
    """The server still checks the arguments by its own."""

    for_the_api: Json  # a plain object at the top, and only property names that the API takes
    renamed: dict[str, str]  # the server's own name, by the one that the model sees

    @classmethod
    def of(cls, schema: Json) -> "Schema":
        plain: Json = well_formed_json(schema)
        properties = _all_properties(plain, plain, set())
        for keyword in (*_COMBINATIONS, "$ref"):
            plain.pop(keyword, None)
        renamed: dict[str, str] = {}
        return cls(_with_valid_names({**plain, "type": "object", "properties": properties}, renamed), renamed)

    def own_names(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.renamed.get(key, key): self.own_names(item) for key, item in value.items()}
        return [self.own_names(item) for item in value] if isinstance(value, list) else value


def _with_valid_names(schema: Any, renamed: dict[str, str]) -> Any:
    def valid(name: str) -> str:
        if re.fullmatch("[A-Za-z0-9_.-]{1,64}", name):
            return name
        new = f"{re.sub('[^A-Za-z0-9_.-]', '_', name)[:56]}_{digest(name.encode())[:6]}"
        renamed[new] = name
        return new

    def changed(keyword: str, value: Any) -> Any:
        if keyword == "properties" and isinstance(value, dict):
            return {valid(name): _with_valid_names(each, renamed) for name, each in value.items()}
        if keyword == "required" and isinstance(value, list):
            return [valid(name) if isinstance(name, str) else name for name in value]
        return value if keyword in _LITERALS else _with_valid_names(value, renamed)

    if isinstance(schema, dict):
        return {keyword: changed(keyword, value) for keyword, value in schema.items()}
    return [_with_valid_names(each, renamed) for each in schema] if isinstance(schema, list) else schema


def _all_properties(schema: Json, root: Json, followed: set[str]) -> Json:
    """Collect the properties of a schema, of its alternatives and of what it refers to.

    A property that the alternatives define differently, such as a tag, may have any of those forms.
    """
    branches = [each for keyword in _COMBINATIONS for each in objects_in(schema.get(keyword))]
    if isinstance(reference := schema.get("$ref"), str) and reference not in followed:
        followed.add(reference)
        branches.append(resolve_reference(reference, root))
    forms: dict[str, list[Any]] = {}
    for branch in branches:
        for name, form in _all_properties(branch, root, followed).items():
            if form not in forms.setdefault(name, []):
                forms[name].append(form)
    merged = {name: each[0] if len(each) == 1 else {"anyOf": each} for name, each in forms.items()}
    own = object_in(schema.get("properties"))
    return own | {name: form for name, form in merged.items() if name not in own}


def failure(message: str) -> ToolOutput:
    return failed(message[:RESULT_CHARS])


def tool_output(result: Json) -> ToolOutput:
    """From a `tools/call` result as the protocol spells it. Blocks while it scales images."""
    parts = list(result.get("content") or ())
    structured = result.get("structuredContent")
    if structured is not None and not any(part.get("text", "").strip() for part in parts):
        parts += _beyond(structured, parts)

    blocks: list[Block] = []
    room, images, cut, left_out = RESULT_CHARS, 0, 0, max(0, len(parts) - RESULT_BLOCKS)
    for part in parts[:RESULT_BLOCKS]:
        content = _content(part)
        if isinstance(content, str):
            kept = content[:room]
            room -= len(kept)
            cut += len(content) - len(kept)
            if kept.strip():
                blocks.append(text_block(kept))
        elif images < RESULT_IMAGES:
            images += 1
            blocks.append(_image(content))
        else:
            left_out += 1
    if cut:
        blocks.append(text_block(f"[Cut: {plural(cut, 'more character')} left out.]"))
    if left_out:
        blocks.append(text_block(f"[Cut: {plural(left_out, 'more item')} left out.]"))
    is_error = bool(result.get("isError"))
    nothing = "[The tool failed and gave no reason.]" if is_error else "[The tool returned nothing.]"
    return ToolOutput(blocks or [text_block(nothing)], is_error)


def _beyond(structured: Any, parts: list[Json]) -> list[Json]:
    """As text, without what the parts already hold."""
    text = whole = json.dumps(structured, ensure_ascii=False)
    for body in (part.get("resource", part) for part in parts):
        if repeated := body.get("data") or body.get("blob") or body.get("text"):
            text = text.replace(json.dumps(repeated, ensure_ascii=False), '"(given above)"')
    only_repeats = text != whole and structured in ({"content": parts}, {"result": parts})
    return [] if only_repeats else [{"type": "text", "text": text}]


def _content(part: Json) -> str | bytes:
    """A part's text, or its bytes if it is an image."""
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
            return heading + (f"[{decoded.note}]\n" if decoded.note else "") + redact(decoded.text)
        except (ValueError, AppError):
            pass
    return f"{heading}[Left out: {one_line(str(body.get('mimeType') or kind))} content that cannot be read.]"


def _image(data: bytes) -> Block:
    try:
        return image_block(data, "the image")
    except AppError as error:
        return text_block(f"[Left out: {error.message}]")
