"""Reading a file to attach. Its content decides its type, and what would be refused is refused here."""

import io
import mimetypes
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from claude_tui.attachments.images import base64_size, fit_image, image_format
from claude_tui.attachments.notebooks import is_notebook, read_notebook
from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.model.message import Attachment
from claude_tui.project.regular_files import open_regular, size_text
from claude_tui.project.secret_detection import holds_a_private_key
from claude_tui.text import one_line, plural, redact

MAX_FILE_BYTES = 100_000_000  # it is held in memory, and kept in the database
_HEAD_BYTES = 8192
_MOST_PLOTS = 10
_PDF = re.compile(rb"(\xef\xbb\xbf)?\s*%PDF-\d")
_HEIC = re.compile(rb"....ftyp(hei[cx]|mif1)", re.DOTALL)
_CODE_EXECUTION = "code execution must be on, on a platform that has it (--tool code_execution)"


class AttachmentLimits(NamedTuple):
    image_base64_bytes: int
    request_bytes: int
    pdf_pages: int
    text_bytes: int = 4_000_000  # about a million tokens: more fits in no context window
    files_api: bool = False  # what cannot go in the message then becomes a file for code execution

    @property
    def text_limit(self) -> int:
        return min(self.text_bytes, self.request_bytes)


class LineRange(NamedTuple):
    first: int
    last: int | None  # None for the file's end


def read_file(
    path: Path, name: str, limits: AttachmentLimits, lines: LineRange | None = None
) -> list[Attachment]:
    """Blocks. A notebook's plots follow it as images."""
    shown = one_line(str(path), 500)
    if "\0" in str(path):
        raise UsageError(f"{shown} is not a valid path.")
    # Only a part of these is sent, so the file itself may be as large as one for code execution.
    before_reading = limits._replace(files_api=True) if lines or is_notebook(name) else limits
    with open_regular(path, shown) as (file, size):
        head = file.read(_HEAD_BYTES)
        _check_size(name, head, size, before_reading)
        file.seek(0)
        data = file.read(MAX_FILE_BYTES + 1)
    _check_size(name, head, len(data), before_reading)  # it may have grown
    if lines:
        return [_some_lines(name, data, lines, limits)]
    return (is_notebook(name) and _notebook(name, data, limits)) or [from_bytes(name, data, limits)]


def from_bytes(name: str, data: bytes, limits: AttachmentLimits) -> Attachment:
    """Blocks."""
    head = data[:_HEAD_BYTES]
    _check_size(name, head, len(data), limits)
    if not data:
        raise UsageError(f"{name} is empty.")
    if _PDF.match(head):
        return _pdf(name, data, limits.pdf_pages)
    if image_format(head):
        picture = fit_image(data, name, min(limits.image_base64_bytes, limits.request_bytes))
        facts = {"width": picture.width, "height": picture.height}
        return Attachment(name, "image", picture.media_type, picture.data, facts, picture.note)
    try:
        return _text(name, data, limits)
    except NotTextError:
        if limits.files_api:
            return _upload(name, data, "application/octet-stream")
        raise _unsupported(name, head) from None


def _some_lines(name: str, data: bytes, lines: LineRange, limits: AttachmentLimits) -> Attachment:
    if _PDF.match(data) or image_format(data):
        raise UsageError(f"{name} is not text, so it has no lines.", "Attach it whole.")
    decoded = decode_text(data, name)
    every = decoded.text.removesuffix("\n").split("\n")
    first, last = lines.first, len(every) if lines.last is None else min(lines.last, len(every))
    if first > len(every):
        raise UsageError(f"{name} has only {plural(len(every), 'line')}.")
    if not 1 <= first <= last:
        raise UsageError(f"{name} has no lines {first} to {lines.last}.", "Write it as in :10-40.")
    name += f":{first}" if first == last else f":{first}-{last}"
    return _as_text(name, "\n".join(every[first - 1 : last]) + "\n", decoded.note, limits)


def _notebook(name: str, data: bytes, limits: AttachmentLimits) -> list[Attachment]:
    """Empty if it is not one."""
    decoded = decode_text(data, name)
    if not (notebook := read_notebook(decoded.text, _MOST_PLOTS)):
        return []
    plots, left_out = [], notebook.plots_left_out
    for plot_name, plot in notebook.plots:
        try:
            plots.append(from_bytes(f"{name}, {plot_name}", plot, limits._replace(files_api=False)))
        except UsageError:
            left_out += 1
    unsent = f"{plural(left_out, 'image')} named but not sent" if left_out else ""
    note = "; ".join(filter(None, [decoded.note, unsent]))
    cells = replace(_as_text(name, notebook.text, note, limits), facts={"cells": notebook.cells})
    return [cells, *(replace(plot, note="") for plot in plots if plot.kind == "image")]


def _as_text(name: str, text: str, note: str, limits: AttachmentLimits) -> Attachment:
    """Check converted text for secrets, and then for size. A file that the user named is never withheld."""
    notes = [note]
    if (redacted := redact(text)) != text:
        notes.append("a key or token of this program is replaced by [secret]")
    if holds_a_private_key(redacted):
        notes.append("it holds a private key")
    if len(data := redacted.encode()) > limits.text_limit:
        raise _too_long(name, len(data), limits)
    return Attachment(name, "text", "text/plain", data, note="; ".join(filter(None, notes)))


def _may_fit_as_text(head: bytes, size: int, limits: AttachmentLimits) -> bool:
    return size <= limits.text_limit * (4 if b"\0" in head else 1)  # UTF-16 and UTF-32 shrink


def _check_size(name: str, head: bytes, size: int, limits: AttachmentLimits) -> None:
    if _PDF.match(head):
        if base64_size(size) > limits.request_bytes:
            raise UsageError(
                f"{name} is {size_text(size)}; the limit for a PDF is "
                f"{size_text(limits.request_bytes * 3 // 4)}, which fills a request of "
                f"{size_text(limits.request_bytes)} once encoded.",
                "Split or compress it.",
            )
    elif limits.files_api or image_format(head):
        if size > MAX_FILE_BYTES:
            raise UsageError(
                f"{name} is {size_text(size)}; the limit for a file is {size_text(MAX_FILE_BYTES)}.",
                "Attach a part of it, or a smaller copy.",
            )
    elif not _may_fit_as_text(head, size, limits):
        raise _too_long(name, size, limits)


def _too_long(name: str, size: int, limits: AttachmentLimits) -> UsageError:
    return UsageError(
        f"{name} is {size_text(size)}; the limit for text in a message is {size_text(limits.text_limit)}.",
        f"Attach a part of it. For data files up to {size_text(MAX_FILE_BYTES)}, {_CODE_EXECUTION}.",
    )


def _unsupported(name: str, head: bytes) -> UsageError:
    if _HEIC.match(head):
        return UsageError(f"{name} is a HEIC image, which Claude cannot read.", "Save it as JPEG or PNG.")
    return UsageError(f"{name} is not text, an image or a PDF.", f"To attach other data, {_CODE_EXECUTION}.")


def _text(name: str, data: bytes, limits: AttachmentLimits) -> Attachment:
    size = len(data)
    if _may_fit_as_text(data[:_HEAD_BYTES], size, limits):
        decoded = decode_text(data, name)
        if not decoded.text.strip():
            raise UsageError(f"{name} is empty but for white space.")
        size = len(decoded.text.encode())
        if size <= limits.text_limit:
            return _as_text(name, decoded.text, decoded.note, limits)
    else:
        decode_text(data[:_HEAD_BYTES], name)  # binary data gets no note about its length
    if not limits.files_api:
        raise _too_long(name, size, limits)
    return _upload(name, data, "text/plain", "too long for a message, so it goes to code execution as a file")


def _upload(name: str, data: bytes, fallback_type: str, note: str = "") -> Attachment:
    media_type, compression = mimetypes.guess_type(f"file{Path(name).suffix}")
    # The content has shown that it is no image or PDF that the API reads, whatever the name says.
    if not media_type or compression or media_type.startswith(("image/", "application/pdf")):
        media_type = fallback_type
    return Attachment(name.rpartition("/")[2], "file", media_type, data, note=note)


def _pdf(name: str, data: bytes, page_limit: int) -> Attachment:
    from pypdf import PdfReader

    try:
        reader = PdfReader(io.BytesIO(data))
        encrypted = reader.is_encrypted
        pages = 0 if encrypted else len(reader.pages)
    except Exception as error:  # pypdf raises nearly anything on bad input
        if b"/Encrypt" not in data:
            raise UsageError(f"{name} is a damaged or truncated PDF.", "Save it again.") from error
        encrypted, pages = True, 0  # by a scheme that pypdf lacks
    if encrypted:
        raise UsageError(f"{name} is encrypted.", "Save a copy with no password or restrictions.")
    if not pages:
        raise UsageError(f"{name} has no pages.")
    if pages > page_limit:
        raise UsageError(f"{name} has {pages:,} pages; the limit is {page_limit:,}.", "Split it.")
    return Attachment(name, "pdf", "application/pdf", data, {"pages": pages})
