"""A screen with a prompt: its draft, its attachments, and sending it or running it as a command."""

import asyncio
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from textual import events as textual_events
from textual.screen import Screen
from textual.timer import Timer

from claude_tui.chat import sending
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import StoreProblem, UsageProblem
from claude_tui.sessions.messages import Attachment
from claude_tui.store import Store
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Scope
from claude_tui.ui.screens.window import ActionRequest, Window
from claude_tui.ui.tasks import attempt
from claude_tui.ui.widgets.composer import Composer
from claude_tui.ui.widgets.prompt import Prompt

_DRAFT_SECONDS = 0.5
_NOTICEABLE_SECONDS = 0.5


class DraftingScreen(Screen[None]):
    AUTO_FOCUS = "#prompt"

    def __init__(self, window: Window, conversation: Conversation, scope: Scope) -> None:
        super().__init__()
        self.window = window
        self.conversation = conversation
        self.scope = scope
        self.composer = Composer(window.keymap, scope, window.key_clock, self._earlier_prompts)
        self._sending = asyncio.Lock()
        self._sent_at = 0.0
        self._draft_timer: Timer | None = None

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

    async def load_draft(
        self, conversation: Conversation, just_before: Callable[[], None] = lambda: None
    ) -> None:
        """And with it, take that conversation as this screen's. Nothing is typed between the two."""
        composer, editing, tree = self.composer, conversation.draft.editing, conversation.tree
        edited = tree[editing] if editing and editing in tree else None
        attachments = await conversation.attachments_of(edited) if edited else []
        just_before()
        draft = conversation.draft
        self.conversation = conversation
        composer.load(draft.text)
        composer.unread_paths = list(draft.paths)
        if edited:
            composer.edit(edited, attachments)
            composer.prompt.value = draft.edited_text
        if draft.paths:
            attempt(self, self._read_draft_attachments())

    async def _read_draft_attachments(self) -> None:
        conversation, composer = self.conversation, self.composer
        for path in list(composer.unread_paths):
            await self.attachment_target()  # with no connection they stay in the draft, unread
            try:
                read = await self.read_attachments([Path(path)])
            except UsageProblem as problem:
                read = []
                self.notify(f"The draft has lost an attachment. {problem.message}", severity="error")
            if self.conversation is conversation and path in composer.unread_paths:
                composer.unread_paths.remove(path)
                composer.add_to_draft(read)

    async def _earlier_prompts(self) -> list[str]:
        try:
            return await in_thread(lambda: self.conversation.core.history.look(Store.recent_prompts, []))
        except StoreProblem as problem:
            self.notify(str(problem), severity="error")
            return []

    def on_text_area_changed(self) -> None:
        if self.conversation.queued not in (None, self.composer.prompt.value) and self.holds_the_draft:
            sending.queue(self.conversation, None)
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
        return self is next((each for each in topmost_first if isinstance(each, DraftingScreen)), self)

    def on_prompt_submitted(self, event: Prompt.Submitted) -> None:
        attempt(self, self.submit(event.text))

    async def submit(self, text: str) -> None:
        composer = self.composer
        composer.prompt.require_whole_chips()
        if command := re.fullmatch(r"(/[a-z-]+)(?:[ \t]+(.*))?", text.strip()):
            self._run_command(command[1], (command[2] or "").strip(), text)
        elif self.is_sending or not (text.strip() or composer.attachments):
            return
        elif self.conversation.is_answering:
            sending.queue(self.conversation, text)
        else:
            try:
                await self._send_draft(text)
            finally:
                self.keep_draft()
                self.tick()

    def _run_command(self, slash: str, argument: str, typed: str) -> None:
        keymap, as_text = self.window.keymap, "To send it as text, start with //."
        action = next((action for action in keymap.available(self.scope) if action.slash == slash), None)
        if action is None:
            for_chat = any(action.slash == slash for action in keymap.available("chat"))
            hint = "Choose a winner first, to go on as a chat." if for_chat else as_text
            raise UsageProblem(f"There is no command {slash} here.", hint)
        if argument and not action.argument:
            raise UsageProblem(f"{slash} takes nothing after it, so it did not run.", as_text)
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
            await self._read_draft_attachments()
            mentioned = await self.read_attachments(await _mentioned_paths(composer.prompt.typed_part(text)))
            unique = {(each.name, each.data): each for each in (*composer.attachments, *mentioned)}
            if not await self.has_room_for(text, list(unique.values())):
                return
            await self.send(re.sub(r"^/(?=/[a-z])", "", text), list(unique.values()))
            typed_since = composer.prompt.value.removeprefix(text)
            composer.start_over()
            composer.prompt.insert(typed_since)

    async def read_attachments(self, paths: Sequence[Path]) -> list[Attachment]:
        if not paths:
            return []
        target = await self.attachment_target()
        attachments = await in_thread(lambda: [sending.read_attachment(path, target) for path in paths])
        for note in filter(None, (attachment.note for attachment in attachments)):
            self.notify(note, severity="warning")
        return attachments

    async def attach(self, paths: Sequence[Path]) -> None:
        added = await self.read_attachments(paths)
        self.composer.set_attachments([*self.composer.attachments, *added])

    def on_prompt_dropped(self, event: Prompt.Dropped) -> None:
        attempt(self, self.attach(event.paths))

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


async def _mentioned_paths(typed: str) -> list[Path]:
    def find() -> list[Path]:
        from claude_tui.attachments.mentions import mentioned_paths

        return mentioned_paths(typed, Path.cwd())

    return await in_thread(find) if "@" in typed else []
