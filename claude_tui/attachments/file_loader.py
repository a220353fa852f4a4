"""Read a file and turn it into an attachment.

The file's type is detected from its content. A file that the API would reject is rejected here instead.
"""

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
from claude_tui.project.regular_files import format_size, open_regular
from claude_tui.project.secret_detection import has_private_key
from claude_tui.text import one_line, plural, redact

MAX_FILE_BYTES = 100_000_000  # A file is held in memory and stored in the database.
_HEAD_BYTES = 8192
_MAX_PLOTS = 10
_PDF = re.compile(rb"(\xef\xbb\xbf)?\s*%PDF-\d")
_HEIC = re.compile(rb"....ftyp(hei[cx]|mif1)", re.DOTALL)
_ZIP_START = b"PK\x03\x04"
_OLE_START = b"\xd0\xcf\x11\xe0"  # The container of Office files before 2007, and of encrypted ones.
_OFFICE_NAME = re.compile(r"\.(doc|xls|ppt)[xm]?$", re.IGNORECASE)
_CODE_EXECUTION_HINT = "turn on code execution (--tool code_execution) on a platform that supports it"


class AttachmentLimits(NamedTuple):
    """The size limits that attachments must meet on the current model and platform."""

    image_base64_bytes: int
    request_bytes: int
    pdf_pages: int
    text_bytes: int = 4_000_000  # About a million tokens. No context window holds more.
    files_api: bool = False  # If true, a file that cannot go in the message is uploaded for code execution.

    @property
    def text_limit(self) -> int:
        return min(self.text_bytes, self.request_bytes)


class LineRange(NamedTuple):
    """A range of lines in a file, counted from 1 and including both ends."""

    first: int
    last: int | None  # None means the end of the file.


def read_file(
    path: Path, name: str, limits: AttachmentLimits, lines: LineRange | None = None
) -> list[Attachment]:
    """Read a file, or a range of its lines, and return it as attachments.

    The list has one item, except that a notebook is followed by its plots as images. This reads from disk, so
    call it off the event loop.
    """
    display_path = one_line(str(path), 500)
    if "\0" in str(path):
        raise UsageError(f"{display_path} is not a valid path.")
    # Only part of a notebook, or of a file with a line range, is sent. So the file itself may be as large as
    # an upload for code execution.
    read_limits = limits._replace(files_api=True) if lines or is_notebook(name) else limits
    with open_regular(path, display_path) as (file, size):
        head = file.read(_HEAD_BYTES)
        _check_size(name, head, size, read_limits)
        file.seek(0)
        data = file.read(MAX_FILE_BYTES + 1)
    _check_size(name, head, len(data), read_limits)  # The file may have grown since it was opened.
    if lines:
        return [_line_range_attachment(name, data, lines, limits)]
    if is_notebook(name):
        attachments = _notebook_attachments(name, data, limits)
        if attachments:
            return attachments
    return [from_bytes(name, data, limits)]


def from_bytes(name: str, data: bytes, limits: AttachmentLimits) -> Attachment:
    """Detect whether the bytes are a PDF, an image, text or other data, and return them as an attachment.

    Raise UsageError if they cannot be sent. Decoding can be slow, so call this off the event loop.
    """
    head = data[:_HEAD_BYTES]
    _check_size(name, head, len(data), limits)
    if not data:
        raise UsageError(f"{name} is empty.")
    if _PDF.match(head):
        return _pdf_attachment(name, data, limits.pdf_pages)
    if image_format(head):
        picture = fit_image(data, name, min(limits.image_base64_bytes, limits.request_bytes))
        facts = {"width": picture.width, "height": picture.height}
        return Attachment(name, "image", picture.media_type, picture.data, facts, picture.note)
    is_office_file = _OFFICE_NAME.search(name) or b"[Content_Types].xml" in data
    if data.startswith(_ZIP_START) and is_office_file and not limits.files_api:
        from claude_tui.attachments.office_documents import convert_document

        if document := convert_document(name, data):
            return text_attachment(name, document.text, document.note, limits)
    try:
        return _load_text(name, data, limits)
    except NotTextError:
        if limits.files_api:
            return _upload_attachment(name, data, "application/octet-stream")
        raise _unsupported_error(name, head) from None


def _line_range_attachment(name: str, data: bytes, lines: LineRange, limits: AttachmentLimits) -> Attachment:
    if _PDF.match(data) or image_format(data) or data.startswith(_ZIP_START):
        raise UsageError(f"{name} is not text, so a line range cannot be used.", "Attach the whole file.")
    decoded = decode_text(data, name)
    all_lines = decoded.text.removesuffix("\n").split("\n")
    first = lines.first
    last = len(all_lines) if lines.last is None else min(lines.last, len(all_lines))
    if first > len(all_lines):
        raise UsageError(f"{name} has only {plural(len(all_lines), 'line')}.")
    if not 1 <= first <= last:
        raise UsageError(
            f"{name} has no lines {first} to {lines.last}.", "Write a line range like this: :10-40."
        )
    name += f":{first}" if first == last else f":{first}-{last}"
    return text_attachment(name, "\n".join(all_lines[first - 1 : last]) + "\n", decoded.note, limits)


def _notebook_attachments(name: str, data: bytes, limits: AttachmentLimits) -> list[Attachment]:
    """Return a Jupyter notebook as attachments: first its text, then one image for each plot.

    If `data` is not a notebook, return an empty list.
    """
    decoded = decode_text(data, name)
    notebook = read_notebook(decoded.text, _MAX_PLOTS)
    if not notebook:
        return []
    plots = []
    omitted = notebook.omitted_plots
    for plot_name, plot in notebook.plots:
        try:
            plots.append(from_bytes(f"{name}, {plot_name}", plot, limits._replace(files_api=False)))
        except UsageError:
            omitted += 1
    unsent = f"{plural(omitted, 'image')} mentioned but not sent" if omitted else ""
    note = "; ".join(filter(None, [decoded.note, unsent]))
    cells = replace(text_attachment(name, notebook.text, note, limits), facts={"cells": notebook.cells})
    return [cells, *(replace(plot, note="") for plot in plots if plot.kind == "image")]


def text_attachment(name: str, text: str, note: str, limits: AttachmentLimits) -> Attachment:
    """Return `text` as an attachment, or raise `UsageError` if it is too long.

    Any of this app's own API keys and tokens in the text are replaced by "[secret]". `note` is a remark that
    the user sees with the attachment.
    """
    notes = [note]
    redacted = redact(text)
    if redacted != text:
        notes.append("a key or token that claude-tui uses was replaced with [secret]")
    # A private key is kept, with only a warning, because the user explicitly chose this file.
    if has_private_key(redacted):
        notes.append("it contains a private key")
    data = redacted.encode()
    if len(data) > limits.text_limit:
        raise _too_long_error(name, len(data), limits)
    return Attachment(name, "text", "text/plain", data, note="; ".join(filter(None, notes)))


def _may_fit_as_text(head: bytes, size: int, limits: AttachmentLimits) -> bool:
    # NUL bytes suggest UTF-16 or UTF-32, which shrink when they are converted to UTF-8.
    shrink_factor = 4 if b"\0" in head else 1
    return size <= limits.text_limit * shrink_factor


def _check_size(name: str, head: bytes, size: int, limits: AttachmentLimits) -> None:
    if _PDF.match(head):
        if base64_size(size) > limits.request_bytes:
            raise UsageError(
                f"{name} is {format_size(size)}; the limit for a PDF is "
                f"{format_size(limits.request_bytes * 3 // 4)}, which fills a request of "
                f"{format_size(limits.request_bytes)} once encoded.",
                "Split or compress it.",
            )
    elif limits.files_api or image_format(head) or head.startswith(_ZIP_START):
        if size > MAX_FILE_BYTES:
            raise UsageError(
                f"{name} is {format_size(size)}; the limit for a file is {format_size(MAX_FILE_BYTES)}.",
                "Attach a part of it, or a smaller copy.",
            )
    elif not _may_fit_as_text(head, size, limits):
        raise _too_long_error(name, size, limits)


def _too_long_error(name: str, size: int, limits: AttachmentLimits) -> UsageError:
    return UsageError(
        f"{name} is {format_size(size)}; the limit for text in a message is "
        f"{format_size(limits.text_limit)}.",
        f"Attach a part of it. For data files up to {format_size(MAX_FILE_BYTES)}, {_CODE_EXECUTION_HINT}.",
    )


def _unsupported_error(name: str, head: bytes) -> UsageError:
    if _HEIC.match(head):
        return UsageError(f"{name} is a HEIC image, which Claude cannot read.", "Save it as JPEG or PNG.")
    if head.startswith(_OLE_START) and _OFFICE_NAME.search(name):
        return UsageError(
            f"{name} has a password, or is in the format of Office 2003.",
            f"Save it as .docx, .xlsx or .pptx without a password, or {_CODE_EXECUTION_HINT}.",
        )
    return UsageError(
        f"{name} is not text, an image or a PDF.", f"To attach other data, {_CODE_EXECUTION_HINT}."
    )


def _load_text(name: str, data: bytes, limits: AttachmentLimits) -> Attachment:
    """Return the bytes of a text file as an attachment.

    If the text is too long for a message, the attachment will be uploaded for the code execution tool
    instead. Raise `UsageError` if that upload is needed but `limits` does not allow it.
    """
    size = len(data)
    if _may_fit_as_text(data[:_HEAD_BYTES], size, limits):
        decoded = decode_text(data, name)
        if not decoded.text.strip():
            raise UsageError(f"{name} contains only whitespace.")
        size = len(decoded.text.encode())
        if size <= limits.text_limit:
            return text_attachment(name, decoded.text, decoded.note, limits)
    else:
        # This raises for binary data, which should not be reported as too long.
        decode_text(data[:_HEAD_BYTES], name)
    if not limits.files_api:
        raise _too_long_error(name, size, limits)
    return _upload_attachment(
        name, data, "text/plain", "too long for a message, so it goes to code execution as a file"
    )


def _upload_attachment(name: str, data: bytes, fallback_type: str, note: str = "") -> Attachment:
    """Return an attachment that will be uploaded as a file for code execution.

    `fallback_type` is the media type to use if the extension of `name` does not give a suitable one.
    """
    media_type, compression = mimetypes.guess_type(f"file{Path(name).suffix}")
    # Whatever the name suggests, the content is not an image or a PDF that the API can read.
    if not media_type or compression or media_type.startswith(("image/", "application/pdf")):
        media_type = fallback_type
    return Attachment(name.rpartition("/")[2], "file", media_type, data, note=note)


def _pdf_attachment(name: str, data: bytes, page_limit: int) -> Attachment:
    from pypdf import PdfReader

    try:
        reader = PdfReader(io.BytesIO(data))
        encrypted = reader.is_encrypted
        pages = 0 if encrypted else len(reader.pages)
    except Exception as error:  # On bad input, pypdf can raise almost any exception.
        if b"/Encrypt" not in data:
            raise UsageError(f"{name} is a damaged or truncated PDF.", "Save it again.") from error
        encrypted, pages = True, 0  # The encryption scheme is one that pypdf does not support.
    if encrypted:
        raise UsageError(f"{name} is encrypted.", "Save a copy with no password or restrictions.")
    if not pages:
        raise UsageError(f"{name} has no pages.")
    if pages > page_limit:
        raise UsageError(f"{name} has {pages:,} pages; the limit is {page_limit:,}.", "Split it.")
    return Attachment(name, "pdf", "application/pdf", data, {"pages": pages})
