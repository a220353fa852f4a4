"""Finds the settings that a connection and its model do not support, so that a form can explain why."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from claude_tui.catalog import EFFORTS
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import Field
from claude_tui.connections.request_parameters import (
    why_effort_unsupported,
    why_switch_unsupported,
    why_thinking_unsupported,
)
from claude_tui.connections.resolve_settings import ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.platforms.restriction_gate import RestrictionError
from claude_tui.tools.tool_protocol import ToolSupport

THINKING_MODES = ("off", "adaptive", "budget")


class UnsupportedSettings(NamedTuple):
    """The reasons why a model cannot use certain settings.

    `thinking`, `efforts` and `tools` map each choice to its reason, or to None if the choice is supported.
    """

    thinking: Mapping[str, str | None]
    efforts: Mapping[str, str | None]
    tools: Mapping[str, str | None]
    geo: str | None  # Why requests cannot be restricted to any geography at all.
    tool_support: ToolSupport
    switches: Mapping[Field[bool], str | None]  # The reasons for fast mode and the fallback.


def find_unsupported(
    connections: Connections, resolved: ResolvedSettings, tools: Iterable[str]
) -> UnsupportedSettings:
    """Check which settings the model and connection in `resolved` do not support, and return the reasons.

    The check covers the thinking modes, the effort levels, the tools named in `tools`, and the geography
    (where requests must run). This may read the database, so call it off the event loop.
    """
    profile, options = resolved.profile, resolved.options
    model = connections.route(profile, options.model, options.geo).model
    support = connections.tool_support(profile, model)
    return UnsupportedSettings(
        {mode: why_thinking_unsupported(mode, model) for mode in THINKING_MODES},
        {effort: why_effort_unsupported(effort, model) for effort in EFFORTS},
        {name: connections.tools.why_unsupported(name, support) for name in tools},
        None if options.geo else _why_geo_unsupported(connections, resolved),
        support,
        {each: why_switch_unsupported(each, support) for each in (ChatOptions.fast, ChatOptions.fallback)},
    )


def _why_geo_unsupported(connections: Connections, resolved: ResolvedSettings) -> str | None:
    """Return why the user cannot choose a geography (where requests must run, such as `eu`).

    If at least one geography works for this model and connection, return None.
    """
    reasons = []
    for geo in connections.platform(resolved.profile).geographies(resolved.profile) or ("us",):
        try:
            connections.route(resolved.profile, resolved.options.model, geo)
            return None
        except UsageError as error:
            reason = error.reason if isinstance(error, RestrictionError) else error.message
            reasons.append(reason)
    return reasons[0]
