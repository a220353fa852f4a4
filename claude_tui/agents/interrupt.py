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
        """Record that the user wants to interrupt the agent's current turn (its work on one prompt).

        If `next_turn_too` is true, the following turn will be interrupted as well.
        """
        self.is_requested = True
        self._includes_next_turn = next_turn_too
        self.settled.clear()

    def clear(self) -> None:
        """Forget that the user asked to interrupt the agent."""
        self.is_requested = False
        self._sent_in_turn = None

    async def send_if_pending(self, handler: AgentRequestHandler, *, is_sending: bool) -> None:
        """If the user has requested an interrupt and the agent is running, send the interrupt.

        The agent's state is read from the session's event log, so update that log before calling this.

        `is_sending` means that a prompt is being sent. That prompt may still make the agent run. So in that
        case the interrupt stays pending, even if the agent is idle.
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
