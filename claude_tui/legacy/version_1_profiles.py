"""Look up a profile's restrictions for chats that release 0.1.0 saved without their guardrail."""

from collections.abc import Callable
from functools import cache

from claude_tui.config import environment, settings
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.layers import Layer
from claude_tui.config.paths import Paths
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import Restrictions

ProfileRestrictions = Callable[[str | None], Restrictions]


def profile_restrictions(paths: Paths) -> ProfileRestrictions:
    """Return a function that looks up the region and content filter that a connection profile requires.

    The returned function takes the profile's name. The settings file is read only when that function is
    called, so a broken file causes no error until then.
    """

    @cache
    def of_profile(name: str | None) -> Restrictions:
        try:
            return _restrictions_of_new_chat(settings.load(paths.settings), name)
        except UsageError as error:
            hint = "Fix that first: chats of an earlier release take their guardrail from the settings."
            raise UsageError(error.message, hint) from None

    return of_profile


def _restrictions_of_new_chat(current: settings.Settings, profile_name: str | None) -> Restrictions:
    saved = current.chat | current.profiles.get(profile_name or "", Layer())
    headers = environment.read_custom_headers() | dict(Profile(saved).headers)
    profile = Profile(saved | Profile.headers.to_layer(headers))
    geo = saved[ChatOptions.geo] or profile.deployment_geo
    if not geo and profile.platform == "bedrock":
        geo = environment.get_variable("ANTHROPIC_BEDROCK_REGION_PREFIX")
    return Restrictions(geo, profile.applied_guardrail)
