"""How a thread's options change. A restriction goes along with every change, until the user lifts it."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.config.fields import ADDRESS, CHAT, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.config.settings import Settings
from claude_tui.connections.resolve_settings import ChatSettings, same_cloud, with_portable_model
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import (
    NO_LIFT,
    NO_WAIVER,
    RestrictionLift,
    Restrictions,
    bounds_of,
    guardrail_required_by,
    restricts,
)
from claude_tui.platforms.model_routing import LONG_CONTEXT


class OptionChange(NamedTuple):
    options: Layer = EMPTY
    lift: RestrictionLift = NO_LIFT

    def __bool__(self) -> bool:
        return bool(self.options) or self.lift != NO_LIFT


NO_CHANGE = OptionChange()


def in_force(connections: Connections, selection: ChatSettings) -> Restrictions:
    """Blocks."""
    with suppress(UsageError):  # its profile may be gone, and this the way to another
        return selection.restrictions.narrowed_by(connections.resolve(selection).restrictions)
    return selection.restrictions.narrowed_by(Restrictions(selection.options[ChatOptions.geo]))


def holding_on(connections: Connections, selection: ChatSettings) -> ChatSettings:
    """Blocks. What is in force now, for whatever reason, stays so through the changes that follow."""
    return replace(selection, restrictions=in_force(connections, selection))


def changed(connections: Connections, selection: ChatSettings, change: OptionChange) -> ChatSettings:
    """Blocks."""
    settings = connections.settings
    options = overlaid(settings, selection.options, change.options)
    waiver = NO_WAIVER if _moves(settings, selection.options, change.options) else selection.waiver
    lift, kept = change.lift, selection.restrictions
    if lift.geo:
        waiver = replace(waiver, geo=lift.to)
    if lift.geo and lift.covers_geo(in_force(connections, selection).geo):
        options |= ChatOptions.geo.to(lift.to or change.options[ChatOptions.geo])
    if lift.guardrail:
        # The one that the chat is under. Another, which its new profile brings, still applies.
        lifted = (
            lift.only.guardrail if lift.only else guardrail_required_by(selection.records | bounds_of(kept))
        )
        waiver = replace(waiver, guardrail=lifted or in_force(connections, ChatSettings(options)).guardrail)
    records = frozenset(record.lifted(lift) for record in selection.records)
    return ChatSettings(options, kept.lifted(lift), records, waiver)


def overlaid(settings: Settings, options: Layer, changes: Layer) -> Layer:
    """A move to another connection leaves behind what belongs to this one."""
    if _moves(settings, options, changes):
        profile = settings.profiles.get(options[ProfileChoice.profile] or "", EMPTY)
        # The session and the records hold the geography that binds; `global` would only widen the next.
        portable = options.only(*CHAT).without(ChatOptions.geo)
        within_the_cloud = ProfileChoice.profile not in changes and same_cloud(profile, changes)
        # The profile stays, for its AWS profile and region.
        identity = options.only(ProfileChoice.profile) if within_the_cloud else EMPTY
        options = with_portable_model(portable, settings, profile) | identity
    return (options | changes).without_empty(*ADDRESS)


def _moves(settings: Settings, options: Layer, changes: Layer) -> bool:
    now = settings.profiles.get(options[ProfileChoice.profile] or "", EMPTY) | options
    other_profile = (
        ProfileChoice.profile in changes and changes[ProfileChoice.profile] != options[ProfileChoice.profile]
    )
    same_platform = Profile.platform in now and changes[Profile.platform] == now[Profile.platform]
    return other_profile or (Profile.platform in changes and not same_platform)


def trusted_part(settings: Settings, imported: Layer) -> Layer:
    """A file from elsewhere may narrow. It may not widen, choose where a key is sent, or switch on a tool."""
    options = imported.only(*CHAT).without(ChatOptions.tools)
    if not restricts(options[ChatOptions.geo]):
        options = options.without(ChatOptions.geo)
    name = options[ChatOptions.model] or ""
    if name in settings.models or _names_a_model(name):
        return options
    options = with_portable_model(options, settings)  # an ID would choose a deployment or a geography
    return options if _names_a_model(options[ChatOptions.model] or "") else options.without(ChatOptions.model)


def _names_a_model(name: str) -> bool:
    name = name.removesuffix(LONG_CONTEXT).lower()
    return name in (*catalog.FAMILIES, *catalog.ALIASES) or (
        catalog.is_first_party_name(name) and "@" not in name
    )
