"""From what the user typed as a model to the ID that a connection takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.platforms.account_models import UNASKED, AccountModels, ModelNotOfferedError
from claude_tui.platforms.base import Platform, Route

LONG_CONTEXT = "[1m]"  # Claude Code's suffix
_DEFAULTS = (catalog.DEFAULT_FAMILY, "opus", "haiku")  # the later ones for an account without the first


def find_route(
    platform: Platform,
    profile: Profile,
    typed: str | None,
    geo: str | None,
    declared: Mapping[str, Model],
    account: AccountModels = UNASKED,
) -> Route:
    """`declared` says which model an ID stands for, where the ID itself does not."""
    try:
        return _Search(platform, profile, geo, declared, account).route(typed)
    except ModelNotOfferedError as error:
        error.profile = profile
        raise


class _Search(NamedTuple):
    platform: Platform
    profile: Profile
    geo: str | None
    declared: Mapping[str, Model]
    account: AccountModels

    def route(self, typed: str | None) -> Route:
        name = typed or catalog.DEFAULT_FAMILY
        if name.endswith(LONG_CONTEXT):
            return self.platform.long_context(self.route(name.removesuffix(LONG_CONTEXT)))
        family = catalog.ALIASES.get(name.lower(), name.lower())
        if family not in catalog.FAMILIES or name in self.declared:
            return self._named(name)
        if named := self.profile.model_ids.get(family):
            route = self._named(named.removesuffix(LONG_CONTEXT))
            return self.platform.long_context(route) if named.endswith(LONG_CONTEXT) else route
        route = self._newest(_DEFAULTS if typed is None and self.platform.differs_by_account else (family,))
        notices, title = list(route.notices), route.model.title
        if route.is_our_choice and route.model.family != family:
            notices.append(f"No {family.title()} is served here, so the default is {title}.")
        if route.is_our_choice and not self.platform.is_current(route.model):
            notices.append(f"{title} is past its retirement, but the account lists nothing newer that fits.")
        return replace(route, notices=tuple(notices))

    def _named(self, name: str) -> Route:
        platform, profile, geo = self.platform, self.profile, self.geo
        model = catalog.by_name(name) or next((each for each in self._listed if each.name == name), None)
        if model is None:
            mapped = (catalog.by_name(key) for key, model_id in profile.model_ids.items() if model_id == name)
            hidden = self.declared.get(name) or next(mapped, None) or catalog.identify(name) or Model(name)
            return platform.route(profile, hidden, name, geo)
        described = self.declared.get(model.name, model)
        if own_id := profile.model_ids.get(model.name):
            return platform.route(profile, described, own_id, geo)
        if platform.has_deployments:
            return platform.route(profile, self.declared.get(name, described), name, geo)
        route = platform.look_up(profile, described, geo, self.account)
        if (
            name != model.name and route.model_id == model.name
        ):  # a dated name stays dated where names are IDs
            return platform.route(profile, route.model, name, geo)
        return route

    @property
    def _listed(self) -> list[Model]:
        return self.account.models if self.platform.differs_by_account else []

    def _newest(self, families: tuple[str, ...]) -> Route:
        refused: list[Route] = []
        problems: list[UsageError] = []
        for model in self._candidates(families):
            try:
                route = self._named(model.name)
            except UsageError as error:
                problems.append(error)
                continue
            if not route.is_our_choice or route.model_id not in self.account.refused:
                return route
            refused.append(route)
        if refused:
            return refused[0]
        raise problems[0]

    def _candidates(self, families: tuple[str, ...]) -> list[Model]:
        """The profile's own, then the catalog's, since of those the limits and prices are known."""
        listed = self._listed
        uncatalogued = sorted((m for m in listed if not m.known), key=lambda m: m.version, reverse=True)
        every = (*catalog.models().values(), *uncatalogued)
        members = [model for family in families for model in every if model.family == family]
        own = [m for m in members if m.name in self.profile.model_ids and m.family == families[0]]
        served = [model for model in members if model in listed]
        guessed = [model for model in members if self.platform.is_current(model)]
        return sorted(own, key=self.platform.is_retired) + sorted(
            served or guessed, key=lambda model: not self.platform.is_current(model)
        )
