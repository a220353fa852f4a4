"""How many requests run at once: half as many when the platform pushes back, then slowly more again."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

_CALM_SUCCESSES = 5  # for each request at once, before one more is tried


class Throttle:
    def __init__(self, most: int) -> None:
        self.most = self.limit = most
        self._running = self._successes = 0
        self._halved_at = self._paused_until = 0.0
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def place(self) -> AsyncIterator[None]:
        while (pause := self._paused_until - time.monotonic()) > 0 or self._running >= self.limit:
            self._freed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(pause if pause > 0 else None):
                    await self._freed.wait()
        self._running += 1
        try:
            yield
        finally:
            self._running -= 1
            self._freed.set()

    def push_back(self, sent_at: float, seconds: float) -> None:
        """Requests that went out together are refused together, and count as one refusal."""
        now = time.monotonic()
        self._paused_until, self._successes = max(self._paused_until, now + seconds), 0
        if sent_at >= self._halved_at:
            self.limit, self._halved_at = max(1, self.limit // 2), now

    def succeed(self) -> None:
        self._successes += 1
        if self.limit < self.most and self._successes >= self.limit * _CALM_SUCCESSES:
            self.limit, self._successes = self.limit + 1, 0

    def open_wide(self) -> None:
        """So that those who wait can see that the run has stopped."""
        self.limit, self._paused_until = self.most, 0.0
        self._freed.set()
