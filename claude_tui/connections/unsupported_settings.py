"""What a connection and its model cannot do, each with the reason, so that a form can say so."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from claude_tui.catalog import EFFORTS
from claude_tui.connections.request_parameters import effort_lacks, thinking_lacks
from claude_tui.connections.resolve_settings import ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.platforms.restriction_gate import RestrictionError
from claude_tui.tools.tool_protocol import ToolSupport

THINKING_MODES = ("off", "adaptive", "budget")


class UnsupportedSettings(NamedTuple):
    """For each choice, why it cannot apply; None if it can."""

    thinking: Mapping[str, str | None]
    efforts: Mapping[str, str | None]
    tools: Mapping[str, str | None]
    geo: str | None  # why no geography at all can be kept
    offered: ToolSupport


def lacking(
    connections: Connections, resolved: ResolvedSettings, tools: Iterable[str]
) -> UnsupportedSettings:
    """Blocks."""
    profile, options = resolved.profile, resolved.options
    model = connections.route(profile, options.model, options.geo).model
    offered = connections.offered(profile, model)
    return UnsupportedSettings(
        {mode: thinking_lacks(mode, model) for mode in THINKING_MODES},
        {effort: effort_lacks(effort, model) for effort in EFFORTS},
        {name: connections.tools.lacks(name, offered) for name in tools},
        None if options.geo else _geo_lacks(connections, resolved),
        offered,
    )


def _geo_lacks(connections: Connections, resolved: ResolvedSettings) -> str | None:
    reasons = []
    for geo in connections.platform(resolved.profile).geographies(resolved.profile) or ("us",):
        try:
            connections.route(resolved.profile, resolved.options.model, geo)
            return None
        except UsageError as error:
            reasons.append(error.reason if isinstance(error, RestrictionError) else error.message)
    return reasons[0]
