"""Reading a session into its log: the history, then the stream, and both again whenever that breaks."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from claude_tui.agents.api import agent_sessions
from claude_tui.agents.mirror import link_of, log_of, update_link
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import Json
from claude_tui.platforms.service_client import ServiceClient

PAUSES = (0.05, 0.5, 1, 2, 4, 8, *[15] * 20)  # between tries that bring nothing
_STEADY_SECONDS = 30
_LOOK_AT_THE_SESSION_SECONDS = 20


class EventReader:
    def __init__(
        self, conversation: Conversation, service: ServiceClient, on_news: Callable[[], None]
    ) -> None:
        self.has_caught_up = False  # once
        self.is_connected = False
        self.is_amid_the_history = False  # so what the log says now may be long past
        self._conversation, self._service, self._on_news = conversation, service, on_news
        self._log = log_of(conversation)
        self._failures = 0

    async def keep_reading(self) -> None:
        """Returns only if the session has ended."""
        if await self._has_ended():
            return
        with_deltas = self._conversation.run_mode.is_watched
        while True:
            error = RequestError("The session's stream keeps ending.")
            try:
                await agent_sessions.stream(
                    self._service, self._log.session_id, self._listen, with_deltas=with_deltas
                )
            except RequestError as failure:
                if not self.has_caught_up or not (failure.retryable or failure.status is None):
                    if failure.status and await self._has_ended():
                        return
                    raise
                error = failure
            if self._failures == len(PAUSES):
                raise error
            self._failures += 1
            await asyncio.sleep(PAUSES[self._failures - 1])

    async def keep_looking(self) -> None:
        """The log has the cost only at each pause, and may not show that the session was archived."""
        while True:
            await asyncio.sleep(_LOOK_AT_THE_SESSION_SECONDS)
            with suppress(AppError):
                await self._has_ended()

    async def _has_ended(self) -> bool:
        """If so, the log is complete."""
        session = await agent_sessions.about(self._service, self._log.session_id)
        cost = max(session.cost_cents or 0, link_of(self._conversation).cost_cents or 0)
        update_link(self._conversation, budget_cents=session.budget_cents, cost_cents=cost)
        if session.status == "terminated":
            await self._read_the_history()
            self._log.end_for_good()
        return session.status == "terminated"

    async def _read_the_history(self) -> None:
        log, self.is_amid_the_history = self._log, True
        log.lose_the_stream()
        async for page in agent_sessions.history(self._service, log.session_id, log.read_until):
            for event in page:
                log.apply(event)
        self.has_caught_up, self.is_amid_the_history = True, False
        self._on_news()

    async def _listen(self, stream: AsyncIterator[Json]) -> None:
        opened_at = time.monotonic()
        try:
            await self._read_the_history()
            self.is_connected = True
            async for event in stream:
                self._log.apply(event)
                self._failures = 0
                self._on_news()
        finally:
            self.is_connected = False
            if time.monotonic() > opened_at + _STEADY_SECONDS:
                self._failures = 0
