"""Lists the models of one connection, from the catalog, the user's settings and the platform's own list."""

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
    """A model that the user can choose on a connection, with its price and availability."""

    name: str  # The value to pass as --model.
    model: Model
    model_id: str | None  # The ID that is sent in requests.
    price_factor: float  # The factor by which the list price is multiplied.
    is_listed: bool | None  # Whether the platform's own list has the model. None if there is no usable list.
    retires_on: datetime.date | None
    is_retired: bool
    unusable_reason: str | None  # Why the model cannot be used. None if it can.

    @property
    def price(self) -> str:
        """The input and output prices as text, in dollars per million tokens."""
        if self.model.prices is None:
            return "unknown"
        return " / ".join(f"{price * self.price_factor:.4g}" for price in self.model.prices[:2])

    @property
    def note(self) -> str:
        """A short warning about the model, such as "retired" or "not listed for this account", or else ""."""
        if self.unusable_reason:
            return self.unusable_reason
        if self.is_retired:
            return f"retired {self.retires_on or ''}".strip()
        notes = []
        if self.is_listed is False:
            notes.append("not listed for this account")
        if self.retires_on:
            notes.append(f"retires {self.retires_on}")
        return "; ".join(notes)


async def refresh(connections: Connections, resolved: ResolvedSettings) -> None:
    """Fetch the platform's model list and cache it.

    The app remembers which model IDs the platform has rejected for this account. If the new list is not
    empty, those rejections are forgotten.
    """
    profile = resolved.profile
    entries = await model_discovery.fetch_model_list(connections, profile)
    await connections.accounts.save_model_list(profile, entries)
    if entries:
        await connections.accounts.update(profile, lambda account: replace(account, rejected_ids=frozenset()))


def list_model_choices(connections: Connections, resolved: ResolvedSettings) -> list[ModelChoice]:
    """Return the models that the user can choose from on a connection.

    A model that cannot be used on this connection is included too, with the reason. This uses the cached
    model list and may read the database, so call it off the event loop.
    """
    platform = connections.platform(resolved.profile)
    account = connections.accounts.get(resolved.profile)
    entries = account.entries
    by_id = {entry["id"]: entry for entry in entries}
    by_name = {model.name: entry for entry in entries if (model := catalog.find_by_id(entry["id"]))}
    unknown_ids = [model_id for model_id in by_id if not catalog.find_by_id(model_id)]
    names = dict.fromkeys(
        [*connections.settings.models, *catalog.all_models(), *unknown_ids, *account.names_by_id]
    )
    choices = []
    for name in names:
        model = catalog.find_by_name(name) or Model(name)
        model_id = unusable = None
        premium = 1.0
        try:
            route = connections.route(resolved.profile, name, resolved.options.geo)
            model, model_id, premium = route.model, route.model_id, route.price_factor
        except UsageError as error:
            unusable = error.message
        entry = by_id.get(name) or by_name.get(model.name)
        is_listed = None
        if model_id in account.rejected_ids:
            is_listed = False
        elif entries and platform.lists_usable_models:
            is_listed = entry is not None
        retired = platform.is_retired(model) if entry is None else entry.get("lifecycle") == "retired"
        retires = _parse_date((entry or {}).get("retires_at")) or platform.retirement_date(model)
        choices.append(ModelChoice(name, model, model_id, premium, is_listed, retires, retired, unusable))
    return choices


def _parse_date(timestamp: object) -> datetime.date | None:
    """Return the date at the start of an ISO timestamp, or None if the value is not one."""
    try:
        return datetime.date.fromisoformat(str(timestamp)[:10])
    except ValueError:
        return None
