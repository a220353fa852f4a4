"""Turn a downloaded web page or file into an attachment."""

import re
from contextlib import suppress

from claude_tui.attachments import file_loader
from claude_tui.attachments.file_loader import AttachmentLimits
from claude_tui.attachments.html_to_markdown import page_to_markdown
from claude_tui.attachments.text_decoder import decode_text
from claude_tui.errors import UsageError
from claude_tui.model.message import Attachment
from claude_tui.project.regular_files import format_size
from claude_tui.text import one_line
from claude_tui.wire.download import Download

_MAX_HTML_BYTES = 5_000_000
_HTML_TYPES = ("text/html", "application/xhtml+xml")
_HTML_START = re.compile(rb"\s{0,200}<(!doctype html|html)", re.IGNORECASE)


def page_attachment(page: Download, limits: AttachmentLimits) -> Attachment:
    """Return a download as an attachment. HTML becomes Markdown, and anything else is treated like a file.

    Converting can be slow, so call this off the event loop.
    """
    name = one_line(page.url, 255)
    is_html = page.media_type in _HTML_TYPES or (not page.media_type and _HTML_START.match(page.data))
    if not is_html or page.data.startswith(b"%PDF"):
        data = _as_utf8(page) if page.media_type.startswith("text/") else page.data
        return file_loader.from_bytes(name, data, limits)
    if len(page.data) > _MAX_HTML_BYTES:
        raise UsageError(
            f"{name} is {format_size(len(page.data))}; the limit for a web page is "
            f"{format_size(_MAX_HTML_BYTES)}."
        )
    markdown = page_to_markdown(decode_text(_as_utf8(page), name).text, page.url)
    if not markdown:
        raise UsageError(
            f"{name} has no text. The page probably needs JavaScript, which is not run.",
            "Save it as a PDF in your browser, and attach that.",
        )
    return file_loader.text_attachment(name, markdown, "", limits)


def _as_utf8(page: Download) -> bytes:
    """Convert the page from the encoding that the server named. If that fails, return it unchanged.

    Valid UTF-8 is left as it is, because many servers name a default encoding for every file.
    """
    with suppress(UnicodeError):
        page.data.decode()
        return page.data
    # Browsers read Latin-1 as its Windows superset.
    charset = "cp1252" if page.charset in ("iso-8859-1", "latin1") else page.charset
    with suppress(LookupError, ValueError):
        # The byte-order mark overrides any encoding that the page declares in its own text.
        return page.data.decode(charset or "").encode("utf-8-sig")
    return page.data
