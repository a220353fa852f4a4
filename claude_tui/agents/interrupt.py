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
        """Record that the user wants to interrupt the agent. `send_if_pending` sends the interrupt later.

        If `next_turn_too` is true, the agent's work on the next prompt is interrupted as well.
        """
        self.is_requested = True
        self._includes_next_turn = next_turn_too
        self.settled.clear()

    def clear(self) -> None:
        """Forget that the user asked to interrupt the agent."""
        self.is_requested = False
        self._sent_in_turn = None

    async def send_if_pending(self, handler: AgentRequestHandler, *, is_sending: bool) -> None:
        """Interrupt the agent if the user has asked for that and the agent is not idle.

        Before calling this, add the agent's latest events to the `EventLog`, which tells whether it is idle.
        Pass `is_sending=True` while a prompt is being sent to the agent. The interrupt then stays pending
        even if the agent is idle, because the prompt may wake it.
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
