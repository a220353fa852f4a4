"""Gives async code access to the history database, opening it on first use and querying it on threads."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from claude_tui.config.paths import Paths
from claude_tui.errors import StoreError
from claude_tui.legacy.version_1_profiles import profile_restrictions
from claude_tui.store.database import DamagedDatabaseError, rename_damaged_database
from claude_tui.store.sessions import Store
from claude_tui.threads import in_thread

T = TypeVar("T")
_QUICK_SECONDS = 0.003


def open_store(paths: Paths) -> Store:
    """Open the history database, creating or migrating it if needed. Call this off the event loop."""
    return Store(paths.database, profile_restrictions(paths))


class History:
    """Opens the history database on first use, and runs reads and writes off the event loop.

    Writes run in order, on a single thread.
    """

    def __init__(self, paths: Paths, on_damage: Callable[[Path], None] | None = None) -> None:
        """Prepare to use the database in `paths`, without opening it yet.

        If `on_damage` is given, a damaged database is renamed and a new one is created. `on_damage` is then
        called with the damaged file's new path.
        """
        self._paths = paths
        self._on_damage = on_damage
        self._store: Store | None = None
        self._open_lock = threading.Lock()
        self._writer = ThreadPoolExecutor(1, "store")
        self._last_write: Future[Any] = Future()
        # Whether a write may run on the event loop. Set this only when no screen depends on the loop.
        self.may_write_on_event_loop = False
        self._was_last_write_quick = False
        self.on_written: Callable[[], None] = lambda: None

    def open(self) -> Store:
        """Return the database, opening it on first use. This can block, so call it off the event loop."""
        with self._open_lock:
            try:
                self._store = self._store or open_store(self._paths)
            except DamagedDatabaseError:
                if not self._on_damage:
                    raise
                self._on_damage(rename_damaged_database(self._paths.database))
                self._store = open_store(self._paths)
            return self._store

    def read_if_exists(self, query: Callable[[Store], T], default: T) -> T:
        """Return the result of `query`, or `default` if the database does not exist yet.

        Creating the database is slow, so this does not create one. This reads the database, so call it off
        the event loop.
        """
        if self._store or self._paths.database.exists():
            return query(self.open())
        return default

    async def read(self, query: Callable[[Store], T]) -> T:
        """Run `query` against the database on a thread, and return its result."""
        return await in_thread(lambda: query(self.open()))

    async def write(self, change: Callable[[Store], T], *, is_one_of_many: bool = False) -> T:
        """Run the database update `change(store)` on a background thread, and return its result.

        Updates run in the order in which they were requested. Canceling the caller does not stop the update.

        Pass `is_one_of_many=True` to speed up a long series of small updates. `change` may then be tried on
        the event loop first, and retried on the background thread if that fails. So a failed `change` must
        leave the database unchanged.
        """

        def write_and_time() -> T:
            started_at = time.monotonic()
            result = change(self.open())
            self._was_last_write_quick = time.monotonic() - started_at < _QUICK_SECONDS
            return result

        # If the disk is fast and idle, switching threads costs more than a small write.
        if (
            is_one_of_many
            and self.may_write_on_event_loop
            and self._was_last_write_quick
            and self._last_write.done()
        ):
            with suppress(StoreError), self.open().without_waiting_for_locks():
                result = write_and_time()
                self.on_written()
                return result
        self._last_write = future = self._writer.submit(write_and_time)
        result = await asyncio.shield(asyncio.wrap_future(future))
        self.on_written()
        return result

    def write_later(self, change: Callable[[Store], object]) -> None:
        """Queue the database update `change(store)` to run on a background thread, and return at once.

        A failure is not reported, so use this only for data that can be fetched again, such as a cache.
        """
        self._last_write = self._writer.submit(lambda: change(self.open()))

    def stop_waiting_for_locks(self) -> None:
        """Make later writes fail at once, instead of waiting, if another program has locked the database."""
        if store := self._store:
            self._writer.submit(store.rows, "PRAGMA busy_timeout = 0")

    def close(self) -> None:
        """Finish the queued writes, and then close the database."""
        self._writer.shutdown()
        if self._store:
            self._store.close()
