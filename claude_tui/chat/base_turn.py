"""The life cycle shared by a model's turn and a Managed Agent's turn: start, work, save and end."""

import asyncio
import time
from abc import ABC, abstractmethod
from contextlib import suppress

from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError
from claude_tui.model.message import Message
from claude_tui.model.session import Thread

CHECKPOINT_SECONDS = 0.7  # This leaves time for the write, so that at most one second of a reply is unsaved.


class BaseTurn(ABC):
    """Base class for a turn: the work of answering one prompt, which runs as an asyncio task.

    It implements the `ActiveTurn` protocol. A failure is not raised, but stored in `error`.
    """

    def __init__(self, conversation: Conversation, thread: Thread) -> None:
        self.conversation = conversation
        self.thread = thread
        self.started_at = time.monotonic()
        self.is_ending = False
        self.error: AppError | None = None
        conversation.turns.append(self)

    @property
    @abstractmethod
    def stopped(self) -> bool: ...

    @property
    @abstractmethod
    def target(self) -> Target | None: ...

    @property
    @abstractmethod
    def replies(self) -> list[Message]: ...

    @property
    @abstractmethod
    def activity(self) -> str: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    async def _work(self) -> None:
        """Get the model's replies to the prompt. This method may raise `AppError`, and may be cancelled."""

    @abstractmethod
    def _clean_up(self) -> None:
        """Finish any incomplete replies, for example by marking them as stopped or failed.

        This runs after `_work`, even if `_work` failed or was cancelled. The chat is saved right afterwards.
        """

    def _ended_without_result(self) -> bool:
        """Return True if the user should not be notified that this turn has ended.

        By default, return True if the user stopped the turn.
        """
        return self.stopped

    def detach(self) -> None:
        """Cancel this turn's asyncio task, so that no more of the model's reply is received.

        If the task is already ending, do nothing.
        """

        def cancel() -> None:
            if not self.is_ending:
                self._task.cancel()

        # A task that is cancelled before its first step never runs its `finally`, so let it start first.
        asyncio.get_running_loop().call_soon(cancel)

    async def finished(self) -> None:
        """Wait until the turn has ended and is saved.

        This raises only if there is a bug. Cancelling the wait does not stop the turn.
        """
        await asyncio.shield(self._task)

    def _start(self) -> None:
        self._task = asyncio.create_task(self._run())
        self.conversation.emit(events.TurnStarted(self.thread))

    async def _run(self) -> None:
        try:
            with suppress(asyncio.CancelledError):
                await self._work()
        except AppError as error:
            self.error = error
        finally:
            self.is_ending = True
            try:
                self._clean_up()
            finally:
                with suppress(asyncio.CancelledError):
                    await self.conversation.save()
                seconds = time.monotonic() - self.started_at
                ended = events.TurnEnded(self.thread, self.error, self._ended_without_result(), seconds)
                self.conversation.end_turn(self, ended)
