"""Registers the secrets in a request, so that they are redacted if an error from the server repeats them."""

import json
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, quote_plus

from claude_tui.text import register_secret

_SECRET_HEADER = re.compile("auth|key|token|secret|cookie", re.IGNORECASE)
_SECRET_FIELD = re.compile("(token|secret|assertion|password)$", re.IGNORECASE)


def register_header_secrets(headers: Mapping[str, str]) -> None:
    """Register the credentials in the headers as secrets to redact.

    A header counts as a credential if its name contains a word such as "auth", "key" or "token".
    """
    for name, value in headers.items():
        if not _SECRET_HEADER.search(name):
            continue
        if words := value.split():
            register_secret(words[-1])  # The last word is the secret, without a scheme such as Bearer.


def register_body_secrets(body: bytes | str | None) -> None:
    """Find the tokens and passwords in a request body, and register them as secrets to redact.

    The body is JSON or form data, from a request for an access token. Libraries build such requests from
    files that this app never reads. The app therefore sees these secrets here for the first time.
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
