"""A screen with a prompt: its draft, its attachments, and sending it or running it as a command."""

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

_DRAFT_SECONDS = 0.5
_NOTICEABLE_SECONDS = 0.5


class PromptScreen(Screen[None]):
    AUTO_FOCUS = "#prompt"

    def __init__(self, window: WindowState, conversation: Conversation, scope: Scope) -> None:
        super().__init__()
        self.window = window
        self.conversation = conversation
        self.scope = scope
        self.suggestions = Suggestions(
            lambda: self.conversation, lambda: self.known_target, lambda: window.keymap.available(scope)
        )
        self.composer = Composer(window.keymap, window.key_clock, self.suggestions, self._earlier_prompts)
        self._reading = asyncio.Lock()
        self._sending = asyncio.Lock()
        self._sent_at = 0.0
        self._draft_timer: Timer | None = None

    @property
    def known_target(self) -> Target | None:
        """As the status line shows it."""
        return None

    async def attachment_target(self) -> Target:
        raise NotImplementedError

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        """Commits the prompt and starts the replies, or raises."""
        raise NotImplementedError

    async def has_room_for(self, text: str, attachments: Sequence[Attachment]) -> bool:
        """If not, the prompt stays in the draft."""
        return True

    def tick(self) -> None:
        """Repaint what counts seconds."""

    def on_unmount(self) -> None:
        self.suggestions.close()

    async def load_draft(
        self, conversation: Conversation, just_before: Callable[[], None] = lambda: None
    ) -> None:
        """And with it, take that conversation as this screen's. Nothing is typed between the two."""
        composer, editing, tree = self.composer, conversation.draft.editing, conversation.tree
        edited = tree[editing] if editing and editing in tree else None
        sent = (
            [DraftAttachment.sent(each, edited.text) for each in await conversation.attachments_of(edited)]
            if edited
            else []
        )
        just_before()
        draft = conversation.draft
        self.conversation = conversation
        composer.load(draft.text, [DraftAttachment(source) for source in draft.sources])
        if edited:
            kept = draft.edited_sources
            chips = [chip for chip in sent if kept is None or chip.source in kept]
            composer.edit(
                edited,
                draft.edited_text,
                [*chips, *(DraftAttachment(s) for s in kept or () if s.kind != "sent")],
            )

    async def _earlier_prompts(self) -> list[str]:
        try:
            return await in_thread(lambda: self.conversation.core.history.look(Store.recent_prompts, []))
        except StoreError as error:
            self.notify(str(error), severity="error")
            return []

    def on_text_area_changed(self) -> None:
        queued = self.conversation.queued
        if queued and queued.text != self.composer.prompt.value and self.holds_the_draft:
            self.conversation.queue_prompt(None)
        if self._draft_timer is None:
            self._draft_timer = self.set_timer(_DRAFT_SECONDS, self.keep_draft)

    def keep_draft(self) -> None:
        self._draft_timer = None
        if self.holds_the_draft and not self.is_sending:
            self.conversation.keep_draft(self.composer.draft)

    @property
    def holds_the_draft(self) -> bool:
        """A chat that lies under a comparison has only a stale copy."""
        topmost_first = reversed(self.app.screen_stack)
        return self is next((each for each in topmost_first if isinstance(each, PromptScreen)), self)

    def on_prompt_submitted(self, event: Prompt.Submitted) -> None:
        run_in_background(self, self.submit(event.text))

    async def submit(self, text: str) -> None:
        composer = self.composer
        composer.prompt.require_whole_markers()
        if command := re.fullmatch(r"(/[a-z-]+)(?:[ \t]+(.*))?", text.strip()):
            self._run_command(command[1], (command[2] or "").strip(), text)
        elif self._names_a_servers_prompt(text):
            composer.prompt.value = composer.prompt.value.removeprefix(text)
            self.window.perform(ActionRequest("prompt", text.strip()[1:], typed=text))
        elif self.is_sending or not (text.strip() or composer.chips_to_send):
            return
        elif self.conversation.must_queue_prompt:
            self.queue_prompt(text)
        else:
            try:
                await self._send_draft(text)
            finally:
                self.keep_draft()
                self.tick()

    def queue_prompt(self, text: str) -> None:
        """Have the conversation send the draft when its running turns have ended."""
        self.conversation.queue_prompt(QueuedPrompt(text, lambda: run_in_background(self, self.submit(text))))

    def _names_a_servers_prompt(self, text: str) -> bool:
        return text.startswith("/") and mcp_prompts.server_named_in(self.conversation, text[1:]) is not None

    def _run_command(self, slash: str, argument: str, typed: str) -> None:
        keymap, as_text = self.window.keymap, "To send it as text, start with //."
        action = next((action for action in keymap.available(self.scope) if action.slash == slash), None)
        if action is None:
            for_chat = any(action.slash == slash for action in keymap.available("chat"))
            hint = "Choose a winner first, to go on as a chat." if for_chat else as_text
            raise UsageError(f"There is no command {slash} here.", hint)
        if argument and not action.argument:
            raise UsageError(f"{slash} takes nothing after it, so it did not run.", as_text)
        self.composer.prompt.value = self.composer.prompt.value.removeprefix(typed)
        self.window.perform(ActionRequest(action.id, argument))

    @property
    def is_sending(self) -> bool:
        return self._sending.locked()

    @property
    def has_waited_to_send(self) -> bool:
        return self.is_sending and time.monotonic() - self._sent_at >= _NOTICEABLE_SECONDS

    async def finish_sending(self) -> None:
        """A prompt on its way belongs to this conversation, so no other is shown until it has gone."""
        async with self._sending:
            pass

    async def _send_draft(self, text: str) -> None:
        composer, self._sent_at = self.composer, time.monotonic()
        self.set_timer(_NOTICEABLE_SECONDS, self.tick)
        async with self._sending:
            attachments = await self.attachments()
            if not await self.has_room_for(text, attachments):
                return
            await self.send(re.sub(r"^/(?=/[a-z])", "", text), attachments)
            typed_since = composer.prompt.value.removeprefix(text)
            composer.start_over()
            composer.prompt.insert(typed_since)

    async def attachments(self) -> list[Attachment]:
        """As their files now are. If one cannot be read, its problem is raised."""
        if not (chips := self.composer.chips_to_send):
            return []
        conversation, target = self.conversation, await self.attachment_target()
        async with self._reading:
            for chip in chips:
                if chip in self.composer.chips or chip.has_failed:
                    await self._read(conversation, chip, target)
        read = [each for chip in chips if chip in self.composer.chips for each in chip.attachments or ()]
        return await in_thread(lambda: draft_attachments.together(read, target))

    def on_composer_chips_added(self) -> None:
        run_in_background(self, self._read_new_chips())

    async def _read_new_chips(self) -> None:
        async with self._reading:
            while chip := next((each for each in self.composer.chips_to_send if each.is_unread), None):
                conversation, target = self.conversation, None
                with suppress(AppError):  # it is read again once there is a connection
                    target = await self.attachment_target()
                try:
                    await self._read(conversation, chip, target)
                except AppError as error:
                    self.notify(str(error), severity="error")

    async def _read(self, conversation: Conversation, chip: DraftAttachment, target: Target | None) -> None:
        """One that fails holds the prompt back until it is removed, unless a command has just added it."""
        before = [each.remark for each in chip.attachments or ()]
        try:
            if not await draft_attachments.bring_up_to_date(conversation, chip, target):
                self.composer.remove_chip(chip)
        except AppError as error:
            chip.has_failed = True
            if chip.attachments is None and not chip.source.mention:
                self.composer.remove_chip(chip)
                error.message = f"Not attached. {error.message}"
            self.composer.set_chips(self.composer.chips)
            raise
        chip.has_failed = False
        for remark in (each.remark for each in chip.attachments or () if each.note):
            if remark not in before:
                self.notify(remark, severity="warning")
        self.composer.set_chips(draft_attachments.without_repeats(self.composer.chips))

    def attach(self, names: Iterable[str]) -> None:
        folder = str(self.conversation.folder)
        self.composer.add_chips([DraftAttachment(AttachmentSource("path", name, folder)) for name in names])

    def on_prompt_dropped(self, event: Prompt.Dropped) -> None:
        self.attach(map(str, event.paths))

    def on_prompt_pasted_nothing(self) -> None:
        self.window.perform(ActionRequest("paste_image"))

    def on_key(self, event: textual_events.Key) -> None:
        """Typing anywhere else goes back to the prompt."""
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
