"""What a server's error says, in any platform's shape, and whether and when to try again."""

import json
import random
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import Json, object_in
from claude_tui.text import one_line, redact, well_formed
from claude_tui.wire.proxy_and_tls import UNSENT

REQUEST_ID_HEADERS = ("request-id", "x-amzn-requestid", "apim-request-id")
SPEND_LIMITS = ("enforced_spend_limit_reached", "contract_spend_limit_reached")
LONGEST_WAIT_SECONDS = 60
_THROTTLING = ("overloaded_error", "rate_limit_error", "throttlingexception")
_PASSING_FAULTS = (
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
    return {name: redact(headers[name]) for name in REQUEST_ID_HEADERS if name in headers}


def from_response(status: int, headers: Mapping[str, str], body: bytes) -> RequestError:
    text = body[:100_000].decode("utf-8", "replace")
    try:
        kind, message, details = _read(json.loads(text))
    except (ValueError, RecursionError):
        kind, message, details = "", "", {}
    message = message or re.sub(r"<[^<>]*>", " ", text) or "(no explanation)"
    if 300 <= status < 400 and (location := headers.get("location")):
        # It is never followed: even another path on the same host may be another region or account.
        message = f"The address has moved to {location.partition('?')[0]}, and redirects are not followed."
    wish = headers.get("x-should-retry")
    passing = (status in (408, 409, 429) or status >= 500) and details.get("error_code") not in SPEND_LIMITS
    error = RequestError(
        _quotable(message),
        status=status,
        kind=_quotable(kind or headers.get("x-amzn-errortype", "").partition(":")[0], 60),
        details=details,
        retryable=wish == "true" if wish in ("true", "false") else passing,
        retry_after=_retry_after(headers, message),
    )
    error.request_ids = request_ids(headers)
    return error


def from_event(event: Json) -> RequestError:
    kind, message, details = _read(event)
    passing = is_passing(kind) and details.get("error_code") not in SPEND_LIMITS
    return RequestError(
        _quotable(message or "(no explanation)"),
        status=200,
        kind=_quotable(kind, 60),
        details=details,
        retryable=passing,
    )


def is_passing(kind: str) -> bool:
    return kind.lower() in _PASSING_FAULTS


def is_throttling(error: AppError) -> bool:
    if not isinstance(error, RequestError) or error.details.get("error_code") in SPEND_LIMITS:
        return False
    return error.status in (429, 529) or error.kind.lower() in _THROTTLING


def may_have_worked(error: AppError) -> bool:
    """Whether the server may have done what it was asked, for all that the request failed."""
    if not isinstance(error, RequestError):
        return False
    if error.status is None:
        return error.kind != "tls" and not error.details.get(UNSENT)
    return not 400 <= error.status < 500 or error.status in (408, 409, 499)


def asks_for_a_long_wait(error: RequestError) -> bool:
    """Too long to sit out unasked."""
    return (error.retry_after or 0) > LONGEST_WAIT_SECONDS


def retry_delay(error: RequestError, retries_so_far: int) -> float:
    if error.retry_after is not None:
        return error.retry_after
    return min(0.5 * 2.0 ** min(retries_so_far, 4), 8) * (1 - random.random() / 4)


def _quotable(message: str, limit: int = 600) -> str:
    """Redacted before it is cut, since the start of a secret would no longer be recognised."""
    # AWS quotes the whole canonical request, session token included, after a bad signature.
    return one_line(redact(well_formed(message)).partition("The Canonical String")[0], limit)


def _read(body: Any) -> tuple[str, str, Json]:
    if isinstance(body, list) and body:  # Google's gateway
        body = body[0]
    if not isinstance(body, dict):
        return "", "", {}
    error = body.get("error")
    if not isinstance(error, dict):
        said = body.get("message") or body.get("Message") or body.get("error_description") or error
        said = said or body.get("detail")  # FastAPI's, which many gateways are made with
        return error if isinstance(error, str) else "", str(said or ""), {}
    kind = error.get("type") or error.get("status") or error.get("code") or ""
    details = error.get("details")
    return str(kind), str(error.get("message") or ""), object_in(details)


def _retry_after(headers: Mapping[str, str], message: str) -> float | None:
    from email.utils import mktime_tz, parsedate_tz

    seconds = None
    for name, unit in (("retry-after-ms", 0.001), ("retry-after", 1)):
        try:
            seconds = float(headers[name]) * unit
            break
        except (KeyError, ValueError):
            continue
    with suppress(OverflowError, ValueError):
        if seconds is None and (date := parsedate_tz(headers.get("retry-after", ""))):
            seconds = mktime_tz(date) - time.time()
    if seconds is None and (stated := re.search(r"(?:retry after|wait) (\d{1,6}) seconds?", message, re.I)):
        seconds = float(stated[1])  # Azure's gateway
    return seconds if seconds is not None and 0 < seconds < 1e9 else None
