"""Applies changes to a thread's options.

A restriction (a geography or guardrail) survives every change until the user explicitly lifts it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.config.fields import CHAT_FIELDS, CONNECTION_FIELDS, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.config.settings import Settings
from claude_tui.connections.resolve_settings import ChatSettings, is_same_cloud, with_portable_model
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import (
    NO_LIFT,
    NO_WAIVER,
    RestrictionLift,
    Restrictions,
    as_required_restrictions,
    guardrail_required_by,
    is_restrictive_geo,
)
from claude_tui.platforms.model_routing import LONG_CONTEXT_SUFFIX


class OptionChange(NamedTuple):
    """A request to change a chat's options, or to free the chat from a rule such as "run only in the EU"."""

    # The new option values.
    options: Layer = EMPTY_LAYER
    # Which rules to remove: the required geography, the required guardrail (content filter), or both.
    lift: RestrictionLift = NO_LIFT

    def __bool__(self) -> bool:
        return bool(self.options) or self.lift != NO_LIFT


NO_CHANGE = OptionChange()


def effective_restrictions(connections: Connections, chat_settings: ChatSettings) -> Restrictions:
    """Return the geography (where requests must run) and the guardrail (content filter) that a chat must use.

    The result combines two sources: the restrictions that are saved with the chat, and the restrictions that
    its current settings impose. This function may read files, so call it off the event loop.
    """
    with suppress(UsageError):  # The chat's profile may be deleted, and the user must be able to switch.
        return chat_settings.restrictions.narrowed_by(connections.resolve(chat_settings).restrictions)
    return chat_settings.restrictions.narrowed_by(Restrictions(chat_settings.options[ChatOptions.geo]))


def with_current_restrictions(connections: Connections, chat_settings: ChatSettings) -> ChatSettings:
    """Return a copy of `chat_settings` that stores all the restrictions that apply to the chat now.

    A restriction is a required geography (where requests must run) or a required guardrail (a content
    filter). It may come from outside the chat, for example from the profile. Once it is stored with the chat,
    it still applies after the profile changes.

    This function may read files, so call it off the event loop.
    """
    return chat_settings._replace(restrictions=effective_restrictions(connections, chat_settings))


def apply_option_change(
    connections: Connections, chat_settings: ChatSettings, change: OptionChange
) -> ChatSettings:
    """Return a copy of `chat_settings` with the new option values from `change`.

    If `change` asks to remove a rule, such as "run only in the EU", the copy no longer has that rule. This
    function may read files, so call it off the event loop.
    """
    settings = connections.settings
    options = merge_options(settings, chat_settings.options, change.options)
    waiver = (
        NO_WAIVER
        if _switches_connection(settings, chat_settings.options, change.options)
        else chat_settings.waiver
    )
    lift = change.lift
    if lift.geo:
        waiver = replace(waiver, geo=lift.to)
    if lift.geo and lift.covers_geo(effective_restrictions(connections, chat_settings).geo):
        options |= ChatOptions.geo.to_layer(lift.to or change.options[ChatOptions.geo])
    if lift.guardrail:
        # Lift only the guardrail that the chat is under. A different one from its new profile still applies.
        if lift.only:
            lifted_guardrail = lift.only.guardrail
        else:
            lifted_guardrail = guardrail_required_by(
                chat_settings.records | as_required_restrictions(chat_settings.restrictions)
            )
        waiver = replace(
            waiver,
            guardrail=lifted_guardrail
            or effective_restrictions(connections, ChatSettings(options)).guardrail,
        )
    records = frozenset(record.apply_lift(lift) for record in chat_settings.records)
    return ChatSettings(options, chat_settings.restrictions.apply_lift(lift), records, waiver)


def merge_options(settings: Settings, options: Layer, changes: Layer) -> Layer:
    """Return `options` with `changes` applied on top.

    If `changes` switches to a different profile or platform, options that make sense only for the previous
    profile or platform are dropped.
    """
    if _switches_connection(settings, options, changes):
        profile = settings.profiles.get(options[ProfileChoice.profile] or "", EMPTY_LAYER)
        # The geography option is dropped. The session and its messages record any geography that must still
        # apply, and carrying `global` over would only loosen the next connection.
        portable = options.only(*CHAT_FIELDS).without(ChatOptions.geo)
        stays_in_cloud = ProfileChoice.profile not in changes and is_same_cloud(profile, changes)
        # Within one cloud the profile is kept, because it supplies the AWS profile and the region.
        profile_choice = options.only(ProfileChoice.profile) if stays_in_cloud else EMPTY_LAYER
        options = with_portable_model(portable, settings, profile) | profile_choice
    return (options | changes).without_none(*CONNECTION_FIELDS)


def _switches_connection(settings: Settings, options: Layer, changes: Layer) -> bool:
    """Return True if `changes` selects a different profile or platform than `options` does."""
    current = settings.profiles.get(options[ProfileChoice.profile] or "", EMPTY_LAYER) | options
    is_other_profile = (
        ProfileChoice.profile in changes and changes[ProfileChoice.profile] != options[ProfileChoice.profile]
    )
    is_same_platform = Profile.platform in current and changes[Profile.platform] == current[Profile.platform]
    return is_other_profile or (Profile.platform in changes and not is_same_platform)


def filter_imported_options(settings: Settings, imported: Layer) -> Layer:
    """Return only those options of an imported chat that are safe to apply.

    An imported file is not trusted. It may add a restriction, such as the rule that requests must run in the
    EU. It must not loosen a restriction, choose where an API key is sent, or turn on a tool, fast mode or
    the fallback.
    """
    options = imported.only(*CHAT_FIELDS).without(ChatOptions.tools, ChatOptions.fast, ChatOptions.fallback)
    if not is_restrictive_geo(options[ChatOptions.geo]):
        options = options.without(ChatOptions.geo)
    name = options[ChatOptions.model] or ""
    if name in settings.models or _is_portable_model_name(name):
        return options
    # A platform's own model ID is not accepted, because it could select a deployment or a geography.
    options = with_portable_model(options, settings)
    if _is_portable_model_name(options[ChatOptions.model] or ""):
        return options
    return options.without(ChatOptions.model)


def _is_portable_model_name(name: str) -> bool:
    """Return True if `name` names a model in a way that does not depend on the platform.

    Such a name is a model family (such as `opus`), an alias, or a Claude API model name. Return False for an
    ID that is specific to one platform, such as a Bedrock model ID.
    """
    name = name.removesuffix(LONG_CONTEXT_SUFFIX).lower()
    if name in (*catalog.FAMILIES, *catalog.ALIASES):
        return True
    return catalog.is_first_party_name(name) and "@" not in name
