"""Reads one file for the `files` tool, a page at a time. Call these functions off the event loop."""

from collections.abc import Iterator
from pathlib import Path

from claude_tui.attachments.images import image_block, image_format
from claude_tui.attachments.notebooks import is_notebook, read_notebook
from claude_tui.attachments.text_decoder import DecodedText, decode_text
from claude_tui.errors import AppError
from claude_tui.json_values import Block
from claude_tui.text import one_line, plural, redact
from claude_tui.tools.files.permissions import MAX_OUTPUT_CHARS, read_limited_bytes, resolve_inside
from claude_tui.tools.local_tool import text_block

MAX_READ_LINES = 2000


def decode_and_redact(data: bytes, name: str) -> DecodedText:
    """Decode a file's bytes to text, and hide the known secrets in it.

    If `name` is the name of a Jupyter notebook, the text is its cells, not its raw JSON.

    Call this before the text is split into pages or searched. Otherwise the model could read a secret in
    pieces, and the pieces would not be recognized as a secret.
    """
    decoded = decode_text(data, name)
    if is_notebook(name) and (notebook := read_notebook(decoded.text)):
        decoded = DecodedText(notebook.text, "a notebook, as its cells")
    return DecodedText(redact(decoded.text), decoded.note)


def read(root: Path, path: str, offset: int = 1, limit: int = MAX_READ_LINES, column: int = 1) -> Block:
    """Return the file at `path` as an image block, or as a text block with one page of numbered lines.

    The page starts at line `offset` and character `column`, both counted from 1, and has at most `limit`
    lines.
    """
    name = one_line(path)
    data = read_limited_bytes(resolve_inside(root, path), name)
    if image_format(data):
        return image_block(data, name)
    if data.startswith(b"%PDF-"):
        raise AppError(f"{name} is a PDF, which this tool cannot read. The user can attach it.")
    decoded = decode_and_redact(data, name)
    if not decoded.text:
        return text_block(f"[{name} is empty.]")
    lines = decoded.text.removesuffix("\n").split("\n")
    if offset > len(lines):
        raise AppError(f"{name} has only {plural(len(lines), 'line')}.")
    notes = [f"[{name}: {decoded.note}.]"] if decoded.note else []
    return text_block("\n".join([*notes, *_format_page(lines, offset, min(limit, MAX_READ_LINES), column)]))


def _format_page(lines: list[str], offset: int, limit: int, column: int) -> Iterator[str]:
    """Yield at most `limit` numbered lines, starting at line `offset` and character `column`.

    If more text remains, also yield a note that tells the model how to read the next page.
    """
    chars_left = MAX_OUTPUT_CHARS
    for number in range(offset, len(lines) + 1):
        line = lines[number - 1]
        if number == offset:
            line = line[column - 1 :]
        if number == offset and len(line) > chars_left:
            yield f"{number}\t{line[:chars_left]}"
            yield f"[Cut inside line {number}. Continue with offset={number}, column={column + chars_left}.]"
            return
        if len(line) > chars_left or number == offset + limit:
            yield f"[Cut after line {number - 1} of {len(lines)}. Continue with offset={number}.]"
            return
        yield f"{number}\t{line}"
        chars_left -= len(line) + len(str(number)) + 2
