"""The base class for screens that have an input box for prompts."""

import time
from collections.abc import Callable, Iterable

from textual import events as textual_events
from textual.screen import Screen
from textual.timer import Timer

from claude_tui.chat import draft_attachments, mcp_prompts
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.chat.draft_sender import DraftSender, FullContextChoice, TypedPrompt
from claude_tui.chat.events import DraftAttachmentRead
from claude_tui.connections.targets import Target
from claude_tui.errors import StoreError
from claude_tui.store import Store
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Action, Scope
from claude_tui.ui.screens.suggestions import Suggestions
from claude_tui.ui.screens.window_state import ActionRequest, WindowState
from claude_tui.ui.widgets.composer import Composer
from claude_tui.ui.widgets.prompt import Prompt
from claude_tui.ui.workers import run_in_background

_DRAFT_SAVE_DELAY_SECONDS = 0.5
_SLOW_SEND_SECONDS = 0.5


class PromptScreen(Screen[None]):
    """A screen with an input box. It saves unsent text, runs slash commands and sends prompts."""

    AUTO_FOCUS = "#prompt"

    def __init__(self, window: WindowState, conversation: Conversation, scope: Scope) -> None:
        super().__init__()
        self.window = window
        self.conversation = conversation
        self.scope = scope
        self.suggestions = Suggestions(
            lambda: self.conversation,
            lambda: self.known_target,
            self.commands_by_usefulness,
        )
        self.composer = Composer(window.keymap, window.key_clock, self.suggestions, self._load_prompt_history)
        self.sender = DraftSender(conversation, self.ask_about_full_context)
        self._draft_timer: Timer | None = None

    @property
    def known_target(self) -> Target | None:
        """The model and connection that the status line shows, or None if they are not known."""
        return None

    @property
    def is_connected(self) -> bool:
        """False if no prompt can be sent, for example because the user has not signed in."""
        return True

    def commands_by_usefulness(self) -> list[Action]:
        """Return this screen's slash commands, starting with those that are most useful right now."""
        from claude_tui.chat.useful_actions import most_useful_actions

        useful = most_useful_actions(self.conversation, is_connected=self.is_connected)

        def position(action: Action) -> tuple[bool, int]:
            has_nothing_to_stop = action.id == "stop" and action.id not in useful
            goes_last = has_nothing_to_stop or bool(action.why_unsupported(self.conversation))
            rank = useful.index(action.id) if action.id in useful else len(useful)
            return goes_last, rank

        return sorted(self.window.keymap.available_commands(self.scope), key=position)

    async def ask_about_full_context(self) -> FullContextChoice:
        """Ask the user what to do with a prompt that probably does not fit in the context window."""
        return "send"

    def tick(self) -> None:
        """Redraw the parts of the screen that change with time, such as the seconds that a reply has run."""

    def on_unmount(self) -> None:
        self.suggestions.close()

    async def load_draft(
        self, conversation: Conversation, before_switch: Callable[[], None] = lambda: None
    ) -> None:
        """Switch this screen to `conversation`, and load its unsent text and attachments into the input box.

        `before_switch` is called immediately before the switch.
        """
        edited_id = conversation.draft.editing
        edited = None
        if edited_id and edited_id in conversation.tree:
            edited = conversation.tree[edited_id]
        sent_chips = []
        if edited:
            attachments = await conversation.load_attachments(edited)
            sent_chips = [
                DraftAttachment.from_sent_attachment(attachment, edited.text) for attachment in attachments
            ]
        # Do not `await` below: no key may be handled between switching the chat and loading its text.
        before_switch()
        draft = conversation.draft
        self.conversation = conversation
        self.sender = DraftSender(conversation, self.ask_about_full_context)
        self.composer.load(draft.text, [DraftAttachment(source) for source in draft.sources])
        if edited:
            sources = draft.edited_sources
            if sources is None:
                chips = sent_chips
            else:
                chips = [chip for chip in sent_chips if chip.source in sources]
                chips += [DraftAttachment(source) for source in sources if source.kind != "sent"]
            self.composer.edit(edited, draft.edited_text, chips)

    async def _load_prompt_history(self) -> list[str]:
        try:
            return await in_thread(
                lambda: self.conversation.core.history.read_if_exists(Store.recent_prompts, [])
            )
        except StoreError as error:
            self.notify(str(error), severity="error")
            return []

    def on_text_area_changed(self) -> None:
        if queued := self.sender.queued:
            # A queued prompt stays in the input box. Editing its text cancels it, but adding a file does not.
            current = self._typed_prompt(self.composer.prompt.value)
            self.sender.set_queued(current if current.text == queued.text else None)
        if self._draft_timer is None:
            self._draft_timer = self.set_timer(_DRAFT_SAVE_DELAY_SECONDS, self.save_draft)

    def save_draft(self) -> None:
        """Save the contents of the input box as the conversation's draft.

        Do nothing while the prompt is being sent, or if another screen with an input box covers this one.
        """
        self._draft_timer = None
        if self.is_draft_owner and not self.sender.is_sending:
            self.conversation.save_draft(self.composer.draft)

    @property
    def is_draft_owner(self) -> bool:
        """True if this is the topmost screen with an input box. Only that screen may save the unsent draft.

        A screen further down has only an outdated copy of the draft. For example, the chat screen may be
        covered by the screen that compares models side by side."""
        for screen in reversed(self.app.screen_stack):
            if isinstance(screen, PromptScreen):
                return screen is self
        return True

    def on_prompt_submitted(self, event: Prompt.Submitted) -> None:
        run_in_background(self, self.submit(event.text))

    async def submit(self, text: str) -> None:
        """Run `text` if it is a slash command. Otherwise send it as a prompt.

        If a reply is still arriving, the prompt is queued to be sent afterwards.
        """
        composer = self.composer
        composer.prompt.validate_paste_markers()
        self.app.clear_notifications()
        if await self._is_saved_prompt(text) or self._is_mcp_prompt(text):
            composer.prompt.value = composer.prompt.value.removeprefix(text)
            self.window.perform(ActionRequest("prompt", text.strip()[1:], text_to_restore=text))
        elif command := self._parse_command(text):
            action, argument = command
            composer.prompt.value = composer.prompt.value.removeprefix(text)
            # If the command fails, a longer argument goes back into the input box, so that it is not lost.
            text_to_restore = text if len(argument.split()) > 1 or not argument.isascii() else ""
            self.window.perform(ActionRequest(action.id, argument, text_to_restore=text_to_restore))
        elif (text.strip() or composer.attachments_to_send) and not self.sender.is_sending:
            await self._send_draft(text)

    async def _is_saved_prompt(self, text: str) -> bool:
        """Return True if `text` starts with the name of a saved prompt, which no built-in command has."""
        name = text.split(maxsplit=1)[0] if text.startswith("/") else ""
        if not name or any(
            name in action.slash_names for action in self.window.keymap.available_commands(self.scope)
        ):
            return False
        return name[1:] in await self.suggestions.load_saved_prompts()

    def _is_mcp_prompt(self, text: str) -> bool:
        return text.startswith("/") and mcp_prompts.find_server(self.conversation, text[1:]) is not None

    def _parse_command(self, text: str) -> tuple[Action, str] | None:
        """Return the action and the argument of a slash command, or None if `text` is an ordinary prompt."""
        from claude_tui.ui.slash_commands import parse_command

        keymap = self.window.keymap
        if self.scope == "compare":
            # A command of ordinary chats is recognized too, so that its error can say how to get there.
            chat_commands = [action for action in keymap.available_commands("chat") if action.scope == "chat"]
            return parse_command(text, [*keymap.available_commands(self.scope), *chat_commands])
        return parse_command(text, keymap.available_commands(self.scope))

    @property
    def is_sending_slowly(self) -> bool:
        """True if sending the prompt has taken long enough for the user to notice."""
        return self.sender.is_sending and time.monotonic() - self.sender.started_at >= _SLOW_SEND_SECONDS

    def _typed_prompt(self, text: str) -> TypedPrompt:
        """Bundle `text` with the input box's attachments, ready to send.

        A leading "//" escapes a slash command: "//help" is sent as the text "/help".
        """
        from claude_tui.ui.slash_commands import unescape_prompt

        return TypedPrompt(unescape_prompt(text), self.composer.attachments_to_send, self.composer.editing)

    async def _send_draft(self, text: str) -> None:
        """Send `text` with the draft's attachments, and then clear the input box.

        Any text that the user typed while the prompt was being sent stays in the input box.
        """
        composer = self.composer
        slow_send_timer = self.set_interval(_SLOW_SEND_SECONDS, self.tick)
        try:
            if await self.sender.send(self._typed_prompt(text)):
                typed_since = composer.prompt.value.removeprefix(text)
                composer.reset_draft()
                composer.prompt.insert(typed_since)
        finally:
            slow_send_timer.stop()
            self.save_draft()
            self.tick()

    def on_composer_attachments_added(self) -> None:
        for item in self.composer.attachments_to_send:
            if item.is_unread:
                run_in_background(self, self.sender.read_new_attachment(item))

    def show_attachment_result(self, event: DraftAttachmentRead) -> None:
        """Show any warnings from loading an attached file, and update the list of attachments."""
        for warning in event.warnings:
            self.notify(warning, severity="warning")
        kept = [item for item in self.composer.attachments if not item.is_removed]
        self.composer.set_attachments(draft_attachments.remove_duplicates(kept))

    def attach(self, names: Iterable[str]) -> None:
        """Attach files, folders, globs or URLs to the draft. Relative paths start from the chat's folder."""
        folder = self.conversation.folder
        self.composer.add_attachments(
            [DraftAttachment(draft_attachments.typed_source(name, folder)) for name in names]
        )

    def on_prompt_dropped(self, event: Prompt.Dropped) -> None:
        self.attach(map(str, event.paths))

    def on_prompt_pasted_nothing(self) -> None:
        self.window.perform(ActionRequest("paste_image"))

    def on_key(self, event: textual_events.Key) -> None:
        """Redirect a typed character to the input box, if the input box does not have the focus.

        The focus moves to the input box too. Keyboard shortcuts are not redirected.
        """
        prompt = self.composer.prompt
        if (
            event.is_printable
            and event.character
            and not prompt.has_focus
            and event.key not in self.active_bindings
        ):
            prompt.focus()
            prompt.insert(event.character)

    async def on_paste(self, event: textual_events.Paste) -> None:
        self.composer.prompt.focus()
        await self.composer.prompt.on_paste(event)
