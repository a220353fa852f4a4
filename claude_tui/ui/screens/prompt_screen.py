"""The base class for screens that have an input box for prompts."""

import asyncio
import re
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from textual import events as textual_events
from textual.screen import Screen
from textual.timer import Timer

from claude_tui.chat import draft_attachments, mcp_prompts
from claude_tui.chat.conversation import Conversation, QueuedPrompt
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, StoreError, UsageError
from claude_tui.model.message import Attachment
from claude_tui.store import Store
from claude_tui.store.drafts import AttachmentSource
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Scope
from claude_tui.ui.screens.suggestions import Suggestions
from claude_tui.ui.screens.window_state import ActionRequest, WindowState
from claude_tui.ui.widgets.composer import Composer
from claude_tui.ui.widgets.prompt import Prompt
from claude_tui.ui.workers import run_in_background

_DRAFT_SAVE_DELAY_SECONDS = 0.5
_SLOW_SEND_SECONDS = 0.5


class PromptScreen(Screen[None]):
    """A screen with an input box for prompts.

    The screen saves the draft, reads its attachments, and sends it or runs it as a slash command.
    """

    AUTO_FOCUS = "#prompt"

    def __init__(self, window: WindowState, conversation: Conversation, scope: Scope) -> None:
        super().__init__()
        self.window = window
        self.conversation = conversation
        self.scope = scope
        self.suggestions = Suggestions(
            lambda: self.conversation,
            lambda: self.known_target,
            lambda: window.keymap.available_commands(scope),
        )
        self.composer = Composer(window.keymap, window.key_clock, self.suggestions, self._load_prompt_history)
        self._attachment_lock = asyncio.Lock()
        self._send_lock = asyncio.Lock()
        self._send_started_at = 0.0
        self._draft_timer: Timer | None = None

    @property
    def known_target(self) -> Target | None:
        """The model and connection that the status line shows, or None if they are not known."""
        return None

    async def get_attachment_target(self) -> Target:
        """Return the model and connection whose limits, such as file size, apply to the attachments."""
        raise NotImplementedError

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        """Add the prompt to the conversation, and request a reply from each model that the screen shows.

        Raise `AppError` if the prompt cannot be sent."""
        raise NotImplementedError

    async def has_room_for(self, text: str, attachments: Sequence[Attachment]) -> bool:
        """Return True if the prompt should be sent now, or False to leave it unsent in the input box.

        By default this returns True. A subclass can override it to check that the prompt fits in the model's
        context window."""
        return True

    def tick(self) -> None:
        """Redraw the parts of the screen that change with time, such as the seconds that a reply has run."""

    def on_unmount(self) -> None:
        self.suggestions.close()

    async def load_draft(
        self, conversation: Conversation, before_switch: Callable[[], None] = lambda: None
    ) -> None:
        """Make `conversation` this screen's current conversation, and load its draft into the input box.

        There is no `await` between these two steps, so a key press cannot be handled between them.
        `before_switch` is called immediately before the first step."""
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
        before_switch()
        draft = conversation.draft
        self.conversation = conversation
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
        queued = self.conversation.queued
        if queued and queued.text != self.composer.prompt.value and self.is_draft_owner:
            self.conversation.queue_prompt(None)
        if self._draft_timer is None:
            self._draft_timer = self.set_timer(_DRAFT_SAVE_DELAY_SECONDS, self.save_draft)

    def save_draft(self) -> None:
        """Save the contents of the input box as the conversation's draft.

        Do nothing while the prompt is being sent, or if another screen with an input box covers this one.
        """
        self._draft_timer = None
        if self.is_draft_owner and not self.is_sending:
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
        """Handle the text that the user entered: run it as a slash command, queue it, or send it."""
        composer = self.composer
        composer.prompt.validate_paste_markers()
        if command := re.fullmatch(r"(/[a-z-]+)(?:[ \t]+(.*))?", text.strip()):
            self._run_command(command[1], (command[2] or "").strip(), text)
        elif self._is_mcp_prompt(text):
            composer.prompt.value = composer.prompt.value.removeprefix(text)
            self.window.perform(ActionRequest("prompt", text.strip()[1:], text_to_restore=text))
        elif self.is_sending or not (text.strip() or composer.attachments_to_send):
            return
        elif self.conversation.must_queue_prompt:
            self.queue_prompt(text)
        else:
            try:
                await self._send_draft(text)
            finally:
                self.save_draft()
                self.tick()

    def queue_prompt(self, text: str) -> None:
        """Queue the prompt, so that it is sent once no reply is in progress."""
        self.conversation.queue_prompt(QueuedPrompt(text, lambda: run_in_background(self, self.submit(text))))

    def _is_mcp_prompt(self, text: str) -> bool:
        return text.startswith("/") and mcp_prompts.find_server(self.conversation, text[1:]) is not None

    def _run_command(self, slash: str, argument: str, typed: str) -> None:
        """Run a slash command and remove it from the input box. Raise `UsageError` if the command is invalid.

        `slash` is the command's name, such as "/model". `argument` is the text after the name. `typed` is the
        whole text that the user entered."""
        keymap = self.window.keymap
        escape_hint = "To send it as text, start with //."
        action = next(
            (action for action in keymap.available_commands(self.scope) if action.slash == slash), None
        )
        if action is None:
            is_chat_command = any(action.slash == slash for action in keymap.available_commands("chat"))
            hint = "Choose a winner first, to go on as a chat." if is_chat_command else escape_hint
            raise UsageError(f"There is no command {slash} here.", hint)
        if argument and not action.argument:
            raise UsageError(f"{slash} takes nothing after it, so it did not run.", escape_hint)
        self.composer.prompt.value = self.composer.prompt.value.removeprefix(typed)
        self.window.perform(ActionRequest(action.id, argument))

    @property
    def is_sending(self) -> bool:
        return self._send_lock.locked()

    @property
    def is_sending_slowly(self) -> bool:
        """True if sending the prompt has taken long enough for the user to notice."""
        return self.is_sending and time.monotonic() - self._send_started_at >= _SLOW_SEND_SECONDS

    async def wait_until_sent(self) -> None:
        """If a prompt is being sent, wait until the sending has finished.

        That prompt belongs to the current conversation, so call this before switching to another
        conversation."""
        async with self._send_lock:
            pass

    async def _send_draft(self, text: str) -> None:
        """Send `text` as a prompt, together with the draft's attachments. Then clear the input box.

        If the user typed more text while the prompt was being sent, that text is kept in the input box."""
        composer = self.composer
        self._send_started_at = time.monotonic()
        self.set_timer(_SLOW_SEND_SECONDS, self.tick)
        async with self._send_lock:
            attachments = await self.read_attachments()
            if not await self.has_room_for(text, attachments):
                return
            await self.send(re.sub(r"^/(?=/[a-z])", "", text), attachments)
            typed_since = composer.prompt.value.removeprefix(text)
            composer.reset_draft()
            composer.prompt.insert(typed_since)

    async def read_attachments(self) -> list[Attachment]:
        """Return the draft's attachments, with the current contents of their files.

        Raise `AppError` if an attachment cannot be read.
        """
        chips = self.composer.attachments_to_send
        if not chips:
            return []
        conversation = self.conversation
        target = await self.get_attachment_target()
        async with self._attachment_lock:
            for chip in chips:
                if chip in self.composer.attachments or chip.has_failed:
                    await self._read_attachment(conversation, chip, target)
        attachments: list[Attachment] = []
        for chip in chips:
            if chip in self.composer.attachments:
                attachments += chip.attachments or ()
        return await in_thread(lambda: draft_attachments.combine_attachments(attachments, target))

    def on_composer_chips_added(self) -> None:
        run_in_background(self, self._read_new_attachments())

    async def _read_new_attachments(self) -> None:
        """Read the attachments that were just added to the draft, and show any errors."""
        async with self._attachment_lock:
            while chip := next((chip for chip in self.composer.attachments_to_send if chip.is_unread), None):
                conversation = self.conversation
                target = None
                with suppress(AppError):  # The attachment is read again once there is a connection.
                    target = await self.get_attachment_target()
                try:
                    await self._read_attachment(conversation, chip, target)
                except AppError as error:
                    self.notify(str(error), severity="error")

    async def _read_attachment(
        self, conversation: Conversation, chip: DraftAttachment, target: Target | None
    ) -> None:
        """Read `chip`, one attachment of the unsent prompt, and show any new warnings about it.

        If reading fails, raise `AppError`. The failed attachment normally remains in the draft, and the
        prompt cannot be sent until the user removes it. There is one exception. If the attachment was never
        read successfully and does not come from an `@` mention, it is removed at once."""
        old_remarks = [attachment.change_notice for attachment in chip.attachments or ()]
        try:
            if not await draft_attachments.refresh_attachment(conversation, chip, target):
                self.composer.remove_attachment(chip)
        except AppError as error:
            chip.has_failed = True
            if chip.attachments is None and not chip.source.mention:
                self.composer.remove_attachment(chip)
                error.message = f"Not attached. {error.message}"
            self.composer.set_attachments(self.composer.attachments)
            raise
        chip.has_failed = False
        for attachment in chip.attachments or ():
            if attachment.note and attachment.change_notice not in old_remarks:
                self.notify(attachment.change_notice, severity="warning")
        self.composer.set_attachments(draft_attachments.remove_duplicates(self.composer.attachments))

    def attach(self, names: Iterable[str]) -> None:
        """Attach files, folders or globs to the draft. Relative paths start from the chat's folder."""
        folder = str(self.conversation.folder)
        self.composer.add_attachments(
            [DraftAttachment(AttachmentSource("path", name, folder)) for name in names]
        )

    def on_prompt_dropped(self, event: Prompt.Dropped) -> None:
        self.attach(map(str, event.paths))

    def on_prompt_pasted_nothing(self) -> None:
        self.window.perform(ActionRequest("paste_image"))

    def on_key(self, event: textual_events.Key) -> None:
        """If the user types a character while another widget has the focus, type it into the input box.

        The input box also gets the focus. A key that is bound to an action is left alone."""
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
