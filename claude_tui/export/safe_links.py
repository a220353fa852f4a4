"""Which addresses may become links."""

import re
from urllib.parse import quote

_WEB = re.compile(r"https?://[^\s/]|mailto:\S", re.IGNORECASE)


def is_link(url: str) -> bool:
    return bool(_WEB.match(url))


def quoted(url: str) -> str:
    """With nothing left that could end a Markdown link or an HTML attribute."""
    return quote(url, safe="%/:=&?~#+!$,;@*[]", errors="replace")
