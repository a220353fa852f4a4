"""Which connection and settings apply: flag, else session, else profile, else environment, else default.

A geography is not layered like the rest. Whoever names one adds a bound, and no layer takes a bound away.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from claude_tui import catalog, platforms
from claude_tui.config import environment
from claude_tui.config.fields import CHAT, ChatOptions, Profile, ProfileChoice
from claude_tui.config.guardrail import GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER
from claude_tui.config.layers import EMPTY, Layer, merge
from claude_tui.config.settings import Settings
from claude_tui.connections import claude_code
from claude_tui.model.restrictions import (
    NO_WAIVER,
    UNRESTRICTED,
    RequiredRestrictions,
    Restrictions,
    Waiver,
    bounds_of,
    geo_to_ask_for,
    guardrail_required_by,
    restricts,
)
from claude_tui.platforms.base import Platform

# What a profile brings along when a flag points it at another platform. No credential is among them.
_NETWORK = (Profile.ca_file, Profile.proxy)
_PORTABLE = (*CHAT, *_NETWORK, Profile.aws_profile, Profile.retries)
_GIVE_A_CONNECTION = (ProfileChoice.profile, Profile.platform, Profile.auth, Profile.base_url)


@dataclass(frozen=True)
class ChatSettings:
    """All that a thread brings to a request. The user's settings and the environment give the rest."""

    options: Layer = EMPTY
    restrictions: Restrictions = UNRESTRICTED  # its session's
    records: RequiredRestrictions = frozenset()  # its messages'
    waiver: Waiver = NO_WAIVER


@dataclass(frozen=True)
class ResolvedSettings:
    profile: Profile
    options: ChatOptions
    bounds: RequiredRestrictions = frozenset()
    waiver: Waiver = NO_WAIVER

    @property
    def restrictions(self) -> Restrictions:
        """What is in force, whether or not this connection can keep it."""
        return Restrictions(self.options.geo, guardrail_required_by(self.bounds))


class _ChosenProfile(NamedTuple):
    name: str | None
    values: Layer  # what it gives on the platform that is wanted
    whole: Layer
    inherited_from: str | None = None


def resolve(settings: Settings, selection: ChatSettings) -> ResolvedSettings:
    """Blocks, since the environment may name files."""
    chosen = _chosen_profile(settings, selection.options)
    with environment.of(Profile(chosen.values)):
        return _resolve(settings, selection, chosen)


def _resolve(settings: Settings, selection: ChatSettings, chosen: _ChosenProfile) -> ResolvedSettings:
    top, waiver = selection.options, selection.waiver
    name, saved, whole_profile, inherited_from = chosen
    detected = (
        platforms.PLATFORMS[saved[Profile.platform]]
        if Profile.env in saved and inherited_from
        else platforms.detect()
    )
    named = saved | top
    platform = (
        platforms.PLATFORMS[named[Profile.platform]]
        if Profile.platform in named
        else detected or platforms.DEFAULT
    )
    from_variables = platform.from_environment(saved | top.without(ChatOptions.geo))
    ambient = _ambient_options(settings, platform, detected)
    values = merge(settings.chat, ambient, from_variables, saved, top, Profile.platform.to(platform.name))
    headers = _ambient_headers(platform, detected, name) | dict(Profile(values).headers)
    family_ids = environment.family_ids() if detected in (None, platform) else {}
    values |= Profile.headers.to(headers) | Profile.model_ids.to({**family_ids, **Profile(values).model_ids})

    profile = Profile(values.only(*Profile.fields()), name, inherited_from=inherited_from)
    guardrails = {profile.applied_guardrail, Profile(whole_profile).applied_guardrail} - {waiver.guardrail}
    if waiver.guardrail and profile.applied_guardrail == waiver.guardrail:
        profile = _without_guardrail(profile)
    asked = top[ChatOptions.geo]
    own = None if asked and asked == waiver.geo else _own_geo(settings, from_variables, whole_profile)
    bounds = selection.records | bounds_of(
        selection.restrictions,
        Restrictions(asked),
        Restrictions(own),
        *(Restrictions(guardrail=g) for g in guardrails),
    )
    geo = geo_to_ask_for(bounds, own if restricts(own) and not restricts(asked) else asked or own)
    return ResolvedSettings(
        profile, ChatOptions(values.only(*CHAT) | ChatOptions.geo.to(geo)), bounds, waiver
    )


def _own_geo(settings: Settings, from_variables: Layer, profile: Layer) -> str | None:
    """The one that the user's settings give. A stray variable does not override the settings file's."""
    default = settings.chat[ChatOptions.geo]
    fallback = default if restricts(default) else from_variables[ChatOptions.geo] or default
    return profile[ChatOptions.geo] or fallback


def _without_guardrail(profile: Profile) -> Profile:
    naming_it = (GUARDRAIL_HEADER, GUARDRAIL_VERSION_HEADER)
    headers = {name: value for name, value in profile.headers.items() if name not in naming_it}
    layer = profile.layer.without(Profile.guardrail, Profile.guardrail_version, Profile.guardrail_trace)
    return replace(profile, layer=layer | Profile.headers.to(headers))


def _ambient_options(settings: Settings, platform: Platform, detected: Platform | None) -> Layer:
    ambient = environment.chat_options()
    return ambient if detected in (None, platform) else with_portable_model(ambient, settings)


def _ambient_headers(platform: Platform, detected: Platform | None, profile: str | None) -> dict[str, str]:
    """ANTHROPIC_CUSTOM_HEADERS, less any credential that was meant for another platform."""
    elsewhere = profile is not None and platform is not (detected or platforms.DEFAULT)
    return {
        name: value
        for name, value in environment.custom_headers().items()
        if not (elsewhere and environment.is_credential_header(name))
        and (platform is platforms.DEFAULT or "sk-ant-api" not in value)
    }


def _chosen_profile(settings: Settings, top: Layer) -> _ChosenProfile:
    name = (ProfileChoice.profile.to(settings.default_profile) | top)[ProfileChoice.profile]
    theirs = None
    if name is None and not top.only(*_GIVE_A_CONNECTION) and not claude_code.shell_gives_a_connection():
        theirs = claude_code.if_sound(settings)
        name = claude_code.NAME if theirs else None
    elif name == claude_code.NAME and name not in settings.profiles:
        theirs = claude_code.require(settings)
    whole, origin = theirs or (settings.profile(name) if name else EMPTY, None)
    if not name or Profile.platform not in top or top[Profile.platform] == whole[Profile.platform]:
        return _ChosenProfile(name, whole, whole, origin)
    whole = _with_restrictions_of_its_variables(whole)
    if ProfileChoice.profile not in top:  # the default is for another platform
        return _ChosenProfile(None, whole.only(*_NETWORK), whole)
    region = whole.only(Profile.region) if same_cloud(whole, top) else EMPTY
    return _ChosenProfile(name, with_portable_model(whole.only(*_PORTABLE), settings) | region, whole, origin)


def _with_restrictions_of_its_variables(whole: Layer) -> Layer:
    """Its variables stay behind on a move to another platform, and what they restrict must not."""
    profile = Profile(whole)
    with environment.of(profile):
        headers = environment.custom_headers() if "ANTHROPIC_CUSTOM_HEADERS" in profile.env else {}
        has_prefix = "ANTHROPIC_BEDROCK_REGION_PREFIX" in profile.env
        found = platforms.PLATFORMS[profile.platform].from_environment(whole) if has_prefix else EMPTY
    return found.only(ChatOptions.geo) | whole | Profile.headers.to(headers | dict(profile.headers))


def same_cloud(one: Layer, other: Layer) -> bool:
    clouds = [platforms.PLATFORMS[each[Profile.platform]].cloud for each in (one, other)]
    return clouds[0] is not None and clouds[0] == clouds[1]


def with_portable_model(options: Layer, settings: Settings, profile: Layer = EMPTY) -> Layer:
    """With the first-party name behind a platform's ID, which every platform can translate."""
    if not (model := options[ChatOptions.model]):
        return options
    mapped = next((name for name, id_ in profile[Profile.model_ids].items() if id_ == model), model)
    found = settings.models.get(model) or catalog.identify(mapped)
    return options | ChatOptions.model.to(found.name if found else mapped, options.origin(ChatOptions.model))
