"""Caches what is known about each account's models, so that later runs need not ask the server again."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from claude_tui.config.fields import Profile
from claude_tui.errors import StoreError
from claude_tui.json_values import Json
from claude_tui.platforms.account_models import NO_ACCOUNT_MODELS, AccountModels
from claude_tui.store import Store
from claude_tui.store.history import History
from claude_tui.text import sha256_hex
from claude_tui.threads import in_thread


def account_key_for(profile: Profile) -> str:
    """Return a short hash that identifies the account and endpoint that a profile connects to.

    The hash labels things that belong to one account, such as uploaded files and model lists.
    """
    parts = (profile.platform, profile.name, profile.region, profile.workspace, profile.project)
    return sha256_hex(repr((*parts, profile.resource, profile.base_url, profile.aws_profile)).encode())[:12]


class AccountCache:
    """A thread-safe cache of each account's models, held in memory and saved in the database."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._accounts: dict[str, AccountModels] = {}
        self._lock = threading.RLock()

    def get(self, profile: Profile) -> AccountModels:
        """Return what is known about the models of the profile's account.

        This may read the database, so call it off the event loop.
        """
        key = account_key_for(profile)
        with self._lock:
            if key not in self._accounts:
                with suppress(StoreError):
                    self._accounts[key] = self._history.read_if_exists(
                        lambda store: _load_account(store, key), NO_ACCOUNT_MODELS
                    )
            return self._accounts.get(key, NO_ACCOUNT_MODELS)

    async def update(self, profile: Profile, change: Callable[[AccountModels], AccountModels]) -> None:
        """Apply `change` to the cached information about the profile's account.

        The update holds a lock, because parallel requests may update the same account at once. The database
        is written in the background, so no request waits for it. If the write fails, the app fetches the
        information from the server again the next time it is started.
        """

        def apply() -> None:
            with self._lock:
                before = self.get(profile)
                key = account_key_for(profile)
                after = change(before)
                if after != before:
                    self._accounts[key] = after
                    self._history.write_later(lambda store: _save_account(store, key, after))

        await in_thread(apply)

    async def save_model_list(self, profile: Profile, model_list: tuple[Json, ...]) -> None:
        """Save the list of models that the profile's account returned."""
        await self.update(
            profile, lambda account: replace(account, entries=model_list, was_list_requested=True)
        )


def _load_account(store: Store, key: str) -> AccountModels:
    """Load what is known about an account's models from the database.

    `key` identifies the account, and comes from `account_key_for`.
    """
    model_list = store.get_state(f"models:{key}")
    saved = store.get_state(f"account:{key}") or {}
    rejected_ids = frozenset(saved.get("refused", ()))
    learned_models = saved.get("learnt", {})
    return AccountModels(tuple(model_list or ()), model_list is not None, rejected_ids, learned_models)


def _save_account(store: Store, key: str, account: AccountModels) -> None:
    """Save what is known about an account's models to the database.

    `key` identifies the account, and comes from `account_key_for`.
    """
    with store.transaction():
        store.set_state(f"models:{key}", list(account.entries) if account.was_list_requested else None)
        store.set_state(
            f"account:{key}", {"refused": sorted(account.rejected_ids), "learnt": dict(account.names_by_id)}
        )
