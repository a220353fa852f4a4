"""The user's wish to interrupt an agent, from the key until the turn that it was meant for has ended."""

import asyncio

from claude_tui.agents.approvals import AgentRequestHandler
from claude_tui.agents.event_log import EventLog


class InterruptState:
    def __init__(self, log: EventLog) -> None:
        self.is_wanted = False
        self.settled = asyncio.Event()  # no interrupt is still to be sent
        self.settled.set()
        self._log = log
        self._sent_in_turn: int | None = None
        self._is_for_the_next_turn_too = False

    def ask(self, *, next_turn_too: bool) -> None:
        self.is_wanted, self._is_for_the_next_turn_too = True, next_turn_too
        self.settled.clear()

    def forget(self) -> None:
        self.is_wanted, self._sent_in_turn = False, None

    async def keep_up(self, answering: AgentRequestHandler, *, is_sending: bool) -> None:
        """The log must be up to date. A prompt that is on its way may yet start something to interrupt."""
        log = self._log
        has_moved_on = self._sent_in_turn not in (None, log.turns_ended) and log.is_in_a_turn
        if has_moved_on and self.settled.is_set():
            self.forget()
            if self._is_for_the_next_turn_too:
                self.ask(next_turn_too=False)
        if self.settled.is_set() or (log.is_at_rest and is_sending):
            return
        if not log.is_at_rest:
            self._sent_in_turn = log.turns_ended
            await answering.interrupt()
        self.settled.set()
