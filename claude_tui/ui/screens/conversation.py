"""What the chat and the comparison share: showing a conversation's events, the draft, finding and clicks."""

import asyncio
import re
from collections.abc import Sequence
from pathlib import Path
from typing import assert_never

from textual import events as textual_events
from textual.screen import Screen
from textual.timer import Timer
from textual.widget import Widget

from claude_tui.chat import events, sending
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import StoreProblem, UsageProblem
from claude_tui.platforms.progress import SignInOutput
from claude_tui.sessions.messages import Attachment, Message
from claude_tui.sessions.parts import tool_results
from claude_tui.sessions.session import Thread
from claude_tui.store import Store
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard, links
from claude_tui.ui.actions import Scope
from claude_tui.ui.screens.window import Request, Window
from claude_tui.ui.tasks import attempt, replace_work
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.composer import Composer
from claude_tui.ui.widgets.find_bar import FindBar
from claude_tui.ui.widgets.prompt import Prompt
from claude_tui.ui.widgets.transcript import Transcript

_DRAFT_SECONDS = 0.5
_CLICKS = {"copy": "copy_here", "fold": "fold", "save": "save", "bottom": "last"}
_CLICKS |= {"previous": "previous_branch", "next": "next_branch"}


class ConversationScreen(Screen[None]):
    AUTO_FOCUS = "#prompt"
    BINDINGS = [("tab", "move_focus(1)"), ("shift+tab", "move_focus(-1)")]

    def __init__(self, window: Window, conversation: Conversation, scope: Scope) -> None:
        super().__init__()
        add_bindings(self, window.keymap.bindings("anywhere", scope))
        self.window = window
        self.conversation = conversation
        self.scope = scope
        self.composer = Composer(window.keymap, scope, window.key_clock, self._earlier_prompts)
        self._sending = asyncio.Lock()
        self._draft_timer: Timer | None = None
        self._ticker: Timer | None = None

    # What each kind of screen supplies

    @property
    def thread(self) -> Thread:
        """The one that keys act on."""
        raise NotImplementedError

    @property
    def transcript(self) -> Transcript:
        """That thread's."""
        raise NotImplementedError

    def transcript_of(self, thread: Thread) -> Transcript | None:
        raise NotImplementedError

    def show_branches(self, *, keep_place: bool = False) -> None:
        raise NotImplementedError

    async def look_up(self) -> None:
        """Fetch what the status needs from files or the history, then show it."""
        raise NotImplementedError

    async def attachment_target(self) -> Target:
        raise NotImplementedError

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        """Commits the prompt and starts the replies, or raises."""
        raise NotImplementedError

    def tick(self) -> None:
        """Repaint what counts seconds."""

    def show_status(self) -> None:
        busy = bool(self.conversation.turns)
        if busy and self._ticker is None:
            self._ticker = self.set_interval(0.5, lambda: self.window.frames.request(self.tick))
        elif self._ticker and not busy:
            self._ticker.stop()
            self._ticker = None
        self.tick()

    def focus_stops(self) -> list[Widget]:
        return [self.composer.prompt, self.transcript]

    def action_move_focus(self, by: int) -> None:
        stops = self.focus_stops()
        self.set_focus(stops[(stops.index(self.focused) + by) % len(stops) if self.focused in stops else 0])

    # The conversation's events

    def show_event(self, event: events.Event) -> None:
        match event:
            case events.ReplyGrew() | events.Noticed():
                self._touch(event.thread, event.reply)
            case events.MessageAdded():
                self._add(event.thread, event.message)
            case events.ReplyEnded():
                self._touch(event.thread, event.reply)
                self.window.frames.flush()
                self.show_status()
            case events.ToolsAnswered():
                transcript = self.transcript_of(event.thread)
                if transcript and (view := transcript.view_of(event.reply)):
                    view.results = tool_results([event.results])
                    transcript.touch(event.reply)
            case events.Waiting():
                if isinstance(event.on, SignInOutput):
                    self._show_in_passing(event.thread, event.on.line)
            case events.BranchChanged():
                self.show_branches(keep_place=True)
                self.renew_status()
            case (
                events.TurnStarted() | events.TurnEnded() | events.OptionsChanged() | events.SessionChanged()
            ):
                self.renew_status()
            case events.QueueChanged():
                self.tick()
                if event.due is not None:
                    attempt(self, self.submit(event.due))
            case events.SaveFailed():
                pass  # the app says so, whichever chat is on show
            case _:
                assert_never(event)

    def renew_status(self) -> None:
        self.show_status()
        replace_work(self, "status", self.look_up)

    def _touch(self, thread: Thread, message: Message) -> None:
        if transcript := self.transcript_of(thread):
            transcript.touch(message)

    def _add(self, thread: Thread, message: Message) -> None:
        if transcript := self.transcript_of(thread):
            views = transcript.viewport.views
            if views and views[-1].message.id == message.parent_id:
                transcript.append(message)
            else:
                self.show_branches(keep_place=True)

    def _show_in_passing(self, thread: Thread, line: str) -> None:
        transcript = self.transcript_of(thread)
        if transcript and transcript.viewport.views:
            view = transcript.viewport.views[-1]
            view.passing_notes = [*view.passing_notes, line][-20:]
            transcript.touch(view.message)

    # The draft

    async def load_draft(self, conversation: Conversation) -> None:
        """And with it, take that conversation as this screen's."""
        composer, draft, tree = self.composer, conversation.draft, conversation.tree
        edited = tree[draft.editing] if draft.editing and draft.editing in tree else None
        attachments = await conversation.attachments_of(edited) if edited else []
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
            self._draft_timer = self.set_timer(_DRAFT_SECONDS, lambda: attempt(self, self.save_draft()))

    async def save_draft(self) -> None:
        self._draft_timer = None
        if (
            (draft := self.composer.draft) != self.conversation.draft
            and self.holds_the_draft
            and not self.is_sending
        ):
            await self.conversation.save_draft(draft)

    @property
    def holds_the_draft(self) -> bool:
        """A chat that lies under a comparison has only a stale copy."""
        topmost_first = reversed(self.app.screen_stack)
        return self is next((each for each in topmost_first if isinstance(each, ConversationScreen)), self)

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
            await self._send_draft(text)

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
        self.window.perform(Request(action.id, argument))

    @property
    def is_sending(self) -> bool:
        return self._sending.locked()

    async def finish_sending(self) -> None:
        """A prompt on its way belongs to this conversation, so no other is shown until it has gone."""
        async with self._sending:
            pass

    async def _send_draft(self, text: str) -> None:
        composer = self.composer
        async with self._sending:
            await self._read_draft_attachments()
            mentioned = await self.read_attachments(await _mentioned_paths(composer.prompt.typed_part(text)))
            unique = {(each.name, each.data): each for each in (*composer.attachments, *mentioned)}
            await self.send(re.sub(r"^/(?=/[a-z])", "", text), list(unique.values()))
            typed_since = composer.prompt.value.removeprefix(text)
            composer.sent()
            composer.prompt.insert(typed_since)
        await self.save_draft()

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

    # The transcript

    def reveal(self, message_id: str, query: str) -> None:
        self.transcript.reveal_message(message_id, query)

    async def open_find_bar(self, text: str) -> None:
        await self.query(FindBar).remove()
        await self.query_one("#footer").mount(FindBar(text), before=self.composer)

    def on_find_bar_searched(self, event: FindBar.Searched) -> None:
        event.bar.show_result(self.transcript.find(event.text, backwards=event.backwards, step=event.step))

    def on_find_bar_closed(self) -> None:
        self.transcript.find("")
        self.composer.prompt.focus()
        self.query(FindBar).remove()

    def on_transcript_selected(self, event: Transcript.Selected) -> None:
        attempt(self, clipboard.copy(self.app, event.text, "the selection"))

    def on_transcript_clicked(self, event: Transcript.Clicked) -> None:
        if event.action.startswith("link:"):
            attempt(self, links.open_link(self.app, event.action.removeprefix("link:")))
        else:
            self.window.perform(Request(_CLICKS[event.action], pointed=event.transcript))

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
