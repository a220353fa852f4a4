"""Reads the events of an agent's session: first the past events, then the live stream.

After a disconnection, the missed events are read and the stream is opened again.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from claude_tui.agents.api import agent_sessions
from claude_tui.agents.mirror import get_agent_link, get_event_log, update_link
from claude_tui.chat.conversation import Conversation
from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import Json
from claude_tui.platforms.service_client import ServiceClient

# The seconds to wait between reconnection attempts that deliver no event.
PAUSES = (0.05, 0.5, 1, 2, 4, 8, *[15] * 20)
_STABLE_CONNECTION_SECONDS = 30
_SESSION_POLL_SECONDS = 20


class EventReader:
    """Reads an agent's events from the server into the conversation's `EventLog`."""

    def __init__(
        self, conversation: Conversation, service: ServiceClient, on_update: Callable[[], None]
    ) -> None:
        self.has_caught_up = False  # True once the past events have been read in full at least once.
        self.is_connected = False
        # True while past events are being read, when the log's state may be far out of date.
        self.is_reading_history = False
        self._conversation, self._service, self._on_update = conversation, service, on_update
        self._log = get_event_log(conversation)
        self._failures = 0

    async def read_until_ended(self) -> None:
        """Read events until the session ends, and reconnect whenever the stream breaks.

        Raise `RequestError` if the first connection fails, if an error cannot be retried, or if too many
        attempts in a row deliver nothing.
        """
        if await self._check_if_ended():
            return
        with_deltas = self._conversation.run_mode.is_watched
        while True:
            error = RequestError("The session's event stream keeps disconnecting.")
            try:
                await agent_sessions.stream(
                    self._service, self._log.session_id, self._listen, with_deltas=with_deltas
                )
            except RequestError as failure:
                is_temporary = failure.retryable or failure.status is None
                if not self.has_caught_up or not is_temporary:
                    if failure.status and await self._check_if_ended():
                        return
                    raise
                error = failure
            if self._failures == len(PAUSES):
                raise error
            self._failures += 1
            await asyncio.sleep(PAUSES[self._failures - 1])

    async def poll_session(self) -> None:
        """Poll the session's cost and status until this task is cancelled.

        Polling is needed because the event stream reports the cost only when the agent pauses, and may not
        report that the session was archived.
        """
        while True:
            await asyncio.sleep(_SESSION_POLL_SECONDS)
            with suppress(AppError):
                await self._check_if_ended()

    async def _check_if_ended(self) -> bool:
        """Fetch the session, update the chat's cost and budget, and return whether the session has ended.

        If the session has ended, first read its remaining events, so that the local event log is complete.
        """
        session = await agent_sessions.get_session(self._service, self._log.session_id)
        cost = max(session.cost_cents or 0, get_agent_link(self._conversation).cost_cents or 0)
        update_link(self._conversation, budget_cents=session.budget_cents, cost_cents=cost)
        if session.status == "terminated":
            await self._read_history()
            self._log.mark_ended()
        return session.status == "terminated"

    async def _read_history(self) -> None:
        log = self._log
        self.is_reading_history = True
        log.mark_disconnected()
        async for page in agent_sessions.iter_event_pages(self._service, log.session_id, log.read_until):
            for event in page:
                log.apply(event)
        self.has_caught_up = True
        self.is_reading_history = False
        self._on_update()

    async def _listen(self, stream: AsyncIterator[Json]) -> None:
        opened_at = time.monotonic()
        try:
            await self._read_history()
            self.is_connected = True
            async for event in stream:
                self._log.apply(event)
                self._failures = 0
                self._on_update()
        finally:
            self.is_connected = False
            if time.monotonic() > opened_at + _STABLE_CONNECTION_SECONDS:
                self._failures = 0
