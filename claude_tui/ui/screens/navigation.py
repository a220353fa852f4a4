"""Switching between conversations, and between the chat screen and the comparison screen."""

import time
from collections.abc import Awaitable, Callable

from textual.app import App

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.ui.screens.chat_screen import ChatScreen
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.window_state import WindowState


class Navigation:
    """Switches the app from one conversation to another.

    It also picks the right screen: the chat screen, or the screen that compares models side by side.
    """

    def __init__(self, app: App[None], window: WindowState, chat: ChatScreen) -> None:
        self.app = app
        self.window = window
        self.chat_screen = chat
        self.switches_in_progress = 0
        self.switched_at = 0.0

    @property
    def current_screen(self) -> ConversationScreen:
        """The current chat screen or comparison screen, even if a dialog covers it."""
        for screen in reversed(self.app.screen_stack):
            if isinstance(screen, ConversationScreen):
                return screen
        return self.chat_screen

    def save_draft(self) -> None:
        """Save the unsent text and attachments of the input box. Call this when the program exits."""
        # Until the screen has opened, the saved draft has not been loaded into the input box.
        if self.chat_screen.opened.is_set():
            self.current_screen.conversation.save_draft(self.current_screen.composer.draft)

    async def show_new_chat(
        self, core: Core | None = None, prepared: Conversation | None = None, *, is_temporary: bool = False
    ) -> None:
        """Switch to a new, empty chat.

        Pass `prepared` to show a chat that you have already created. Pass `core` to create the chat with
        settings and connections that differ from the app's, as demo mode does.
        """
        await self._switch(lambda: self.window.chats.new(core, prepared, is_temporary=is_temporary))

    async def show_session(self, session_id: str, at_message: str | None = None) -> None:
        """Switch to the saved chat with the ID `session_id`.

        A chat can have several branches, because each edit or retry starts a new one. If `at_message` is
        given, show the branch that contains the message with that ID.
        """
        await self._switch(lambda: self.window.chats.get(session_id, at_message))

    async def reopen_current_session(self) -> None:
        """Reopen the current session, so that it is shown on the correct screen.

        Call this after a side-by-side comparison of models has started or ended, because a comparison has its
        own screen.
        """
        await self.show_session(self.current_screen.conversation.session.id)

    async def _switch(self, open_conversation: Callable[[], Awaitable[Conversation]]) -> None:
        """Save what is in the input box, then show the conversation that `open_conversation` returns.

        The switch does not wait for database writes, so a locked database does not delay it.
        """
        old_screen = self.current_screen
        self.switches_in_progress += 1
        self.switched_at = time.monotonic()
        try:
            if old_screen.sender.queued is not None:
                old_screen.sender.set_queued(None)
                self.app.notify(
                    "Your queued prompt was not sent. It is kept as a draft in the chat you left."
                )
            await old_screen.sender.wait_until_sent()
            old_screen.save_draft()
            conversation = await open_conversation()
            if conversation is not old_screen.conversation:
                self.window.notices.clear_problems()
                if (
                    not old_screen.conversation.saving
                    and not old_screen.conversation.is_stored
                    and old_screen.conversation.branch()
                ):
                    self.app.notify("The temporary chat was closed, and nothing of it was saved.")
            await self.chat_screen.open(conversation, before_switch=old_screen.save_draft)
            self.window.chats.set_current(conversation)
        finally:
            self.switches_in_progress -= 1
        while self.current_screen is not self.chat_screen:
            await self.app.screen.dismiss()  # Any dialog over the comparison closes with the result None.
        # Events that arrived meanwhile went to the screen that was just closed.
        self.chat_screen.show_branches()
        self.chat_screen.composer.prompt.focus()
        await conversation.responder.catch_up()
        if conversation.comparison:
            from claude_tui.ui.screens.compare_screen import CompareScreen

            await self.app.push_screen(CompareScreen(self.window, conversation, conversation.comparison))
