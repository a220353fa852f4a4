"""Works out from an error why a request was rejected.

Not every cause can be recognized, so no code may depend on that.
"""

import re
from enum import Enum, auto

from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.wire.error_responses import SPEND_LIMIT_CODES

_MEDIA_ERROR_CODES = ("image_dimensions_too_large", "media_processing_failed")
_NO_SUCH_MODEL_PHRASES = ("model identifier is invalid", "end of its life", "invalid model", "unknown model")
_TOO_LARGE_PHRASES = (
    "prompt is too long",
    "input is too long",
    "context limit",
    "context window",
    "context length",
    "ContextWindowExceeded",
    "too many total text bytes",
)
_SPEND_LIMIT_PHRASES = (
    "credit balance",
    "usage limits",
    "spend limit",
    "budget has been exceeded",
    "budget_exceeded",
)
_CONFIGURATION_PHRASES = (
    "workspace",
    "data retention",
    "on-demand throughput",
    "use case details",
    "ExpiredToken",
)
# A LiteLLM gateway without a database returns this with status 400 for any key except its own.
UNKNOWN_GATEWAY_KEY = "no_db_connection"
_INVALID_REQUEST_TYPES = ("invalid_request_error", "validationexception")


class ErrorCause(Enum):
    """The broad reason why a request failed."""

    NO_SUCH_MODEL = auto()
    SPEND_LIMIT = auto()
    TOO_LARGE = auto()
    MEDIA = auto()
    UNEXPLAINED = auto()  # Something in the request's content, but the error does not say what.
    OTHER = auto()  # The network, the sign-in, the configuration or the service.


class RequestTooLargeError(UsageError):
    """The request is too large to send. This was detected locally, without asking the server."""


def is_invalid_request(error: RequestError) -> bool:
    """Return True if the server rejected the request as invalid.

    Bedrock may report this inside a stream, in which case the HTTP status is 200.
    """
    if error.status == 200:
        return error.kind.lower() in _INVALID_REQUEST_TYPES
    return error.status in (400, 413, 422)


def classify_error(error: AppError) -> ErrorCause:
    """Classify an error by its HTTP status, its error code and the wording of its message."""
    if not isinstance(error, RequestError):
        return ErrorCause.TOO_LARGE if isinstance(error, RequestTooLargeError) else ErrorCause.OTHER
    status = error.status
    code = error.details.get("error_code")
    is_invalid = is_invalid_request(error)
    if code in SPEND_LIMIT_CODES or status == 402 or (status and error.mentions(*_SPEND_LIMIT_PHRASES)):
        return ErrorCause.SPEND_LIMIT
    if status == 413 or (is_invalid and error.mentions(*_TOO_LARGE_PHRASES)):
        return ErrorCause.TOO_LARGE
    if code in _MEDIA_ERROR_CODES:
        return ErrorCause.MEDIA
    if code == "inference_geo_required" or error.mentions(*_CONFIGURATION_PHRASES, UNKNOWN_GATEWAY_KEY):
        return ErrorCause.OTHER
    if status == 404 or (is_invalid and error.mentions(*_NO_SUCH_MODEL_PHRASES)):
        return ErrorCause.NO_SUCH_MODEL
    return ErrorCause.UNEXPLAINED if is_invalid else ErrorCause.OTHER


def is_content_rejection(error: AppError) -> bool:
    """Return True if the content of the request may have caused the error.

    That is assumed of every invalid or oversized request, unless the error is about a spend limit or an
    unknown model.
    """
    if isinstance(error, RequestError):
        is_invalid = is_invalid_request(error)
    else:
        is_invalid = isinstance(error, RequestTooLargeError)
    return is_invalid and classify_error(error) not in (ErrorCause.SPEND_LIMIT, ErrorCause.NO_SUCH_MODEL)


def suggest_max_tokens(error: RequestError, asked: int) -> int | None:
    """Return a lower `max_tokens` to try if the server rejected the value `asked` as too high, else None."""
    if error.status not in (200, 400) or not error.mentions("max_tokens", "maximum tokens"):
        return None
    message = re.sub(r"(?<=\d),(?=\d{3})", "", error.message)
    if match := re.search(rf"\b(\d+) \+ {asked} > (\d+)", message):
        return int(match[2]) - int(match[1])
    if match := re.search(rf"(?:\b{asked} > |model limit of )(\d+)", message):
        return int(match[1])
    return asked // 2 if error.mentions("context limit", "context window") else None


def parse_context_window(error: AppError) -> int | None:
    """Return the size of the context window in tokens if the error message states it, or else None."""
    match = re.search(r"(?:\d tokens|\+ \d+) > (\d{3,9})\b", error.message)
    return int(match[1]) if match else None
