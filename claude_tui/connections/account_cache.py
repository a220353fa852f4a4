"""Keeping what each account has told us, so that later runs need not ask again."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from claude_tui.config.fields import Profile
from claude_tui.errors import StoreError
from claude_tui.json_values import Json
from claude_tui.platforms.account_models import UNASKED, AccountModels
from claude_tui.store import Store
from claude_tui.store.history import History
from claude_tui.text import digest
from claude_tui.threads import in_thread


def account_of(profile: Profile) -> str:
    """A key for what belongs to one account and endpoint, such as uploaded files and model lists."""
    parts = (profile.platform, profile.name, profile.region, profile.workspace, profile.project)
    return digest(repr((*parts, profile.resource, profile.base_url, profile.aws_profile)).encode())[:12]


class AccountCache:
    def __init__(self, history: History) -> None:
        self._history = history
        self._known: dict[str, AccountModels] = {}
        self._lock = threading.RLock()

    def of(self, profile: Profile) -> AccountModels:
        """Blocks."""
        key = account_of(profile)
        with self._lock:
            if key not in self._known:
                with suppress(StoreError):
                    self._known[key] = self._history.look(lambda store: _read(store, key), UNASKED)
            return self._known.get(key, UNASKED)

    async def update(self, profile: Profile, change: Callable[[AccountModels], AccountModels]) -> None:
        """Several panes may learn at once. No request waits for the write; if it fails, the next run asks."""

        def apply() -> None:
            with self._lock:
                before, key = self.of(profile), account_of(profile)
                if (after := change(before)) != before:
                    self._known[key] = after
                    self._history.write_later(lambda store: _write(store, key, after))

        await in_thread(apply)

    async def keep_list(self, profile: Profile, listed: tuple[Json, ...]) -> None:
        await self.update(profile, lambda account: replace(account, listed=listed, was_asked=True))


def _read(store: Store, key: str) -> AccountModels:
    listed, found = store.state(f"models:{key}"), store.state(f"account:{key}") or {}
    refused, learnt = frozenset(found.get("refused", ())), found.get("learnt", {})
    return AccountModels(tuple(listed or ()), listed is not None, refused, learnt)


def _write(store: Store, key: str, account: AccountModels) -> None:
    with store.transaction():
        store.set_state(f"models:{key}", list(account.listed) if account.was_asked else None)
        store.set_state(
            f"account:{key}", {"refused": sorted(account.refused), "learnt": dict(account.learnt)}
        )
