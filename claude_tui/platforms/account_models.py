"""What one account has told us of its models. It beats what the catalog guesses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.json_values import Json


class ModelNotOfferedError(UsageError):
    """By the catalog or by an old list. The account may know better."""

    profile: Profile | None = None  # the connection to ask


@dataclass(frozen=True)
class AccountModels:
    listed: tuple[Json, ...] = ()  # empty if it gave no list
    was_asked: bool = False
    refused: frozenset[str] = frozenset()  # IDs that it did not know
    learnt: Mapping[str, str] = field(default_factory=dict)  # the model that a reply named, by the ID sent

    @cached_property
    def _ids_by_name(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for entry in self.listed:
            if name := catalog.name_in(entry["id"]):
                found.setdefault(name, []).append(entry["id"])
        return found

    def ids_of(self, model: Model) -> list[str]:
        return self._ids_by_name.get(model.name, [])

    @property
    def models(self) -> list[Model]:
        """Those that it lists, whether or not the catalog has them."""
        return [catalog.models().get(name) or Model(name) for name in self._ids_by_name]

    def model_behind(self, model_id: str) -> Model | None:
        """For an ID that the catalog lacks."""
        entry = next((entry for entry in self.listed if entry["id"] == model_id), None)
        return (entry and (catalog.identify(entry.get("model", "")) or catalog.from_listing(entry))) or None


UNASKED = AccountModels()
