"""Checks of a connection's settings that apply to every platform, made before anything is saved or sent."""

from claude_tui.auth.api_keys import CLAUDE_API_KEY_PREFIXES
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.platforms.base import Platform
from claude_tui.wire.proxy_and_tls import require_secure

# Setting these headers would change where a request goes, or where its body ends.
_RESERVED_HEADERS = ("host", "content-length", "transfer-encoding")


def check_connection(platform: Platform, profile: Profile) -> None:
    """Raise `UsageError` if the profile has a setting that is unsafe or that the platform does not support.

    This checks the sign-in method, the guardrail (content filter), the custom headers and the base URL.
    """
    if profile.auth and profile.auth not in platform.auth_methods:
        methods = ", ".join(platform.auth_methods)
        raise UsageError(
            f"{platform.name} does not support the sign-in method {profile.auth}.",
            f"Supported methods: {methods}.",
        )
    if profile.applied_guardrail and not platform.supports_guardrails:
        raise UsageError(
            f"{platform.name} does not support guardrails and would answer without one, so nothing was sent.",
            "Use the bedrock platform, or remove the guardrail.",
        )
    hint = "Remove it from ANTHROPIC_CUSTOM_HEADERS or the profile's headers."
    for name, value in profile.headers.items():
        if name in _RESERVED_HEADERS:
            raise UsageError(f"The header {name} cannot be set.", hint)
        if not (platform.is_first_party or profile.base_url) and any(
            prefix in value for prefix in CLAUDE_API_KEY_PREFIXES
        ):
            raise UsageError(
                f"The header {name} contains a Claude API key, which must not be sent to {platform.title}.",
                hint,
            )
    if profile.base_url:
        require_secure(profile.base_url, profile.allow_http)
