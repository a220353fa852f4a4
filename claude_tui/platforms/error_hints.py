"""Advice for the user on how to fix a rejected request. Chats and `claude-tui doctor` show the same hints."""

import time

from claude_tui.auth.api_keys import ApiKey
from claude_tui.auth.credential import Credential
from claude_tui.config.fields import Profile
from claude_tui.errors import RequestError
from claude_tui.platforms.base import Platform, Route
from claude_tui.platforms.error_causes import UNKNOWN_GATEWAY_KEY, ErrorCause, classify_error
from claude_tui.wire.error_responses import is_transient, requires_long_wait

_CHOOSE_ANOTHER_MODEL = (
    "Choose another model with --model or /model. To list the models, run `claude-tui models`."
)


def hint_for(
    error: RequestError, platform: Platform, profile: Profile, credential: Credential, route: Route | None
) -> str:
    """Return advice on how to fix a failed request, or an empty string if no fix is known."""
    status = error.status
    cause = classify_error(error)
    if route and cause is ErrorCause.NO_SUCH_MODEL and platform.is_retired(route.model):
        return (
            f"{route.model.title} was retired on {platform.retirement_date(route.model)}. "
            f"{_CHOOSE_ANOTHER_MODEL}"
        )
    if error.details.get("error_code") == "inference_geo_required":
        return "This account requires a geography for every request. Add --geo us or --geo global."
    if cause is ErrorCause.SPEND_LIMIT:
        return (
            "A billing or spend limit was reached. Retrying will not help until the limit is raised or "
            "reset. Raise the limit in the account's console, or ask the person who set it."
        )
    if cause is ErrorCause.TOO_LARGE:
        return "The chat is too large for one request. Use /compact to summarize it."
    specific_hint = platform.error_hint(error, profile, route) or _hint_for_profile_extras(error, profile)
    if specific_hint:
        return specific_hint
    if cause is ErrorCause.NO_SUCH_MODEL or status == 405:
        return _hint_for_not_found(error, profile, route)
    if error.mentions(UNKNOWN_GATEWAY_KEY):
        return f"The gateway does not recognize this key. {credential.fix_hint}"
    if status in (401, 403):
        permission_hint = (
            "If the credential is valid, it does not have permission for this workspace or model."
            if status == 403
            else ""
        )
        gateway_hint = ""
        if may_need_x_api_key(profile, credential):
            command = format_profile_command(profile, "--set key_header=x-api-key")
            gateway_hint = f"If your gateway accepts only the x-api-key header, run {command}."
        return " ".join(filter(None, [credential.fix_hint, permission_hint, gateway_hint]))
    backup_hint = f"set a failover profile with {format_profile_command(profile, '--failover NAME')}"
    if requires_long_wait(error):
        until = time.strftime("%H:%M on %Y-%m-%d", time.localtime(time.time() + (error.retry_after or 0)))
        wait = _format_duration(error.retry_after or 0)
        return f"The server asks you to wait {wait}, until {until}. Try again then, or {backup_hint}."
    if status == 429 or error.mentions("throttling", "rate_limit"):
        return f"You have reached the rate limit. Wait and try again, or {backup_hint}."
    if error.retryable or (status or 0) >= 500 or (status == 200 and is_transient(error.kind)):
        return f"The service is busy or failing. Try again, or {backup_hint}."
    if status and 300 <= status < 400:
        return (
            "Redirects are not followed, because they could send your credential to another address. Check "
            "the base URL."
        )
    return ""


def may_need_x_api_key(profile: Profile, credential: Credential) -> bool:
    """Return True if the server might reject the API key because the `x-api-key` header is not sent.

    This applies only to a profile with a custom base URL. Such a URL may lead to a gateway that reads the API
    key only from `x-api-key`.
    """
    return (
        bool(profile.base_url)
        and isinstance(credential, ApiKey)
        and "x-api-key" not in credential.header_names
    )


def format_profile_command(profile: Profile, arguments: str) -> str:
    """Return a command that the user can run to change `profile`, wrapped in backticks.

    The command has the form `claude-tui profile add <name> <arguments>`. If the profile has not been saved
    yet, the name is "main".
    """
    origin = " --from-claude-code" if profile.inherited_from else ""
    return f"`claude-tui profile add {profile.name or 'main'}{origin} {arguments}`"


def _hint_for_profile_extras(error: RequestError, profile: Profile) -> str | None:
    """If `error` blames something that the profile adds to requests, return advice on how to remove it.

    Otherwise, return None. Two additions are checked: extra body fields and the anthropic-beta header.
    """
    if error.status not in (400, 422):
        return None
    if field := next((name for name in profile.extra_body if error.mentions(name)), None):
        command = format_profile_command(profile, f"--set extra_body.{field}=")
        return f"The rejected field comes from the profile's extra_body. Remove the field with {command}."
    if "anthropic-beta" in profile.headers and error.mentions("beta"):
        return (
            "Remove the rejected beta from the anthropic-beta header, in the profile or "
            "ANTHROPIC_CUSTOM_HEADERS."
        )
    return None


def _hint_for_not_found(error: RequestError, profile: Profile, route: Route | None) -> str:
    """Return advice for the user about a "not found" error. The model ID or the base URL may be wrong."""
    url_hint = f"Check the base URL ({profile.base_url}). The app appends a path such as /v1/messages to it."
    if route is None:
        return url_hint if profile.base_url else ""
    model_hint = f"{route.model_id} is not available on this connection. {_CHOOSE_ANOTHER_MODEL}"
    if not profile.base_url or error.mentions("model", route.model_id):
        return model_hint
    return f"{url_hint} If the URL is correct, then {model_hint}"


def _format_duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:.3g} hours"
    return f"{seconds / 60:.3g} minutes"
