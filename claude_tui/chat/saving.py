"""Saving a turn's messages as they come. A failure is reported once, and the turn goes on."""

import asyncio
import time
from collections.abc import Callable

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.listener import Listener
from claude_tui.chat.reply import Reply
from claude_tui.errors import StoreProblem
from claude_tui.sessions.messages import Message
from claude_tui.store.rows import HEARTBEAT_SECONDS

CHECKPOINT_SECONDS = 0.7  # leaves time for the write, so that at most a second of reply is ever unsaved


class Saver:
    def __init__(self, conversation: Conversation, listener: Listener) -> None:
        self._conversation = conversation
        self._listener = listener
        self.problem: StoreProblem | None = None  # of the latest attempt

    async def save(self, message: Message) -> None:
        try:
            await self._conversation.save(message)
            self.problem = None
        except StoreProblem as problem:
            if self.problem is None:
                self._listener.save_failed(problem)
            self.problem = problem

    async def keep_saving(self, current: Callable[[], Reply | None]) -> None:
        """Until it is cancelled."""
        saved_at = -float("inf")
        while True:
            now, reply = time.monotonic(), current()
            if reply and reply.message.status == "streaming":
                has_news = saved_at < reply.heard_at <= now
                if has_news or now - saved_at > HEARTBEAT_SECONDS:
                    saved_at = now
                    reply.price()
                    await self.save(reply.message)
            await asyncio.sleep(max(0.05, now + CHECKPOINT_SECONDS - time.monotonic()))
