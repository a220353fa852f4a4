"""Convert other programs' files, and files embedded in API content blocks, to our attachments."""

import base64
import io
import re
import warnings
from typing import Any

from claude_tui.importers.chat_builder import as_text, text_blocks
from claude_tui.importers.limits import BadChatError
from claude_tui.importers.validation import validate_block
from claude_tui.json_values import Block, as_dict
from claude_tui.model.message import Attachment
from claude_tui.text import repair_unicode, unix_newlines

_BLOCK_TYPE = re.compile("[a-z0-9_]+")


def store_attachment(attachment: Attachment, blobs: dict[str, bytes]) -> Block:
    """Add an attachment's bytes to `blobs` under their hash, and return a block that refers to them."""
    block = attachment.to_block()
    blobs[block["sha256"]] = attachment.data
    return block


def text_attachment(name: str, text: str) -> Attachment:
    return Attachment(
        name or "pasted.txt", "text", "text/plain", repair_unicode(unix_newlines(text)).encode()
    )


def image_attachment(name: str, data: bytes) -> Attachment | None:
    """Return an attachment for the image in `data`, or None if it is not a PNG, JPEG, GIF or WebP image.

    Only the image's header is checked.
    """
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(io.BytesIO(data), formats=("PNG", "JPEG", "GIF", "WEBP")) as image:
                image_type = "jpeg" if image.format == "MPO" else str(image.format).lower()
                dimensions = {"width": image.width, "height": image.height}
    except (OSError, ValueError, Image.DecompressionBombError):
        return None
    return Attachment(name or f"image.{image_type}", "image", f"image/{image_type}", data, dimensions)


def missing_file_block(name: str) -> Block:
    """Return a placeholder for a file that is missing from the export.

    The placeholder is ordinary text, not a special block, so that the model also learns that a file was
    there.
    """
    return {"type": "text", "text": f"[Not in the export: {name or 'a file'}]"}


def parse_api_content(content: Any, blobs: dict[str, bytes] | None) -> list[Block]:
    """Convert the `content` of a Messages API message to a list of content blocks.

    For a user's prompt, pass a dict as `blobs`. The bytes of each embedded file are then stored in `blobs`,
    and the returned block holds only a reference to the file. For any other message, pass None.

    Raise `BadChatError` if `content` is invalid.
    """
    if content is None or isinstance(content, str):
        return text_blocks(content or "")
    items = content if isinstance(content, list) else [content]
    blocks = []
    for item in items:
        block = {"type": "text", "text": item} if isinstance(item, str) else item
        if not isinstance(block, dict):
            raise BadChatError("A message's `content` must be text or content blocks.")
        # Cache markers move from request to request, and we place our own.
        block = {key: value for key, value in block.items() if key != "cache_control"}
        validate_block(block, {}, "A message")
        # A malformed type would be mistaken for a new kind of block, and its text would be lost.
        if not _BLOCK_TYPE.fullmatch(block["type"]):
            raise BadChatError(f"A block's `type` cannot be {block['type'][:40]!r}.")
        if blobs is not None:
            attachment = _extract_attachment(block)
            if attachment:
                block = store_attachment(attachment, blobs)
        blocks.append(block)
    return blocks


def _extract_attachment(block: Block) -> Attachment | None:
    """Return the file that is embedded in an image block or a document block.

    Return None unless the block embeds text, a PDF, or an image in a format that Claude reads.
    """
    source = as_dict(block.get("source"))
    name = as_text(block.get("title"))
    if block.get("type") not in ("image", "document"):
        return None
    if source.get("type") == "text":
        return text_attachment(name or "document.txt", as_text(source.get("data")))
    if source.get("type") != "base64":
        return None
    try:
        data = base64.b64decode(as_text(source.get("data")))
    except ValueError:
        return None
    if block["type"] == "image":
        return image_attachment(name, data)
    is_pdf = b"%PDF-" in data[:1024]
    return Attachment(name or "document.pdf", "pdf", "application/pdf", data) if is_pdf else None
