"""Resolves the model name that the user typed to the model ID that a connection accepts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.platforms.account_models import NO_ACCOUNT_MODELS, AccountModels, ModelNotOfferedError
from claude_tui.platforms.base import Platform, Route

LONG_CONTEXT_SUFFIX = "[1m]"  # Claude Code's suffix for a context window of a million tokens.
# The default model families. The later ones are fallbacks for an account that lacks the first.
_DEFAULT_FAMILIES = (catalog.DEFAULT_FAMILY, "opus", "haiku")


def find_route(
    platform: Platform,
    profile: Profile,
    typed: str | None,
    geo: str | None,
    declared: Mapping[str, Model],
    account: AccountModels = NO_ACCOUNT_MODELS,
) -> Route:
    """Turn the user's choice of model into a `Route`: the model ID to send, and where requests will run.

    `typed` is a model name, an ID, a family such as "opus", or None for the default model. `geo` is where
    requests must run, such as "eu". `declared` comes from the user's settings, and maps custom model IDs to
    models.
    """
    try:
        return _RouteFinder(platform, profile, geo, declared, account).route(typed)
    except ModelNotOfferedError as error:
        error.profile = profile
        raise


class _RouteFinder(NamedTuple):
    """Finds the ID that a platform expects for a model. It does the work of `find_route`."""

    platform: Platform
    profile: Profile
    geo: str | None
    declared: Mapping[str, Model]
    account: AccountModels

    def route(self, typed: str | None) -> Route:
        """Return a `Route` with the model ID to send for the user's choice of model.

        `typed` is a model name, an ID, a family such as "opus", or None for the default model.
        """
        name = typed or catalog.DEFAULT_FAMILY
        if name.endswith(LONG_CONTEXT_SUFFIX):
            return self.platform.with_long_context(self.route(name.removesuffix(LONG_CONTEXT_SUFFIX)))
        family = catalog.ALIASES.get(name.lower(), name.lower())
        if family not in catalog.FAMILIES or name in self.declared:
            return self._route_for_name(name)
        if configured_id := self.profile.model_ids.get(family):
            route = self._route_for_name(configured_id.removesuffix(LONG_CONTEXT_SUFFIX))
            if configured_id.endswith(LONG_CONTEXT_SUFFIX):
                return self.platform.with_long_context(route)
            return route
        if typed is None and self.platform.models_vary_by_account:
            route = self._route_for_newest(_DEFAULT_FAMILIES)
        else:
            route = self._route_for_newest((family,))
        notices = list(route.notices)
        title = route.model.title
        if route.is_auto_selected and route.model.family != family:
            notices.append(
                f"No {family.title()} model is available on this connection, so the default is {title}."
            )
        if route.is_auto_selected and not self.platform.is_current(route.model):
            notices.append(
                f"{title} is past its retirement date, but the account lists no suitable newer model."
            )
        return replace(route, notices=tuple(notices))

    def _route_for_name(self, name: str) -> Route:
        """Return a `Route` with the ID to send for one specific model.

        `name` is a model name or ID. It must not be a family such as "opus".
        """
        platform, profile, geo = self.platform, self.profile, self.geo
        model = catalog.find_by_name(name)
        if model is None:
            model = next((listed for listed in self._listed_models if listed.name == name), None)
        if model is None:
            mapped = (
                catalog.find_by_name(key) for key, model_id in profile.model_ids.items() if model_id == name
            )
            underlying = (
                self.declared.get(name) or next(mapped, None) or catalog.find_by_id(name) or Model(name)
            )
            return platform.build_route(profile, underlying, name, geo)
        described = self.declared.get(model.name, model)
        if configured_id := profile.model_ids.get(model.name):
            return platform.build_route(profile, described, configured_id, geo)
        if platform.has_deployments:
            return platform.build_route(profile, self.declared.get(name, described), name, geo)
        route = platform.route_by_name(profile, described, geo, self.account)
        # On platforms that use model names as IDs, keep the date that the user typed.
        if name != model.name and route.model_id == model.name:
            return platform.build_route(profile, route.model, name, geo)
        return route

    @property
    def _listed_models(self) -> list[Model]:
        return self.account.models if self.platform.models_vary_by_account else []

    def _route_for_newest(self, families: tuple[str, ...]) -> Route:
        """Return a `Route` with the ID to send for the newest available model in `families`.

        Raise `UsageError` if no model is available.
        """
        rejected: list[Route] = []
        errors: list[UsageError] = []
        for model in self._list_candidates(families):
            try:
                route = self._route_for_name(model.name)
            except UsageError as error:
                errors.append(error)
                continue
            # If the app picked this ID and the server has rejected it before, keep it only as a last resort.
            if not route.is_auto_selected or route.model_id not in self.account.rejected_ids:
                return route
            rejected.append(route)
        if rejected:
            return rejected[0]
        raise errors[0]

    def _list_candidates(self, families: tuple[str, ...]) -> list[Model]:
        """Return the models in the given `families`, such as "opus", with the preferred model first.

        A model of the first family is preferred if the user's `model_ids` setting gives an ID for it. Within
        a family, models in the app's built-in catalog are preferred, because their limits and prices are
        known.
        """
        listed = self._listed_models
        unknown = sorted(
            (model for model in listed if not model.known), key=lambda model: model.version, reverse=True
        )
        all_models = (*catalog.all_models().values(), *unknown)
        members = [model for family in families for model in all_models if model.family == family]
        configured = [
            model for model in members if model.name in self.profile.model_ids and model.family == families[0]
        ]
        served = [model for model in members if model in listed]
        current = [model for model in members if self.platform.is_current(model)]
        configured.sort(key=self.platform.is_retired)
        others = sorted(served or current, key=lambda model: not self.platform.is_current(model))
        return configured + others
