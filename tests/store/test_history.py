import asyncio
import sqlite3
import threading
from contextlib import closing

import pytest

from claude_tui.config.paths import Paths
from claude_tui.store.history import History

pytestmark = pytest.mark.anyio


async def test_a_write_in_place_gives_way_to_a_lock_and_is_not_lost(monkeypatch):
    def add(store):
        with store.transaction() as connection:
            connection.execute("INSERT INTO blobs VALUES (hex(randomblob(8)), '')")
        return threading.current_thread()

    monkeypatch.setattr("claude_tui.store.history._QUICK_SECONDS", 60)
    with closing(History(Paths.find())) as history:
        history.may_write_on_event_loop = True
        await history.write(add)
        assert await history.write(add, is_one_of_many=True) is threading.current_thread()
        with closing(sqlite3.connect(Paths.find().database)) as other:
            other.execute("BEGIN IMMEDIATE")
            asyncio.get_running_loop().call_soon(other.rollback)
            assert await history.write(add, is_one_of_many=True) is not threading.current_thread()
            assert other.execute("SELECT count(*) FROM blobs").fetchone() == (3,)
