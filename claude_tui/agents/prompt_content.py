"""Converts a prompt to and from the content blocks of an agent's `user.message` event."""

import base64
from collections.abc import Mapping, Sequence

from claude_tui.json_values import Block, dicts_in, text_at
from claude_tui.model.message import Attachment
from claude_tui.text import sha256_hex


def to_event_content(text: str, attachments: Sequence[Attachment], paths: Mapping[str, str]) -> list[Block]:
    """Convert a prompt and its attachments to the content blocks of a message for an agent.

    The caller must first upload any attachment that cannot go in a message. `paths` maps the hash of each
    uploaded file to its path in the agent's sandbox, so that the blocks can tell the agent where the file is.

    Encoding attachments can be slow, so call this off the event loop.
    """
    blocks = [block for attachment in attachments for block in _attachment_blocks(attachment, paths)]
    if text.strip():
        blocks.append(_text_block(text))
    return blocks


def _attachment_blocks(attachment: Attachment, paths: Mapping[str, str]) -> list[Block]:
    name, data = attachment.name, attachment.data
    if attachment.kind == "file":
        return [_text_block(f"(The attachment {name} is in your sandbox, at {paths[attachment.sha256]}.)")]
    if attachment.kind == "text":
        source = {
            "type": "text",
            "media_type": "text/plain",
            "data": data.decode(errors="replace") or "(empty)",
        }
        return [{"type": "document", "source": source, "title": name}]
    source = {"type": "base64", "media_type": attachment.media_type, "data": base64.b64encode(data).decode()}
    if attachment.kind == "pdf":
        return [{"type": "document", "source": source, "title": name}]
    return [_text_block(f"Image {name}:"), {"type": "image", "source": source}]


def from_event_content(content: object) -> tuple[list[Block], list[Attachment]]:
    """Convert a prompt that another app sent to the agent into `(blocks, attachments)` for saving.

    Each image or document whose data is inside the prompt becomes an attachment, which a block refers to.
    """
    blocks, attachments = [], []
    for block in dicts_in(content):
        if attachment := _parse_attachment(block):
            attachments.append(attachment)
            blocks.append(attachment.to_block())
        else:
            blocks.append(normalize_block(block))
    return blocks, attachments


def _parse_attachment(block: Block) -> Attachment | None:
    source = block.get("source")
    name = text_at(block, "title") or text_at(block, "type")
    if text_at(source, "type") == "text":
        return Attachment(name, "text", "text/plain", text_at(source, "data").encode())
    try:
        data = base64.b64decode(text_at(source, "data"), validate=True)
    except ValueError:
        return None
    media_type = text_at(source, "media_type")
    if data and media_type == "application/pdf":
        return Attachment(name, "pdf", media_type, data)
    if data and block.get("type") == "image":
        return Attachment(name, "image", media_type, data)
    return None


def normalize_block(block: Block) -> Block:
    """Return a content block that is safe to store, wrapping any unrecognized block as type "unknown".

    Code that reads messages assumes that every block has a type, and that every text block has text.
    """
    kind = text_at(block, "type")
    if kind == "text":
        return _text_block(text_at(block, "text"))
    if kind in ("image", "document", "redacted"):
        return block
    return {"type": "unknown", "block": block}


def fingerprint_of(content: object) -> str:
    """Return a short hash that identifies the prompt whose content blocks are `content`.

    Only two things are hashed: the type of each block, and the text of the last block. The rest can differ in
    the server's copy of the prompt, which may omit file data or add fields.
    """
    blocks = dicts_in(content)
    kinds = [text_at(block, "type") for block in blocks]
    last_text = text_at(blocks[-1], "text") if blocks else ""
    return sha256_hex(repr((kinds, last_text.strip())).encode())[:16]


def _text_block(text: str) -> Block:
    return {"type": "text", "text": text}
