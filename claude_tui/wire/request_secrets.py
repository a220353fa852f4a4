"""Registers the secrets in a request, so that they are redacted if an error from the server repeats them."""

import json
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, quote_plus

from claude_tui.text import register_secret

_SECRET_HEADER = re.compile("auth|key|token|secret|cookie", re.IGNORECASE)
_SECRET_FIELD = re.compile("(token|secret|assertion|password)$", re.IGNORECASE)


def register_header_secrets(headers: Mapping[str, str]) -> None:
    """Register the values of headers that look like credentials as secrets to redact."""
    for name, value in headers.items():
        if not _SECRET_HEADER.search(name):
            continue
        if words := value.split():
            register_secret(words[-1])  # The last word is the secret, without a scheme such as Bearer.


def register_body_secrets(body: bytes | str | None) -> None:
    """Register the tokens and passwords in a token request's JSON or form body as secrets to redact.

    Libraries build these requests from files that this app never reads, so the secrets are not yet known.
    """
    if isinstance(body, bytes):
        body = body.decode(errors="replace")
    text = body or ""
    try:
        fields = list(json.loads(text).items())
    except (AttributeError, ValueError):
        fields = parse_qsl(text)
    for name, value in fields:
        if _SECRET_FIELD.search(name) and isinstance(value, str):
            register_secret(quote_plus(register_secret(value)))
