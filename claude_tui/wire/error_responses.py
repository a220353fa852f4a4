"""Parses the error responses of every platform, and decides whether and when to retry."""

import json
import random
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import Json, as_dict
from claude_tui.text import one_line, redact, repair_unicode
from claude_tui.wire.proxy_and_tls import UNSENT

REQUEST_ID_HEADERS = ("request-id", "x-amzn-requestid", "apim-request-id")
SPEND_LIMIT_CODES = ("enforced_spend_limit_reached", "contract_spend_limit_reached")
MAX_RETRY_WAIT_SECONDS = 60
_THROTTLING_TYPES = ("overloaded_error", "rate_limit_error", "throttlingexception")
_TRANSIENT_TYPES = (
    "overloaded_error",
    "rate_limit_error",
    "api_error",
    "timeout_error",
    "throttlingexception",
    "serviceunavailableexception",
    "internalserverexception",
    "modeltimeoutexception",
    "modelstreamerrorexception",
)


def request_ids(headers: Mapping[str, str]) -> dict[str, str]:
    """Return the response headers that hold a request ID, keyed by header name."""
    return {name: redact(headers[name]) for name in REQUEST_ID_HEADERS if name in headers}


def from_response(status: int, headers: Mapping[str, str], body: bytes) -> RequestError:
    """Build a `RequestError` from an HTTP error response. The error records whether and when to retry."""
    text = body[:100_000].decode("utf-8", "replace")
    try:
        kind, message, details = _parse_error_body(json.loads(text))
    except (ValueError, RecursionError):
        kind, message, details = "", "", {}
    message = message or re.sub(r"<[^<>]*>", " ", text) or "(no explanation)"
    location = headers.get("location")
    if 300 <= status < 400 and location:
        # Redirects are never followed: even another path on this host may be another region or account.
        message = f"The address has moved to {location.partition('?')[0]}, and redirects are not followed."
    should_retry = headers.get("x-should-retry")
    if should_retry in ("true", "false"):
        retryable = should_retry == "true"
    else:
        is_transient_status = status in (408, 409, 429) or status >= 500
        retryable = is_transient_status and details.get("error_code") not in SPEND_LIMIT_CODES
    error = RequestError(
        _sanitize(message),
        status=status,
        kind=_sanitize(kind or headers.get("x-amzn-errortype", "").partition(":")[0], 60),
        details=details,
        retryable=retryable,
        retry_after=_parse_retry_after(headers, message),
    )
    error.request_ids = request_ids(headers)
    return error


def from_event(event: Json) -> RequestError:
    """Build a `RequestError` from an error event that arrived inside a stream."""
    kind, message, details = _parse_error_body(event)
    retryable = is_transient(kind) and details.get("error_code") not in SPEND_LIMIT_CODES
    return RequestError(
        _sanitize(message or "(no explanation)"),
        status=200,
        kind=_sanitize(kind, 60),
        details=details,
        retryable=retryable,
    )


def is_transient(kind: str) -> bool:
    """Return True if errors of this type are usually temporary, so that a retry may succeed."""
    return kind.lower() in _TRANSIENT_TYPES


def is_throttling(error: AppError) -> bool:
    """Return True if the error means a rate limit or an overloaded server. A spend limit does not count."""
    if not isinstance(error, RequestError) or error.details.get("error_code") in SPEND_LIMIT_CODES:
        return False
    return error.status in (429, 529) or error.kind.lower() in _THROTTLING_TYPES


def may_have_succeeded(error: AppError) -> bool:
    """Return True if the server may have carried out the request even though the request failed."""
    if not isinstance(error, RequestError):
        return False
    if error.status is None:
        return error.kind != "tls" and not error.details.get(UNSENT)
    return not 400 <= error.status < 500 or error.status in (408, 409, 499)


def requires_long_wait(error: RequestError) -> bool:
    """Return True if the server asks for a longer delay than an automatic retry should wait."""
    return (error.retry_after or 0) > MAX_RETRY_WAIT_SECONDS


def retry_delay(error: RequestError, retries_so_far: int) -> float:
    """Return the seconds to wait before a retry.

    Use the delay that the server asked for. If the server gave none, use exponential backoff.
    """
    if error.retry_after is not None:
        return error.retry_after
    backoff = min(0.5 * 2.0 ** min(retries_so_far, 4), 8)
    jitter = 1 - random.random() / 4
    return backoff * jitter


def _sanitize(message: str, limit: int = 600) -> str:
    """Return a server's message on one line, without secrets, and at most `limit` characters long.

    Secrets are redacted before the text is shortened, because a partial secret would not be recognized.
    """
    # AWS quotes the whole canonical request, session token included, after a bad signature.
    return one_line(redact(repair_unicode(message)).partition("The Canonical String")[0], limit)


def _parse_error_body(body: Any) -> tuple[str, str, Json]:
    """Return the error type, the message and the details from the JSON error body of any platform."""
    if isinstance(body, list) and body:  # Google's gateway wraps the error in a list.
        body = body[0]
    if not isinstance(body, dict):
        return "", "", {}
    error = body.get("error")
    if not isinstance(error, dict):
        message = body.get("message") or body.get("Message") or body.get("error_description") or error
        message = message or body.get(
            "detail"
        )  # FastAPI uses this field, and many gateways are built with it.
        error_type = error if isinstance(error, str) else ""
        return error_type, str(message or ""), {}
    kind = error.get("type") or error.get("status") or error.get("code") or ""
    details = error.get("details")
    return str(kind), str(error.get("message") or ""), as_dict(details)


def _parse_retry_after(headers: Mapping[str, str], message: str) -> float | None:
    """Return the seconds that the server asks the client to wait before retrying.

    Return None if neither the headers nor the error `message` state a valid delay.
    """
    from email.utils import mktime_tz, parsedate_tz

    seconds = None
    for name, unit in (("retry-after-ms", 0.001), ("retry-after", 1)):
        try:
            seconds = float(headers[name]) * unit
            break
        except (KeyError, ValueError):
            continue
    if seconds is None:
        with suppress(OverflowError, ValueError):
            if date := parsedate_tz(headers.get("retry-after", "")):
                seconds = mktime_tz(date) - time.time()
    if seconds is None:
        # Azure's gateway states the delay in the message.
        match = re.search(r"(?:retry after|wait) (\d{1,6}) seconds?", message, re.I)
        if match:
            seconds = float(match[1])
    if seconds is not None and 0 < seconds < 1e9:
        return seconds
    return None
