"""Works out which connection and which settings apply to a chat.

The order of precedence is: command-line flag, session, profile, environment, default. The geography (where
requests may be processed) is an exception. Every source that names a geography adds a restriction, and no
other source can remove that restriction.
"""

from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog, platforms
from claude_tui.config import environment
from claude_tui.config.fields import CHAT_FIELDS, ChatOptions, Profile, ProfileChoice
from claude_tui.config.guardrail import GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER
from claude_tui.config.layers import EMPTY_LAYER, Layer, merge
from claude_tui.config.settings import Settings
from claude_tui.connections import claude_code
from claude_tui.model.restrictions import (
    NO_WAIVER,
    UNRESTRICTED,
    RequiredRestrictions,
    Restrictions,
    Waiver,
    as_required_restrictions,
    choose_geo,
    guardrail_required_by,
    is_restrictive_geo,
)
from claude_tui.platforms.base import Platform

# The profile settings that still apply when a flag selects another platform. None of them is a credential.
_NETWORK_SETTINGS = (Profile.ca_file, Profile.proxy)
_PORTABLE_SETTINGS = (*CHAT_FIELDS, *_NETWORK_SETTINGS, Profile.aws_profile, Profile.retries)
_CONNECTION_SELECTORS = (ProfileChoice.profile, Profile.platform, Profile.auth, Profile.base_url)


class ChatSettings(NamedTuple):
    """The settings that belong to one chat: options such as the model, and rules such as "EU only".

    Any other setting that a request needs comes from the user's settings file or from environment variables.
    """

    options: Layer = EMPTY_LAYER
    restrictions: Restrictions = UNRESTRICTED  # The restrictions of the session.
    records: RequiredRestrictions = frozenset()  # The restrictions that its messages were sent under.
    waiver: Waiver = NO_WAIVER  # The restrictions in the user's settings that were lifted for this chat.


class ResolvedSettings(NamedTuple):
    """The final profile and options of a chat, after all sources of settings have been merged."""

    profile: Profile
    options: ChatOptions
    required_restrictions: RequiredRestrictions = (
        frozenset()
    )  # Every restriction that a request must satisfy.
    waiver: Waiver = NO_WAIVER

    @property
    def restrictions(self) -> Restrictions:
        """The rules for this chat's requests: where they must run, and which Bedrock guardrail they must use.

        The rules are returned even if the chat's connection cannot satisfy them.
        """
        return Restrictions(self.options.geo, guardrail_required_by(self.required_restrictions))


class _ChosenProfile(NamedTuple):
    """The profile that a chat selects, before it is merged with the other sources of settings."""

    name: str | None
    values: Layer  # The settings that apply on the requested platform.
    all_values: Layer  # All of the profile's settings, including those that do not carry over.
    inherited_from: str | None = None  # Claude Code's settings files, if the profile comes from them.


def resolve(settings: Settings, chat_settings: ChatSettings) -> ResolvedSettings:
    """Merge a chat's own settings with its profile, the environment and the defaults.

    Environment variables may name files that must be read, so call this off the event loop.
    """
    chosen = _choose_profile(settings, chat_settings.options)
    with environment.use_profile(Profile(chosen.values)):
        return _resolve(settings, chat_settings, chosen)


def _resolve(settings: Settings, chat_settings: ChatSettings, chosen: _ChosenProfile) -> ResolvedSettings:
    """Merge all sources of settings for the `chosen` profile.

    Call this inside `environment.use_profile`, so that the profile's own environment variables are seen.
    """
    chat_values = chat_settings.options
    waiver = chat_settings.waiver
    name, profile_values, all_profile_values, inherited_from = chosen
    detected: Platform | None
    if Profile.env in profile_values and inherited_from:
        detected = platforms.PLATFORMS[profile_values[Profile.platform]]
    else:
        detected = platforms.detect()
    explicit_values = profile_values | chat_values
    if Profile.platform in explicit_values:
        platform = platforms.PLATFORMS[explicit_values[Profile.platform]]
    else:
        platform = detected or platforms.DEFAULT
    from_variables = platform.from_environment(profile_values | chat_values.without(ChatOptions.geo))
    environment_options = _environment_options(settings, platform, detected)
    values = merge(
        settings.chat,
        environment_options,
        from_variables,
        profile_values,
        chat_values,
        Profile.platform.to_layer(platform.name),
    )
    headers = _environment_headers(platform, detected, name) | dict(Profile(values).headers)
    family_ids = environment.read_family_model_ids() if detected in (None, platform) else {}
    values |= Profile.headers.to_layer(headers) | Profile.model_ids.to_layer(
        {**family_ids, **Profile(values).model_ids}
    )

    profile = Profile(values.only(*Profile.fields()), name, inherited_from=inherited_from)
    guardrails = {profile.applied_guardrail, Profile(all_profile_values).applied_guardrail}
    guardrails.discard(waiver.guardrail)
    if waiver.guardrail and profile.applied_guardrail == waiver.guardrail:
        profile = _without_guardrail(profile)
    requested_geo = chat_values[ChatOptions.geo]
    is_geo_waived = requested_geo and requested_geo == waiver.geo
    configured_geo = None if is_geo_waived else _configured_geo(settings, from_variables, all_profile_values)
    required_restrictions = chat_settings.records | as_required_restrictions(
        chat_settings.restrictions,
        Restrictions(requested_geo),
        Restrictions(configured_geo),
        *(Restrictions(guardrail=guardrail) for guardrail in guardrails),
    )
    preferred_geo = requested_geo or configured_geo
    if is_restrictive_geo(configured_geo) and not is_restrictive_geo(requested_geo):
        preferred_geo = configured_geo
    geo = choose_geo(required_restrictions, preferred_geo)
    return ResolvedSettings(
        profile,
        ChatOptions(values.only(*CHAT_FIELDS) | ChatOptions.geo.to_layer(geo)),
        required_restrictions,
        waiver,
    )


def _configured_geo(settings: Settings, from_variables: Layer, profile: Layer) -> str | None:
    """Return the area in which requests must run, such as `eu`, or None if no setting names one.

    The profile has the highest priority. Next comes the settings file, if its area is not `global`. Next come
    the environment variables.
    """
    default = settings.chat[ChatOptions.geo]
    # A stray environment variable must not override the user's choice of area.
    if is_restrictive_geo(default):
        return profile[ChatOptions.geo] or default
    return profile[ChatOptions.geo] or from_variables[ChatOptions.geo] or default


def _without_guardrail(profile: Profile) -> Profile:
    """Return a copy of the profile without its guardrail settings and guardrail headers."""
    guardrail_headers = (GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER)
    headers = {name: value for name, value in profile.headers.items() if name not in guardrail_headers}
    layer = profile.layer.without(Profile.guardrail, Profile.guardrail_version, Profile.guardrail_trace)
    return replace(profile, layer=layer | Profile.headers.to_layer(headers))


def _environment_options(settings: Settings, platform: Platform, detected: Platform | None) -> Layer:
    """Return the chat options that environment variables set.

    `detected` is the platform that the environment is configured for, if any. If that is not `platform`, a
    model ID from the environment is converted to a model name that works on any platform.
    """
    environment_options = environment.read_chat_options()
    if detected in (None, platform):
        return environment_options
    return with_portable_model(environment_options, settings)


def _environment_headers(
    platform: Platform, detected: Platform | None, profile: str | None
) -> dict[str, str]:
    """Return the headers in ANTHROPIC_CUSTOM_HEADERS that are safe to send to `platform`.

    The headers were meant for `detected`, the platform that the environment variables select. If `profile` is
    given and `platform` differs from `detected`, headers that hold credentials are left out.
    """
    is_other_platform = profile is not None and platform is not (detected or platforms.DEFAULT)
    headers = {}
    for name, value in environment.read_custom_headers().items():
        if is_other_platform and environment.is_credential_header(name):
            continue
        if platform is not platforms.DEFAULT and "sk-ant-api" in value:
            continue
        headers[name] = value
    return headers


def _choose_profile(settings: Settings, chat_values: Layer) -> _ChosenProfile:
    """Choose the profile for a chat whose own settings are `chat_values`.

    The first choice is the profile that the chat names. The second is the default profile. The third is the
    connection that Claude Code is configured to use.

    The chat may ask for a different platform than the profile's. In that case, only those profile settings
    that are safe on the chat's platform are used.
    """
    name = (ProfileChoice.profile.to_layer(settings.default_profile) | chat_values)[ProfileChoice.profile]
    inherited = None
    if (
        name is None
        and not chat_values.only(*_CONNECTION_SELECTORS)
        and not claude_code.is_connection_set_in_shell()
    ):
        inherited = claude_code.find_valid_connection(settings)
        name = claude_code.PROFILE_NAME if inherited else None
    elif name == claude_code.PROFILE_NAME and name not in settings.profiles:
        inherited = claude_code.require_connection(settings)
    origin = None
    if inherited:
        all_profile_values, origin = inherited
    elif name:
        all_profile_values = settings.get_profile(name)
    else:
        all_profile_values = EMPTY_LAYER
    if (
        not name
        or Profile.platform not in chat_values
        or chat_values[Profile.platform] == all_profile_values[Profile.platform]
    ):
        return _ChosenProfile(name, all_profile_values, all_profile_values, origin)
    all_profile_values = _with_restrictions_from_variables(all_profile_values)
    if ProfileChoice.profile not in chat_values:  # The default profile is for another platform.
        return _ChosenProfile(None, all_profile_values.only(*_NETWORK_SETTINGS), all_profile_values)
    region = (
        all_profile_values.only(Profile.region)
        if is_same_cloud(all_profile_values, chat_values)
        else EMPTY_LAYER
    )
    return _ChosenProfile(
        name,
        with_portable_model(all_profile_values.only(*_PORTABLE_SETTINGS), settings) | region,
        all_profile_values,
        origin,
    )


def _with_restrictions_from_variables(all_profile_values: Layer) -> Layer:
    """Return a profile's settings, plus the area and HTTP headers that its environment variables set.

    The area, such as `eu`, limits where requests run. The headers may require a Bedrock content filter. They
    are copied into the settings so that they still apply when a chat switches platform. Such a switch drops
    the environment variables that the profile defines.
    """
    profile = Profile(all_profile_values)
    with environment.use_profile(profile):
        headers = environment.read_custom_headers() if "ANTHROPIC_CUSTOM_HEADERS" in profile.env else {}
        has_prefix = "ANTHROPIC_BEDROCK_REGION_PREFIX" in profile.env
        from_variables = (
            platforms.PLATFORMS[profile.platform].from_environment(all_profile_values)
            if has_prefix
            else EMPTY_LAYER
        )
    return (
        from_variables.only(ChatOptions.geo)
        | all_profile_values
        | Profile.headers.to_layer(headers | dict(profile.headers))
    )


def is_same_cloud(first: Layer, second: Layer) -> bool:
    """Return True if two sets of settings name platforms of the same cloud provider, such as AWS."""
    clouds = [platforms.PLATFORMS[layer[Profile.platform]].cloud for layer in (first, second)]
    return clouds[0] is not None and clouds[0] == clouds[1]


def with_portable_model(options: Layer, settings: Settings, profile: Layer = EMPTY_LAYER) -> Layer:
    """Return `options`, but replace a platform-specific model ID with Anthropic's name for that model.

    Every platform can translate that name into an ID of its own. The `model_ids` setting of `profile` helps
    to recognize custom IDs.
    """
    if not (model := options[ChatOptions.model]):
        return options
    mapped_name = next((name for name, id_ in profile[Profile.model_ids].items() if id_ == model), model)
    known_model = settings.models.get(model) or catalog.find_by_id(mapped_name)
    portable_name = known_model.name if known_model else mapped_name
    return options | ChatOptions.model.to_layer(portable_name, options.origin(ChatOptions.model))
