"""A prompt as an event's content, and back."""

import base64
from collections.abc import Mapping, Sequence

from claude_tui.json_values import Block, objects_in, text_at
from claude_tui.model.message import Attachment
from claude_tui.text import digest


def of_a_prompt(text: str, attachments: Sequence[Attachment], paths: Mapping[str, str]) -> list[Block]:
    """Blocks. `paths` says, by hash, where the sandbox has the files that cannot go in a message."""
    blocks = [block for each in attachments for block in _sent_as(each, paths)]
    return [*blocks, _text(text)] if text.strip() else blocks


def _sent_as(attachment: Attachment, paths: Mapping[str, str]) -> list[Block]:
    name, data = attachment.name, attachment.data
    if attachment.kind == "file":
        return [_text(f"(The attachment {name} is in your sandbox, at {paths[attachment.sha256]}.)")]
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
    return [_text(f"Image {name}:"), {"type": "image", "source": source}]


def as_kept(content: object) -> tuple[list[Block], list[Attachment]]:
    """A message that was sent from elsewhere, with its images and documents as attachments."""
    blocks, attachments = [], []
    for block in objects_in(content):
        if attachment := _attachment_in(block):
            attachments.append(attachment)
        blocks.append(attachment.block() if attachment else well_shaped(block))
    return blocks, attachments


def _attachment_in(block: Block) -> Attachment | None:
    source, name = block.get("source"), text_at(block, "title") or text_at(block, "type")
    if text_at(source, "type") == "text":
        return Attachment(name, "text", "text/plain", text_at(source, "data").encode())
    try:
        data = base64.b64decode(text_at(source, "data"), validate=True)
    except ValueError:
        return None
    media_type = text_at(source, "media_type")
    if data and media_type == "application/pdf":
        return Attachment(name, "pdf", media_type, data)
    return Attachment(name, "image", media_type, data) if data and block.get("type") == "image" else None


def well_shaped(block: Block) -> Block:
    """Whoever reads a message relies on each block's type, and on a text block's text."""
    kind = text_at(block, "type")
    if kind == "text":
        return _text(text_at(block, "text"))
    return block if kind in ("image", "document", "redacted") else {"type": "unknown", "block": block}


def gist_of(content: object) -> str:
    """What tells one message from another, though an echo may leave out a file's data or add fields."""
    blocks = objects_in(content)
    kinds, last_words = [text_at(block, "type") for block in blocks], text_at(blocks and blocks[-1], "text")
    return digest(repr((kinds, last_words.strip())).encode())[:16]


def _text(text: str) -> Block:
    return {"type": "text", "text": text}
