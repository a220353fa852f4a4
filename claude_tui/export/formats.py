"""Exporting chats: the table of formats, and the names of their files."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from claude_tui.export.export_options import ExportOptions
from claude_tui.file_utils import safe_name
from claude_tui.model.session import Chat, Session

__all__ = ["FORMATS", "ExportOptions", "Format", "export_chats", "file_name", "format_of"]

_TITLE_BYTES = 50  # leaves room for the longest ID in a safe name


@dataclass(frozen=True)
class Format:
    title: str
    suffix: str
    module: str  # in this package, with a function `write(chats, options)` that yields the text in pieces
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
    """Write UTF-8 that is free of control codes. Given a generator, it holds a chat or two at a time."""
    writer = import_module(f"claude_tui.export.{FORMATS[format].module}")
    for piece in writer.write(chats, options or ExportOptions()):
        out.write(piece.encode())


def file_name(session: Session, format: str) -> str:
    """Safe on every OS. The ID keeps apart sessions of one title."""
    encoding = sys.getfilesystemencoding()
    start = safe_name(session.title).encode(encoding, "ignore")[:_TITLE_BYTES]
    title = start.decode(encoding, "ignore").rstrip("… .")
    return safe_name(f"{title}-{session.id}{FORMATS[format].suffix}")


def format_of(path: Path) -> str | None:
    suffix = path.suffix.lower()
    return next(
        (name for name, each in FORMATS.items() if suffix in (each.suffix, *each.other_suffixes)), None
    )
