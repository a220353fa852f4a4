"""What to do about a refused request. Chat errors and the doctor use the same hints."""

from claude_tui.auth.credential import Credential
from claude_tui.config.fields import Profile
from claude_tui.errors import RequestProblem
from claude_tui.platforms.base import Platform, Route
from claude_tui.wire.failures import SPEND_LIMITS, is_passing

_MEDIA_FAULTS = ("image_dimensions_too_large", "media_processing_failed")


def _is_too_large(problem: RequestProblem) -> bool:
    return problem.status == 413 or problem.mentions("prompt is too long", "input is too long")


def is_about_content(problem: RequestProblem) -> bool:
    return _is_too_large(problem) or problem.details.get("error_code") in _MEDIA_FAULTS


def hint_for(
    problem: RequestProblem, platform: Platform, profile: Profile, credential: Credential, route: Route | None
) -> str:
    status, code = problem.status, problem.details.get("error_code")
    no_such_model = status == 404 or problem.mentions("model identifier is invalid", "end of its life")
    if route and no_such_model and platform.is_retired(route.model):
        day = platform.retired_on(route.model)
        return f"{route.model.title} was retired on {day}. Choose a newer one from `claude-tui models`."
    if code == "inference_geo_required":
        return "This account's requests must name a geography. Give --geo, or save it in the profile."
    if particular := platform.hint(problem, profile, route):
        return particular
    if route and no_such_model:
        return f"The model asked for was {route.model_id}. See `claude-tui models`, and check any base URL."
    if code in SPEND_LIMITS or status == 402 or problem.mentions("credit balance"):
        return (
            "This is a billing or spend limit, so waiting does not help. Raise it in the account's console."
        )
    if status in (401, 403):
        allowed = "" if status == 401 else " If it is valid, it lacks permission for this workspace or model."
        return f"{credential.cure}{allowed}".strip()
    if _is_too_large(problem):
        return "The chat is too large. Summarise it with /compact, or leave out a message or an attachment."
    if code in _MEDIA_FAULTS:
        return f"Leave out the attachment with /exclude. The server names: {problem.details.get('paths')}."
    if status == 429 or problem.mentions("throttling", "rate_limit"):
        return "The rate limit is reached. Wait and try again, or list a failover profile."
    if problem.retryable or (status or 0) >= 500 or (status == 200 and is_passing(problem.kind)):
        return "The service is busy or failing. Try again, or list a failover profile."
    if status and 300 <= status < 400:
        return (
            "Redirects are not followed, since they could take the credential elsewhere. Check the base URL."
        )
    return "Run `claude-tui doctor` (in the app, /doctor) to check the connection."
