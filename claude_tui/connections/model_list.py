"""The models of one connection: the catalog, the user's own, and the platform's live list."""

import datetime
from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.connections import model_discovery
from claude_tui.connections.resolve_settings import ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError


class ModelChoice(NamedTuple):
    name: str  # what to give as --model
    model: Model
    model_id: str | None  # what is sent
    premium: float
    listed: bool | None  # in the platform's live list; None if there is no list to go by
    retires: datetime.date | None
    retired: bool
    unusable: str | None  # the reason

    @property
    def price(self) -> str:
        """Dollars per million tokens, in and out."""
        if self.model.prices is None:
            return "unknown"
        return " / ".join(f"{price * self.premium:.4g}" for price in self.model.prices[:2])

    @property
    def note(self) -> str:
        if self.unusable:
            return self.unusable
        if self.retired:
            return f"retired {self.retires or ''}".strip()
        notes = ["not listed for this account"] if self.listed is False else []
        return "; ".join(notes + ([f"retires {self.retires}"] if self.retires else []))


async def refresh(connections: Connections, resolved: ResolvedSettings) -> None:
    """Fetch the platform's list and keep it. It overrules the refusals that were remembered."""
    profile = resolved.profile
    listed = await model_discovery.fetch_list(connections, profile)
    await connections.accounts.keep_list(profile, listed)
    if listed:
        await connections.accounts.update(profile, lambda account: replace(account, refused=frozenset()))


def offers(connections: Connections, resolved: ResolvedSettings) -> list[ModelChoice]:
    """Blocks."""
    platform = connections.platform(resolved.profile)
    account = connections.accounts.of(resolved.profile)
    live = account.listed
    by_id = {entry["id"]: entry for entry in live}
    by_name = {model.name: entry for entry in live if (model := catalog.identify(entry["id"]))}
    unknown = [model_id for model_id in by_id if not catalog.identify(model_id)]
    names = dict.fromkeys([*connections.settings.models, *catalog.models(), *unknown, *account.learnt])
    found = []
    for name in names:
        model, model_id, premium, unusable = catalog.by_name(name) or Model(name), None, 1.0, None
        try:
            route = connections.route(resolved.profile, name, resolved.options.geo)
            model, model_id, premium = route.model, route.model_id, route.premium
        except UsageError as error:
            unusable = error.message
        entry = by_id.get(name) or by_name.get(model.name)
        listed = entry is not None if live and platform.lists_entitlements else None
        listed = False if model_id in account.refused else listed
        retired = platform.is_retired(model) if entry is None else entry.get("lifecycle") == "retired"
        retires = _day((entry or {}).get("retires_at")) or platform.retired_on(model)
        found.append(ModelChoice(name, model, model_id, premium, listed, retires, retired, unusable))
    return found


def _day(moment: object) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(str(moment)[:10])
    except ValueError:
        return None
