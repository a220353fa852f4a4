"""Export chats in a chosen format, and choose the names of the exported files."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from claude_tui.export.export_options import ExportOptions
from claude_tui.file_utils import safe_file_name
from claude_tui.model.session import Chat, Session

__all__ = ["FORMATS", "ExportOptions", "Format", "export_chats", "export_file_name", "format_for_path"]

_MAX_TITLE_BYTES = 50  # This leaves room for the longest session ID in a safe file name.


@dataclass(frozen=True)
class Format:
    """A file format that chats can be exported in."""

    title: str
    suffix: str
    # The name of a module in this package. Its function `write(chats, options)` yields the text in pieces.
    module: str
    other_suffixes: tuple[str, ...] = ()


FORMATS = {
    "md": Format("Markdown", ".md", "markdown_format", (".markdown",)),
    "html": Format("HTML", ".html", "html_format", (".htm",)),
    "json": Format("JSON", ".json", "json_format"),
    "text": Format("Plain text", ".txt", "text_format", (".text",)),
}


def export_chats(
    chats: Iterable[Chat], format: str, out: BinaryIO, options: ExportOptions | None = None
) -> None:
    """Write the chats to `out` in the given format, as UTF-8 without control characters.

    If `chats` is a generator, only one or two chats are in memory at a time.
    """
    writer = import_module(f"claude_tui.export.{FORMATS[format].module}")
    for piece in writer.write(chats, options or ExportOptions()):
        out.write(piece.encode())


def export_file_name(session: Session, format: str) -> str:
    """Return a name for a session's export file that is valid on every operating system.

    The name includes the session's ID, so sessions with the same title get different files.
    """
    encoding = sys.getfilesystemencoding()
    title_bytes = safe_file_name(session.title).encode(encoding, "ignore")[:_MAX_TITLE_BYTES]
    title = title_bytes.decode(encoding, "ignore").rstrip("… .")
    return safe_file_name(f"{title}-{session.id}{FORMATS[format].suffix}")


def format_for_path(path: Path) -> str | None:
    """Return the key in `FORMATS` that matches the path's extension, or None if no format does."""
    suffix = path.suffix.lower()
    for name, export_format in FORMATS.items():
        if suffix in (export_format.suffix, *export_format.other_suffixes):
            return name
    return None
