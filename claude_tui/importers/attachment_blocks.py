"""Other programs' files and API blocks as our attachments."""

import base64
import io
import re
import warnings
from typing import Any

from claude_tui.importers.chat_builder import text_blocks, text_in
from claude_tui.importers.limits import BadChatError
from claude_tui.importers.validation import check_block
from claude_tui.json_values import Block, object_in
from claude_tui.model.message import Attachment
from claude_tui.text import unix_newlines, well_formed

_BLOCK_TYPE = re.compile("[a-z0-9_]+")


def keep(attachment: Attachment, blobs: dict[str, bytes]) -> Block:
    block = attachment.block()
    blobs[block["sha256"]] = attachment.data
    return block


def text_file(name: str, text: str) -> Attachment:
    return Attachment(name or "pasted.txt", "text", "text/plain", well_formed(unix_newlines(text)).encode())


def image_file(name: str, data: bytes) -> Attachment | None:
    """None unless the bytes are an image of a kind that Claude reads. Only their header is decoded."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(io.BytesIO(data), formats=("PNG", "JPEG", "GIF", "WEBP")) as image:
                kind = "jpeg" if image.format == "MPO" else str(image.format).lower()
                facts = {"width": image.width, "height": image.height}
    except (OSError, ValueError, Image.DecompressionBombError):
        return None
    return Attachment(name or f"image.{kind}", "image", f"image/{kind}", data, facts)


def absent(name: str) -> Block:
    """Text rather than a block of its own, so that the model too learns that something was there."""
    return {"type": "text", "text": f"[Not in the export: {name or 'a file'}]"}


def api_blocks(content: Any, blobs: dict[str, bytes] | None) -> list[Block]:
    """Messages API content. With `blobs`, which is for prompts, embedded files become attachments."""
    if content is None or isinstance(content, str):
        return text_blocks(content or "")
    blocks = []
    for item in content if isinstance(content, list) else [content]:
        block = {"type": "text", "text": item} if isinstance(item, str) else item
        if not isinstance(block, dict):
            raise BadChatError("A message's `content` is neither text nor blocks.")
        # Cache markers move from request to request, and we place our own.
        block = {key: value for key, value in block.items() if key != "cache_control"}
        check_block(block, {}, "A message")
        if not _BLOCK_TYPE.fullmatch(block["type"]):  # it would pass for a new kind, and its text be lost
            raise BadChatError(f"A block's `type` cannot be {block['type'][:40]!r}.")
        file = _embedded(block) if blobs is not None else None
        blocks.append(keep(file, blobs) if file and blobs is not None else block)
    return blocks


def _embedded(block: Block) -> Attachment | None:
    source, name = object_in(block.get("source")), text_in(block.get("title"))
    if block.get("type") not in ("image", "document"):
        return None
    if source.get("type") == "text":
        return text_file(name or "document.txt", text_in(source.get("data")))
    if source.get("type") != "base64":
        return None
    try:
        data = base64.b64decode(text_in(source.get("data")))
    except ValueError:
        return None
    if block["type"] == "image":
        return image_file(name, data)
    is_pdf = b"%PDF-" in data[:1024]
    return Attachment(name or "document.pdf", "pdf", "application/pdf", data) if is_pdf else None
