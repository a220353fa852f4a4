"""Finding the secrets in a request, so that they are redacted if the server's error repeats them."""

import json
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, quote_plus

from claude_tui.text import secret

_SECRET_HEADER = re.compile("auth|key|token|secret|cookie", re.IGNORECASE)
_SECRET_FIELD = re.compile("(token|secret|assertion|password)$", re.IGNORECASE)


def remember_headers(headers: Mapping[str, str]) -> None:
    for name, value in headers.items():
        if _SECRET_HEADER.search(name) and (words := value.split()):
            secret(words[-1])  # without a scheme such as Bearer


def remember_fields(body: bytes | str | None) -> None:
    """For a token request, in JSON or as a form. Libraries build these from files that we never read."""
    text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
    try:
        fields = list(json.loads(text).items())
    except (AttributeError, ValueError):
        fields = parse_qsl(text)
    for name, value in fields:
        if _SECRET_FIELD.search(name) and isinstance(value, str):
            secret(quote_plus(secret(value)))
