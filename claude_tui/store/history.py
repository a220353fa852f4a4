"""The store as one run holds it: opened at first use, and kept off the event loop."""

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
from claude_tui.store.database import DamagedDatabaseError, set_aside
from claude_tui.store.sessions import Store
from claude_tui.threads import in_thread

T = TypeVar("T")
_QUICK_SECONDS = 0.003


def open_store(paths: Paths) -> Store:
    """Blocks."""
    return Store(paths.database, profile_restrictions(paths))


class History:
    def __init__(self, paths: Paths, on_damage: Callable[[Path], None] | None = None) -> None:
        """With `on_damage`, a damaged file is set aside and another started. It is told the new name."""
        self._paths = paths
        self._on_damage = on_damage
        self._store: Store | None = None
        self._opening = threading.Lock()
        self._writer = ThreadPoolExecutor(1, "store")
        self._latest: Future[Any] = Future()
        self.may_write_in_place = False  # where no screen depends on the event loop
        self._is_quick = False  # the latest write was
        self.on_written: Callable[[], None] = lambda: None

    def open(self) -> Store:
        """Blocks."""
        with self._opening:
            try:
                self._store = self._store or open_store(self._paths)
            except DamagedDatabaseError:
                if not self._on_damage:
                    raise
                self._on_damage(set_aside(self._paths.database))
                self._store = open_store(self._paths)
            return self._store

    def look(self, query: Callable[[Store], T], otherwise: T) -> T:
        """Blocks. Creating the database is slow, so where there is none yet, looking does not make one."""
        return query(self.open()) if self._store or self._paths.database.exists() else otherwise

    async def read(self, query: Callable[[Store], T]) -> T:
        return await in_thread(lambda: query(self.open()))

    async def write(self, change: Callable[[Store], T], *, is_one_of_many: bool = False) -> T:
        """After the writes that came before it. Cancelling does not stop it.

        One of many may be made in place if the disk is quick and free, since handing it to another thread
        costs more than it does. It must then be all or nothing, as it may be tried twice.
        """

        def timed() -> T:
            began, result = time.monotonic(), change(self.open())
            self._is_quick = time.monotonic() - began < _QUICK_SECONDS
            return result

        if is_one_of_many and self.may_write_in_place and self._is_quick and self._latest.done():
            with suppress(StoreError), self.open().without_waiting():
                result = timed()
                self.on_written()
                return result
        self._latest = written = self._writer.submit(timed)
        result = await asyncio.shield(asyncio.wrap_future(written))
        self.on_written()
        return result

    def write_later(self, change: Callable[[Store], object]) -> None:
        """For what can be had again. Nobody waits for it, or hears if it fails."""
        self._latest = self._writer.submit(lambda: change(self.open()))

    def stop_waiting_for_locks(self) -> None:
        """From the next write on."""
        if store := self._store:
            self._writer.submit(store.rows, "PRAGMA busy_timeout = 0")

    def close(self) -> None:
        """Finish the writes that are queued, then let go of the file."""
        self._writer.shutdown()
        if self._store:
            self._store.close()
