"""Why a request was refused, as far as its error tells. Nothing may depend on every cause being known."""

import re
from enum import Enum, auto

from claude_tui.errors import Problem, RequestProblem, UsageProblem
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


class Cause(Enum):
    NO_SUCH_MODEL = auto()
    SPEND_LIMIT = auto()
    TOO_LARGE = auto()
    MEDIA = auto()
    UNEXPLAINED = auto()  # something that the request holds
    OTHER = auto()  # the network, the sign-in, the set-up or the service


class TooLarge(UsageProblem):
    """Known without asking the server."""


def is_invalid_request(problem: RequestProblem) -> bool:
    """Bedrock may say so inside a stream."""
    return problem.status in (400, 413, 422) or (problem.status == 200 and problem.kind.lower() in _INVALID)


def cause_of(problem: Problem) -> Cause:
    if not isinstance(problem, RequestProblem):
        return Cause.TOO_LARGE if isinstance(problem, TooLarge) else Cause.OTHER
    status, code, is_invalid = problem.status, problem.details.get("error_code"), is_invalid_request(problem)
    if code in SPEND_LIMITS or status == 402 or (status and problem.mentions(*_SPENT)):
        return Cause.SPEND_LIMIT
    if status == 413 or (is_invalid and problem.mentions(*_TOO_LARGE)):
        return Cause.TOO_LARGE
    if code in _MEDIA_FAULTS:
        return Cause.MEDIA
    if code == "inference_geo_required" or problem.mentions(*_SET_UP, UNKNOWN_GATEWAY_KEY):
        return Cause.OTHER
    if status == 404 or (is_invalid and problem.mentions(*_NO_SUCH_MODEL)):
        return Cause.NO_SUCH_MODEL
    return Cause.UNEXPLAINED if is_invalid else Cause.OTHER


def is_refusal(problem: Problem) -> bool:
    """Whether something that the request holds may be at fault, whatever the error seems to say."""
    is_invalid = (
        is_invalid_request(problem) if isinstance(problem, RequestProblem) else isinstance(problem, TooLarge)
    )
    return is_invalid and cause_of(problem) not in (Cause.SPEND_LIMIT, Cause.NO_SUCH_MODEL)


def output_room(problem: RequestProblem, asked: int) -> int | None:
    """A lower output limit that would do, if the limit is what was refused."""
    if problem.status not in (200, 400) or not problem.mentions("max_tokens", "maximum tokens"):
        return None
    said = re.sub(r"(?<=\d),(?=\d{3})", "", problem.message)
    if found := re.search(rf"\b(\d+) \+ {asked} > (\d+)", said):
        return int(found[2]) - int(found[1])
    if found := re.search(rf"(?:\b{asked} > |model limit of )(\d+)", said):
        return int(found[1])
    return asked // 2 if problem.mentions("context limit", "context window") else None


def stated_window(problem: Problem) -> int | None:
    """The context window, if the refusal names it."""
    found = re.search(r"(?:\d tokens|\+ \d+) > (\d{3,9})\b", problem.message)
    return int(found[1]) if found else None
