"""Why a request was refused, as far as its error tells. Nothing may depend on every cause being known."""

import re
from enum import Enum, auto

from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.wire.error_responses import SPEND_LIMITS

_MEDIA_FAULTS = ("image_dimensions_too_large", "media_processing_failed")
_NO_SUCH_MODEL = ("model identifier is invalid", "end of its life", "invalid model", "unknown model")
_TOO_LARGE = (
    "prompt is too long",
    "input is too long",
    "context limit",
    "context window",
    "context length",
    "ContextWindowExceeded",
    "too many total text bytes",
)
_SPENT = ("credit balance", "usage limits", "spend limit", "budget has been exceeded", "budget_exceeded")
_SET_UP = ("workspace", "data retention", "on-demand throughput", "use case details", "ExpiredToken")
UNKNOWN_GATEWAY_KEY = "no_db_connection"  # LiteLLM's 400 for any key but its own, where it has no database
_INVALID = ("invalid_request_error", "validationexception")


class ErrorCause(Enum):
    NO_SUCH_MODEL = auto()
    SPEND_LIMIT = auto()
    TOO_LARGE = auto()
    MEDIA = auto()
    UNEXPLAINED = auto()  # something that the request holds
    OTHER = auto()  # the network, the sign-in, the set-up or the service


class RequestTooLargeError(UsageError):
    """Known without asking the server."""


def is_invalid_request(error: RequestError) -> bool:
    """Bedrock may say so inside a stream."""
    return error.status in (400, 413, 422) or (error.status == 200 and error.kind.lower() in _INVALID)


def cause_of(error: AppError) -> ErrorCause:
    if not isinstance(error, RequestError):
        return ErrorCause.TOO_LARGE if isinstance(error, RequestTooLargeError) else ErrorCause.OTHER
    status, code, is_invalid = error.status, error.details.get("error_code"), is_invalid_request(error)
    if code in SPEND_LIMITS or status == 402 or (status and error.mentions(*_SPENT)):
        return ErrorCause.SPEND_LIMIT
    if status == 413 or (is_invalid and error.mentions(*_TOO_LARGE)):
        return ErrorCause.TOO_LARGE
    if code in _MEDIA_FAULTS:
        return ErrorCause.MEDIA
    if code == "inference_geo_required" or error.mentions(*_SET_UP, UNKNOWN_GATEWAY_KEY):
        return ErrorCause.OTHER
    if status == 404 or (is_invalid and error.mentions(*_NO_SUCH_MODEL)):
        return ErrorCause.NO_SUCH_MODEL
    return ErrorCause.UNEXPLAINED if is_invalid else ErrorCause.OTHER


def is_refusal(error: AppError) -> bool:
    """Whether something that the request holds may be at fault, whatever the error seems to say."""
    is_invalid = (
        is_invalid_request(error)
        if isinstance(error, RequestError)
        else isinstance(error, RequestTooLargeError)
    )
    return is_invalid and cause_of(error) not in (ErrorCause.SPEND_LIMIT, ErrorCause.NO_SUCH_MODEL)


def output_room(error: RequestError, asked: int) -> int | None:
    """A lower output limit that would do, if the limit is what was refused."""
    if error.status not in (200, 400) or not error.mentions("max_tokens", "maximum tokens"):
        return None
    said = re.sub(r"(?<=\d),(?=\d{3})", "", error.message)
    if found := re.search(rf"\b(\d+) \+ {asked} > (\d+)", said):
        return int(found[2]) - int(found[1])
    if found := re.search(rf"(?:\b{asked} > |model limit of )(\d+)", said):
        return int(found[1])
    return asked // 2 if error.mentions("context limit", "context window") else None


def stated_window(error: AppError) -> int | None:
    """The context window, if the refusal names it."""
    found = re.search(r"(?:\d tokens|\+ \d+) > (\d{3,9})\b", error.message)
    return int(found[1]) if found else None
