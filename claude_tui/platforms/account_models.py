"""What an account has reported about its models. These facts override the guesses in the catalog."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from claude_tui import catalog
from claude_tui.catalog import Model
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.json_values import Json


class ModelNotOfferedError(UsageError):
    """Raised when the requested model is not in the app's list of available models.

    That list is built in or cached, so it can be out of date. Fetching the account's current list may help.
    """

    profile: Profile | None = None  # The connection to fetch a fresh model list from.


@dataclass(frozen=True)
class AccountModels:
    """What the app knows about the models that one account can use.

    This comes from the account's model list and from earlier requests, such as one whose model ID the server
    rejected.
    """

    entries: tuple[Json, ...] = ()  # The entries of the model list. Empty if the account gave no list.
    was_list_requested: bool = False  # Whether the model list has been requested.
    rejected_ids: frozenset[str] = frozenset()  # The model IDs that the server did not recognize.
    # Maps a model ID that was sent to the model name that the reply reported.
    names_by_id: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _ids_by_name(self) -> dict[str, list[str]]:
        ids_by_name: dict[str, list[str]] = {}
        for entry in self.entries:
            if name := catalog.extract_model_name(entry["id"]):
                ids_by_name.setdefault(name, []).append(entry["id"])
        return ids_by_name

    def ids_of(self, model: Model) -> list[str]:
        """Return the IDs under which the account lists `model`."""
        return self._ids_by_name.get(model.name, [])

    @property
    def models(self) -> list[Model]:
        """The models that the account lists, including those that the program's built-in catalog lacks."""
        return [catalog.all_models().get(name) or Model(name) for name in self._ids_by_name]

    def find_model(self, model_id: str) -> Model | None:
        """Look up `model_id` in the account's model list. Return its model, or None if the ID is not listed.

        Use this for an ID that the program's built-in model catalog does not recognize.
        """
        entry = next((entry for entry in self.entries if entry["id"] == model_id), None)
        if not entry:
            return None
        return catalog.find_by_id(entry.get("model", "")) or catalog.from_listing(entry)


NO_ACCOUNT_MODELS = AccountModels()
