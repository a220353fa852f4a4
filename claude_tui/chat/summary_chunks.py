"""A chat of any length as plain parts that each fit in one request. Pure, but for reading attachments."""

from collections.abc import Sequence
from itertools import groupby

from claude_tui.backends.backend_protocol import BlobReader
from claude_tui.json_values import Block
from claude_tui.model import parts
from claude_tui.model.context_usage import BYTES_PER_TOKEN, estimate_block
from claude_tui.model.message import Message
from claude_tui.model.parts import AttachmentPart, OtherPart, TextPart, ToolCall

_MOST_MEDIA = 20  # with more images in a request, each must be smaller


def of(messages: Sequence[Message], blobs: BlobReader) -> list[Block]:
    """Blocks. Text, with the images and PDFs in their places. Thinking is left out."""
    results, blocks = parts.tool_results(messages), []
    for message in messages:
        if shown := parts.read(message, results).parts:
            blocks.append(_text(f"\n\n[{'User' if message.role == 'user' else 'Assistant'}]\n"))
        for part in shown:
            match part:
                case TextPart():
                    blocks.append(_text(f"{part.text}\n"))
                case ToolCall():
                    blocks.append(_text(f"[{part.summary}]\n{part.input}\n[Result]\n{part.output or ''}\n"))
                case OtherPart():
                    blocks.append(_text(f"[{part.summary}]\n"))
                case AttachmentPart() if part.index not in message.details.get("excluded_blocks", ()):
                    blocks.append(_text(f"[Attached: {part.summary}]\n"))
                    blocks += _contents(part.block, blobs)
    return blocks


def _contents(attachment: Block, blobs: BlobReader) -> list[Block]:
    if attachment["kind"] == "text":
        return [_text((blobs(attachment["sha256"]) or b"").decode(errors="replace") + "\n")]
    return [attachment] if attachment["kind"] in ("image", "pdf") else []


def take(blocks: list[Block], tokens: int) -> tuple[list[Block], list[Block]]:
    """The first part, and the rest. An image or a PDF that is too large comes as a part of its own."""
    part: list[Block] = []
    for at, block in enumerate(blocks):
        size = estimate_block(block)
        is_full = block["type"] != "text" and len(media(part)) >= _MOST_MEDIA
        if size <= tokens and not is_full:
            part.append(block)
            tokens -= size
        elif block["type"] == "text":
            head, tail = _split(block["text"], tokens * BYTES_PER_TOKEN)
            return _joined([*part, _text(head)]), [_text(tail), *blocks[at + 1 :]]
        else:
            return (_joined(part), blocks[at:]) if part else ([block], blocks[at + 1 :])
    return _joined(part), []


def media(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if block["type"] != "text"]


def _split(text: str, size: int) -> tuple[str, str]:
    """At the end of a line, or else of a word, if one is near."""
    head = text[:size].encode(errors="replace")[:size].decode(errors="ignore")
    end = next((at + 1 for mark in "\n " if (at := head.rfind(mark)) > len(head) // 2), len(head))
    return text[:end], text[end:]


def _joined(blocks: list[Block]) -> list[Block]:
    runs = groupby(blocks, lambda block: block["type"] == "text")
    return [
        block
        for is_text, run in runs
        for block in ([_text("".join(each["text"] for each in run))] if is_text else run)
    ]


def _text(text: str) -> Block:
    return {"type": "text", "text": text}
