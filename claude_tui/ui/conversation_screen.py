"""What the chat and the comparison share: the draft, sending it, finding text and clicks."""

import re
from collections.abc import Sequence
from pathlib import Path

from textual import events
from textual.screen import Screen
from textual.timer import Timer
from textual.widget import Widget
from textual.widgets import TextArea

from claude_tui.chat import sending
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.workspace import Target
from claude_tui.errors import StoreProblem, UsageProblem
from claude_tui.sessions.messages import Attachment, Message
from claude_tui.store.drafts import Draft
from claude_tui.threads import in_thread
from claude_tui.ui import actions
from claude_tui.ui.canvas import app_of
from claude_tui.ui.composer import Composer
from claude_tui.ui.prompt import Prompt
from claude_tui.ui.transcript import Transcript

_DRAFT_SECONDS = 0.5
_CLICKS = {"copy": "copy_here", "fold": "fold", "save": "save", "bottom": "last"}
_CLICKS |= {"previous": "previous_branch", "next": "next_branch"}


class ConversationScreen(Screen[None]):
    AUTO_FOCUS = "#prompt"
    BINDINGS = [("tab", "move_focus(1)"), ("shift+tab", "move_focus(-1)")]
    scope: actions.Scope

    def __init__(self, conversation: Conversation) -> None:
        super().__init__()
        self.conversation = conversation
        self.composer = Composer(actions.available(self.scope))
        self.queued: str | None = None  # the draft as it was when Enter was pressed during a reply
        self.pointed: Transcript | None = None  # where the click was that started the running action
        self._sending = False
        self._saved_draft = Draft()
        self._draft_timer: Timer | None = None
        self._ticker: Timer | None = None

    # What each kind of screen supplies

    @property
    def transcript(self) -> Transcript:
        """The one that keys act on."""
        raise NotImplementedError

    @property
    def pane(self) -> int | None:
        return None

    def transcript_of(self, pane: int | None) -> Transcript | None:
        raise NotImplementedError

    def show_branch(self, pane: int | None = None, *, keep_place: bool = False) -> None:
        raise NotImplementedError

    def attachment_target(self) -> Target:
        raise NotImplementedError

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        """Commits the prompt and starts the replies, or raises."""
        raise NotImplementedError

    def focus_stops(self) -> list[Widget]:
        return [self.composer.prompt, self.transcript]

    def action_move_focus(self, by: int) -> None:
        stops = self.focus_stops()
        self.set_focus(stops[(stops.index(self.focused) + by) % len(stops) if self.focused in stops else 0])

    def tick(self) -> None:
        """Repaint what counts seconds."""

    def refresh_status(self) -> None:
        busy = bool(self.conversation.turns)
        if busy and self._ticker is None:
            self._ticker = self.set_interval(0.5, lambda: app_of(self).frames.request(self.tick))
        elif self._ticker and not busy:
            self._ticker.stop()
            self._ticker = None
        self.tick()

    # The draft

    def load_draft(self) -> None:
        conversation, composer = self.conversation, self.composer
        self.queued = None
        self._saved_draft = draft = conversation.draft()
        composer.load(draft.text)
        composer.unread_paths = list(draft.paths)
        if draft.editing and draft.editing in conversation.tree:
            prompt = conversation.tree[draft.editing]
            composer.edit(prompt, conversation.attachments_of(prompt))
            composer.prompt.value = draft.edited_text
        if draft.paths:
            app_of(self).attempt(self._read_draft_attachments())

    async def _read_draft_attachments(self) -> None:
        conversation, composer = self.conversation, self.composer
        for path in list(composer.unread_paths):
            self.attachment_target()  # with no connection they stay in the draft, unread
            try:
                read = await self.read_attachments([Path(path)])
            except UsageProblem as problem:
                read = []
                self.notify(f"The draft has lost an attachment. {problem.message}", severity="error")
            if self.conversation is conversation and path in composer.unread_paths:
                composer.unread_paths.remove(path)
                composer.add_to_draft(read)

    def on_text_area_changed(self, event: TextArea.Changed) -> None:
        if self.queued is not None and self.queued != self.composer.prompt.value:
            self.queued = None
            self.tick()
        if self._draft_timer is None:
            self._draft_timer = self.set_timer(
                _DRAFT_SECONDS, lambda: app_of(self).attempt(self.save_draft())
            )

    async def save_draft(self) -> None:
        self._draft_timer = None
        if (draft := self.composer.draft) != self._saved_draft and not self._sending:
            self._saved_draft = draft
            try:
                await self.conversation.save_draft(draft)
            except StoreProblem as problem:
                app_of(self).report_once(problem)

    def on_prompt_submitted(self, event: Prompt.Submitted) -> None:
        app_of(self).attempt(self.submit(event.text))

    async def submit(self, text: str) -> None:
        composer = self.composer
        composer.prompt.require_whole_chips()
        if command := re.fullmatch(r"(/[a-z-]+)(?:[ \t]+(.*))?", text.strip()):
            self._run_command(command[1], command[2] or "", text)
        elif self._sending or not (text.strip() or composer.attachments):
            return
        elif self.conversation.turns:
            self.queued = text
            self.tick()
        else:
            await self._send_draft(text)

    def _run_command(self, slash: str, argument: str, typed: str) -> None:
        action = next((action for action in actions.available(self.scope) if action.slash == slash), None)
        if action is None:
            for_chat = any(action.slash == slash for action in actions.available("chat"))
            hint = (
                "Choose a winner first, to go on as a chat."
                if for_chat
                else "To send it as text, start with //."
            )
            raise UsageProblem(f"There is no command {slash} here.", hint)
        self.composer.prompt.value = self.composer.prompt.value.removeprefix(typed)
        app_of(self).perform(action.id, argument.strip())

    async def _send_draft(self, text: str) -> None:
        from claude_tui.attachments.mentions import mentioned_paths

        self._sending, self.queued = True, None
        try:
            await self._read_draft_attachments()
            mentioned = await self.read_attachments(
                mentioned_paths(self.composer.prompt.typed_part(text), Path.cwd())
            )
            unique = {(each.name, each.data): each for each in (*self.composer.attachments, *mentioned)}
            await self.send(re.sub(r"^/(?=/[a-z])", "", text), list(unique.values()))
            typed_since = self.composer.prompt.value.removeprefix(text)
            self.composer.sent()
            self.composer.prompt.insert(typed_since)
        finally:
            self._sending = False
        await self.save_draft()

    async def read_attachments(self, paths: Sequence[Path]) -> list[Attachment]:
        if not paths:
            return []
        target = self.attachment_target()
        attachments = await in_thread(lambda: [sending.read_attachment(path, target) for path in paths])
        for note in filter(None, (attachment.note for attachment in attachments)):
            self.notify(note, severity="warning")
        return attachments

    async def attach(self, paths: Sequence[Path]) -> None:
        added = await self.read_attachments(paths)
        self.composer.set_attachments([*self.composer.attachments, *added])

    def on_prompt_dropped(self, event: Prompt.Dropped) -> None:
        app_of(self).attempt(self.attach(event.paths))

    # The transcript

    def chosen_message(self) -> Message:
        """The one under the cursor if the transcript is in use, else the last."""
        transcript = self.transcript
        in_use = transcript.has_focus or self.pointed is transcript
        view = (transcript.cursor.view if in_use else None) or next(reversed(transcript.viewport.views), None)
        if view is None:
            raise UsageProblem("There is no message yet.")
        return view.message

    def reveal(self, message_id: str, query: str) -> None:
        self.transcript.reveal_message(message_id, query)

    def require_idle(self) -> None:
        if self.conversation.turns:
            raise UsageProblem("A reply is under way.", "Wait for it, or stop it with Esc.")

    def on_transcript_selected(self, event: Transcript.Selected) -> None:
        from claude_tui.ui import clipboard

        app_of(self).attempt(clipboard.copy(app_of(self), event.text, "the selection"))

    def on_transcript_clicked(self, event: Transcript.Clicked) -> None:
        from claude_tui.ui.commands.reading import open_link

        if event.action.startswith("link:"):
            app_of(self).attempt(open_link(self, event.action.removeprefix("link:")))
        else:
            app_of(self).perform(_CLICKS[event.action], pointed=event.transcript)

    def on_key(self, event: events.Key) -> None:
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

    def on_paste(self, event: events.Paste) -> None:
        self.composer.prompt.focus()
        self.composer.prompt.on_paste(event)
