"""Which conversation is on show, and on which screen."""

import time
from collections.abc import Awaitable, Callable

from textual.app import App

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.ui.screens.chat_screen import ChatScreen
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.window_state import WindowState


class Navigation:
    def __init__(self, app: App[None], window: WindowState, chat: ChatScreen) -> None:
        self.app = app
        self.window = window
        self.chat = chat
        self.switches_under_way = 0
        self.switched_at = 0.0

    @property
    def main(self) -> ConversationScreen:
        """The chat or comparison on show, whatever dialog lies over it."""
        return next(
            (s for s in reversed(self.app.screen_stack) if isinstance(s, ConversationScreen)), self.chat
        )

    def keep_draft(self) -> None:
        """As the program ends."""
        if self.chat.opened.is_set():  # before that, the prompt has not been given the saved draft
            self.main.conversation.keep_draft(self.main.composer.draft)

    async def show_new(self, core: Core | None = None, prepared: Conversation | None = None) -> None:
        await self._switch(lambda: self.window.chats.new(core, prepared))

    async def show_session(self, session_id: str, at_message: str | None = None) -> None:
        await self._switch(lambda: self.window.chats.get(session_id, at_message))

    async def show_again(self) -> None:
        """After a comparison has begun or ended."""
        await self.show_session(self.main.conversation.session.id)

    async def _switch(self, opened: Callable[[], Awaitable[Conversation]]) -> None:
        """It waits for no write, so a locked database does not hold it up."""
        leaving = self.main
        self.switches_under_way, self.switched_at = self.switches_under_way + 1, time.monotonic()
        try:
            if leaving.conversation.queued is not None:
                leaving.conversation.queue_prompt(None)
                self.app.notify("The prompt that was waiting is not sent. It stays in that chat's draft.")
            await leaving.finish_sending()
            leaving.keep_draft()
            conversation = await opened()
            await self.chat.open(conversation, just_before=leaving.keep_draft)
            self.window.chats.put_on_show(conversation)
        finally:
            self.switches_under_way -= 1
        while self.main is not self.chat:
            await self.app.screen.dismiss()  # a dialog over the comparison gets its answer, which is None
        self.chat.show_branches()  # what came meanwhile went to the screen that has gone
        self.chat.composer.prompt.focus()
        await conversation.responder.catch_up()
        if conversation.comparison:
            from claude_tui.ui.screens.compare_screen import CompareScreen

            await self.app.push_screen(CompareScreen(self.window, conversation, conversation.comparison))
