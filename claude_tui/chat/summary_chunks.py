"""Flatten a chat of any length and split it into parts that each fit in one request for a summary.

The only I/O in this module is reading attachments.
"""

from collections.abc import Sequence
from itertools import groupby

from claude_tui.backends.backend_protocol import BlobReader
from claude_tui.json_values import Block
from claude_tui.model import parts
from claude_tui.model.context_usage import BYTES_PER_TOKEN, estimate_block_tokens
from claude_tui.model.message import Message
from claude_tui.model.parts import AttachmentPart, OtherPart, TextPart, ToolCall

_MAX_MEDIA_PER_PART = 20  # If a request has more images than this, each one must be smaller.


def flatten_messages(messages: Sequence[Message], blobs: BlobReader) -> list[Block]:
    """Return the content of all the messages as one list of API content blocks.

    Images and PDFs stay as they are, the model's thinking is left out, and everything else becomes text.

    This function reads attachments from the database, so call it off the event loop.
    """
    results = parts.tool_results(messages)
    blocks = []
    for message in messages:
        message_parts = parts.parse_message(message, results).parts
        if message_parts:
            speaker = "User" if message.role == "user" else "Assistant"
            blocks.append(_text(f"\n\n[{speaker}]\n"))
        for part in message_parts:
            match part:
                case TextPart():
                    blocks.append(_text(f"{part.text}\n"))
                case ToolCall():
                    blocks.append(_text(f"[{part.summary}]\n{part.input}\n[Result]\n{part.output or ''}\n"))
                case OtherPart():
                    blocks.append(_text(f"[{part.summary}]\n"))
                case AttachmentPart() if part.index not in message.details.get("excluded_blocks", ()):
                    blocks.append(_text(f"[Attached: {part.summary}]\n"))
                    blocks += _attachment_blocks(part.block, blobs)
    return blocks


def _attachment_blocks(attachment: Block, blobs: BlobReader) -> list[Block]:
    if attachment["kind"] == "text":
        return [_text((blobs(attachment["sha256"]) or b"").decode(errors="replace") + "\n")]
    return [attachment] if attachment["kind"] in ("image", "pdf") else []


def take_first_part(blocks: list[Block], max_tokens: int) -> tuple[list[Block], list[Block]]:
    """Split message content in two: a first part of at most `max_tokens` tokens, and the rest.

    An image or PDF cannot be split. If `blocks` starts with one that exceeds `max_tokens`, the first part
    holds only that image or PDF.
    """
    part: list[Block] = []
    room = max_tokens
    for index, block in enumerate(blocks):
        size = estimate_block_tokens(block)
        is_full = block["type"] != "text" and len(media_blocks(part)) >= _MAX_MEDIA_PER_PART
        if size <= room and not is_full:
            part.append(block)
            room -= size
        elif block["type"] == "text":
            head, tail = _split_text(block["text"], room * BYTES_PER_TOKEN)
            return _join_adjacent_text([*part, _text(head)]), [_text(tail), *blocks[index + 1 :]]
        elif part:
            return _join_adjacent_text(part), blocks[index:]
        else:
            return [block], blocks[index + 1 :]
    return _join_adjacent_text(part), []


def media_blocks(blocks: list[Block]) -> list[Block]:
    """Return the blocks that are not text, namely the images and PDFs."""
    return [block for block in blocks if block["type"] != "text"]


def _split_text(text: str, max_bytes: int) -> tuple[str, str]:
    """Split `text` in two, so that the first part has at most `max_bytes` bytes.

    Prefer to split at the end of a line or a word.
    """
    head = text[:max_bytes].encode(errors="replace")[:max_bytes].decode(errors="ignore")
    end = len(head)
    for separator in ("\n", " "):
        position = head.rfind(separator)
        if position > len(head) // 2:
            end = position + 1
            break
    return text[:end], text[end:]


def _join_adjacent_text(blocks: list[Block]) -> list[Block]:
    joined = []
    for is_text, run in groupby(blocks, lambda block: block["type"] == "text"):
        if is_text:
            joined.append(_text("".join(block["text"] for block in run)))
        else:
            joined.extend(run)
    return joined


def _text(text: str) -> Block:
    return {"type": "text", "text": text}
