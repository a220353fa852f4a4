"""MCP's tool names, schemas and results, in the shapes that the API accepts."""

import base64
import json
import re

from claude_tui.attachments.decoding import decode_text
from claude_tui.attachments.images import image_block, image_format
from claude_tui.errors import Problem
from claude_tui.json_values import Block, Json
from claude_tui.text import count, digest, one_line, well_formed_json
from claude_tui.tools.local import ToolOutput, failed, text_block

RESULT_CHARS = 100_000
RESULT_IMAGES = 4
RESULT_BLOCKS = 1000
_NAME_CHARS = 64


def tool_name(server: str, tool: str) -> str:
    """`server__tool`. One that had to change ends in a digest, so it is unique whatever else is loaded."""
    name = f"{server}__{tool}"
    valid = re.sub("[^A-Za-z0-9_-]", "_", name)
    if valid == name and len(name) <= _NAME_CHARS and name.index("__") == len(server):
        return name
    return f"{valid[: _NAME_CHARS - 9]}_{digest(json.dumps([server, tool]).encode())[:8]}"


def input_schema(schema: Json) -> Json:
    """The API wants a plain object at the top. The server still checks the arguments by its own schema."""
    plain: Json = well_formed_json(schema)
    properties = _properties(plain)
    for keyword in ("allOf", "anyOf", "oneOf"):
        branches = plain.pop(keyword, None)
        for branch in branches if isinstance(branches, list) else ():
            properties = properties | {k: v for k, v in _properties(branch).items() if k not in properties}
    return {**plain, "type": "object", "properties": properties}


def _properties(schema: object) -> Json:
    properties = schema.get("properties") if isinstance(schema, dict) else None
    return properties if isinstance(properties, dict) else {}


def failure(message: str) -> ToolOutput:
    return failed(message[:RESULT_CHARS])


def tool_output(result: Json) -> ToolOutput:
    """From a `tools/call` result as the protocol spells it. Blocks while it scales images."""
    parts = list(result.get("content") or ())
    structured = result.get("structuredContent")
    if structured is not None and not any(part.get("text", "").strip() for part in parts):
        parts.append({"type": "text", "text": json.dumps(structured, ensure_ascii=False)})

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
        blocks.append(text_block(f"[Cut: {count(cut, 'more character')} left out.]"))
    if left_out:
        blocks.append(text_block(f"[Cut: {count(left_out, 'more item')} left out.]"))
    is_error = bool(result.get("isError"))
    nothing = "[The tool failed and gave no reason.]" if is_error else "[The tool returned nothing.]"
    return ToolOutput(blocks or [text_block(nothing)], is_error)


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
            return heading + (f"[{decoded.note}]\n" if decoded.note else "") + decoded.text
        except (ValueError, Problem):
            pass
    return f"{heading}[Left out: {one_line(str(body.get('mimeType') or kind))} content that cannot be read.]"


def _image(data: bytes) -> Block:
    try:
        return image_block(data, "the image")
    except Problem as problem:
        return text_block(f"[Left out: {problem.message}]")
