"""Keeping what each account has told us, so that later runs need not ask again."""

import threading
from contextlib import suppress

from claude_tui.config.fields import Profile
from claude_tui.errors import StoreProblem
from claude_tui.platforms.account import UNASKED, Account
from claude_tui.store import Store
from claude_tui.store.history import History
from claude_tui.text import digest


def account_of(profile: Profile) -> str:
    """A key for what belongs to one account and endpoint, such as uploaded files and model lists."""
    parts = (profile.platform, profile.name, profile.region, profile.workspace, profile.project)
    return digest(repr((*parts, profile.resource, profile.base_url, profile.aws_profile)).encode())[:12]


class Accounts:
    def __init__(self, history: History) -> None:
        self._history = history
        self._known: dict[str, Account] = {}
        self._lock = threading.Lock()

    def of(self, profile: Profile) -> Account:
        """Blocks."""
        key = account_of(profile)
        with self._lock:
            if key not in self._known:
                with suppress(StoreProblem):
                    self._known[key] = self._history.look(lambda store: _read(store, key), UNASKED)
            return self._known.get(key, UNASKED)

    def keep(self, profile: Profile, account: Account) -> None:
        """No request waits for the write, and if it fails the next run asks again."""
        key = account_of(profile)
        if self._known.get(key) != account:
            self._known[key] = account
            self._history.write_later(lambda store: _write(store, key, account))


def _read(store: Store, key: str) -> Account:
    listed, found = store.state(f"models:{key}"), store.state(f"account:{key}") or {}
    refused, learnt = frozenset(found.get("refused", ())), found.get("learnt", {})
    return Account(tuple(listed or ()), listed is not None, refused, learnt)


def _write(store: Store, key: str, account: Account) -> None:
    with store.transaction():
        store.set_state(f"models:{key}", list(account.listed) if account.was_asked else None)
        store.set_state(
            f"account:{key}", {"refused": sorted(account.refused), "learnt": dict(account.learnt)}
        )
