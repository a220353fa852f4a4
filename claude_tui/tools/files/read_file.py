"""One file, in pages. It blocks."""

from collections.abc import Iterator
from pathlib import Path

from claude_tui.attachments.images import image_block, image_format
from claude_tui.attachments.notebooks import is_notebook, read_notebook
from claude_tui.attachments.text_decoder import DecodedText, decode_text
from claude_tui.errors import AppError
from claude_tui.json_values import Block
from claude_tui.text import one_line, plural, redact
from claude_tui.tools.files.permissions import OUTPUT_CHARS, contents, inside
from claude_tui.tools.local_tool import text_block

READ_LINES = 2000


def text_of(data: bytes, name: str) -> DecodedText:
    """Our secrets go before it is cut or searched, which would give them away in pieces."""
    decoded = decode_text(data, name)
    if is_notebook(name) and (notebook := read_notebook(decoded.text)):
        decoded = DecodedText(notebook.text, "a notebook, as its cells")
    return DecodedText(redact(decoded.text), decoded.note)


def read(root: Path, path: str, offset: int = 1, limit: int = READ_LINES, column: int = 1) -> Block:
    name = one_line(path)
    data = contents(inside(root, path), name)
    if image_format(data):
        return image_block(data, name)
    if data.startswith(b"%PDF-"):
        raise AppError(f"{name} is a PDF, which this tool cannot read. The user can attach it.")
    decoded = text_of(data, name)
    if not decoded.text:
        return text_block(f"[{name} is empty.]")
    lines = decoded.text.removesuffix("\n").split("\n")
    if offset > len(lines):
        raise AppError(f"{name} has only {plural(len(lines), 'line')}.")
    notes = [f"[{name}: {decoded.note}.]"] if decoded.note else []
    return text_block("\n".join([*notes, *_page(lines, offset, min(limit, READ_LINES), column)]))


def _page(lines: list[str], offset: int, limit: int, column: int) -> Iterator[str]:
    room = OUTPUT_CHARS
    for number in range(offset, len(lines) + 1):
        line = lines[number - 1][column - 1 if number == offset else 0 :]
        if number == offset and len(line) > room:
            yield f"{number}\t{line[:room]}"
            yield f"[Cut inside line {number}. Continue with offset={number}, column={column + room}.]"
            return
        if len(line) > room or number == offset + limit:
            yield f"[Cut after line {number - 1} of {len(lines)}. Continue with offset={number}.]"
            return
        yield f"{number}\t{line}"
        room -= len(line) + len(str(number)) + 2
