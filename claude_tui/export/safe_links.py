"""Decide which URLs may become links in an export, and escape them."""

import re
from urllib.parse import quote

_SAFE_URL_START = re.compile(r"https?://[^\s/]|mailto:\S", re.IGNORECASE)


def is_safe_url(url: str) -> bool:
    """Return whether a URL may become a link. Only `http`, `https` and `mailto` URLs may."""
    return bool(_SAFE_URL_START.match(url))


def escape_url(url: str) -> str:
    """Percent-encode every character in a URL that could end a Markdown link or an HTML attribute."""
    return quote(url, safe="%/:=&?~#+!$,;@*[]", errors="replace")
