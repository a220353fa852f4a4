"""Tracks the user's request to interrupt an agent, from the key press until the agent's turn has ended."""

import asyncio

from claude_tui.agents.approvals import AgentRequestHandler
from claude_tui.agents.event_log import EventLog


class InterruptState:
    """Records whether the user wants to interrupt the agent, and whether the interrupt has been sent."""

    def __init__(self, log: EventLog) -> None:
        self.is_requested = False
        self.settled = asyncio.Event()  # This event is set while no interrupt is waiting to be sent.
        self.settled.set()
        self._log = log
        self._sent_in_turn: int | None = None
        self._includes_next_turn = False

    def request(self, *, next_turn_too: bool) -> None:
        """Request an interrupt of the current turn, and also of the following turn if `next_turn_too`."""
        self.is_requested = True
        self._includes_next_turn = next_turn_too
        self.settled.clear()

    def clear(self) -> None:
        """Clear the request to interrupt."""
        self.is_requested = False
        self._sent_in_turn = None

    async def send_if_pending(self, handler: AgentRequestHandler, *, is_sending: bool) -> None:
        """Send the requested interrupt if the agent is running. The event log must be up to date.

        `is_sending` means that a prompt is being sent. That prompt may still start a turn, so the request
        stays pending even if the agent is idle.
        """
        log = self._log
        is_in_later_turn = self._sent_in_turn not in (None, log.turns_ended) and log.is_in_turn
        if is_in_later_turn and self.settled.is_set():
            self.clear()
            if self._includes_next_turn:
                self.request(next_turn_too=False)
        if self.settled.is_set() or (log.is_idle and is_sending):
            return
        if not log.is_idle:
            self._sent_in_turn = log.turns_ended
            await handler.interrupt()
        self.settled.set()
