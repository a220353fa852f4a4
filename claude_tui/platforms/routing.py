"""From what the user typed as a model to the ID that a connection takes."""

from collections.abc import Mapping

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageProblem
from claude_tui.platforms.base import Platform, Route

LONG_CONTEXT = "[1m]"  # Claude Code's suffix


def find_route(
    platform: Platform, profile: Profile, typed: str | None, geo: str | None, declared: Mapping[str, Model]
) -> Route:
    """`declared` says which model an ID stands for, where the ID itself does not."""
    name = typed or catalog.DEFAULT_FAMILY
    if name.endswith(LONG_CONTEXT):
        return platform.long_context(
            find_route(platform, profile, name.removesuffix(LONG_CONTEXT), geo, declared)
        )
    family = catalog.ALIASES.get(name.lower(), name.lower())
    if family in catalog.FAMILIES and name not in declared:
        if not (named := profile.model_ids.get(family)):
            return _newest(platform, profile, family, geo, declared)
        route = _named(platform, profile, named.removesuffix(LONG_CONTEXT), geo, declared)
        return platform.long_context(route) if named.endswith(LONG_CONTEXT) else route
    return _named(platform, profile, name, geo, declared)


def _named(
    platform: Platform, profile: Profile, name: str, geo: str | None, declared: Mapping[str, Model]
) -> Route:
    model = catalog.by_name(name)
    if model is None:
        mapped = (catalog.by_name(key) for key, model_id in profile.model_ids.items() if model_id == name)
        hidden = declared.get(name) or next(mapped, None) or catalog.identify(name) or Model(name)
        return platform.route(profile, hidden, name, geo)
    own_id = profile.model_ids.get(model.name)
    route = platform.route(profile, declared.get(model.name, model), own_id, geo)
    if not own_id and (reason := platform.lacks(model, profile)):
        raise UsageProblem(reason, "See `claude-tui models`.")
    if name != model.name and route.model_id == model.name:  # a dated name stays dated where names are IDs
        return platform.route(profile, route.model, name, geo)
    return route


def _newest(
    platform: Platform, profile: Profile, family: str, geo: str | None, declared: Mapping[str, Model]
) -> Route:
    members = [model for model in catalog.models().values() if model.family == family]
    members.sort(key=lambda model: (model.name not in profile.model_ids, platform.is_retired(model)))
    refusals: list[UsageProblem] = []
    for model in members:
        if refusals and platform.is_retired(model):
            break
        try:
            return _named(platform, profile, model.name, geo, declared)
        except UsageProblem as refusal:
            refusals.append(refusal)
    raise refusals[0]
