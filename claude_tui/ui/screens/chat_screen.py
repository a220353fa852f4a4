"""The main screen: sidebar, transcript, prompt and status line."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from textual import events as textual_events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.message import Message as Event
from textual.timer import Timer
from textual.widget import Widget
from textual.widgets import OptionList

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import branches, events, suggested_fix
from claude_tui.chat.context_window import would_make_room
from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, StoreError
from claude_tui.file_utils import abbreviate_home
from claude_tui.model.message import Attachment
from claude_tui.model.session import Pane, Session, Thread
from claude_tui.render.lines import Line, Span, clipped, safe_spans, width_of
from claude_tui.render.viewport import Position
from claude_tui.store import Store
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.widgets import status_line
from claude_tui.ui.widgets.line_canvas import Bar, spread
from claude_tui.ui.widgets.sidebar import Sidebar
from claude_tui.ui.widgets.transcript import READING_WIDTH, Transcript
from claude_tui.ui.workers import run_in_background, show_dialog

_SIDEBAR_FROM_COLUMNS = 100
_FEWEST_SESSIONS = 20


class ChatScreen(ConversationScreen):
    @dataclass
    class SessionChosen(Event):
        session_id: str

    def __init__(self, window: WindowState, conversation: Conversation) -> None:
        super().__init__(window, conversation, "chat")
        self.sidebar = Sidebar()
        self.sidebar_wanted: bool | None = None  # None leaves it to the width
        self._transcript = Transcript(self._empty_lines, window.frames, window.keymap.bindings("transcript"))
        self._title = Bar(self._title_lines)
        self._activity = Bar(self._activity_lines, id="activity")
        self._status = Bar(self._status_lines)
        self._facts: list[status_line.RankedSpans] = []
        self._follower: Timer | None = None
        self.target: Target | AppError | None = None
        self.offer: suggested_fix.SuggestedFix | None = None
        self._has_files_to_offer = False
        self.opened = asyncio.Event()
        self._recent: list[Session] | None = None

    def compose(self) -> ComposeResult:
        with Horizontal():
            with Vertical(id="main"):
                yield self._title
                yield self._transcript
                with Vertical(id="footer"):
                    yield self._activity
                    yield self.notices
                    yield self.composer
            yield self.sidebar
        yield self._status

    async def on_mount(self) -> None:
        self.repaint_status_on_theme_change()
        self.sidebar.display = self._has_sidebar(self.app.size.width)
        await self.open(self.conversation)
        self.opened.set()

    def on_screen_resume(self, event: textual_events.ScreenResume) -> None:
        if not self.stack_updates:  # This is the launch, and mounting has just applied every style.
            event.refresh_styles = False

    def on_resize(self, event: textual_events.Resize) -> None:
        self.place_sidebar(event.size.width)

    def place_sidebar(self, width: int) -> None:
        if self.sidebar.display != self._has_sidebar(width):
            self.sidebar.display = self._has_sidebar(width)
            self.look_up_status_soon()

    def _has_sidebar(self, width: int) -> bool:
        fits = width >= _SIDEBAR_FROM_COLUMNS and self.conversation.core.settings.ui.sidebar
        return fits if self.sidebar_wanted is None else self.sidebar_wanted

    @property
    def thread(self) -> Thread:
        return self.conversation.session

    @property
    def transcript(self) -> Transcript:
        return self._transcript

    def transcript_of(self, thread: Thread) -> Transcript | None:
        return None if isinstance(thread, Pane) else self._transcript

    def focus_stops(self) -> list[Widget]:
        return [*super().focus_stops(), self.sidebar] if self.sidebar.display else super().focus_stops()

    @property
    def known_target(self) -> Target | None:
        return self.target if isinstance(self.target, Target) else None

    async def attachment_target(self) -> Target:
        return await self.conversation.target()

    async def open(self, conversation: Conversation, just_before: Callable[[], None] = lambda: None) -> None:
        """The status is looked up first, so that one chat never shows under another's geography."""
        self.workers.cancel_group(self, "status")
        found = await self._fetch(conversation)
        await self.load_draft(conversation, just_before)
        self.target, self._recent = found
        self._transcript.finder.query = ""
        self.query("FindBar").remove()
        self.show_branches()
        self.paint_status()

    def show_branches(self, *, keep_place: bool = False) -> None:
        conversation = self.conversation
        self._transcript.show(
            conversation.branch(conversation.unsaved_thread), conversation.tree, keep_place=keep_place
        )

    def show_event(self, event: events.Event) -> None:
        super().show_event(event)
        if isinstance(event, events.TurnStarted):
            self._transcript.cursor.position = Position(len(self._transcript.viewport.views) - 1)
            self._transcript.move(lambda viewport: viewport.go_to(None))

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        await self.conversation.responder.send(text, attachments, self.composer.editing)

    async def has_room_for(self, text: str, attachments: Sequence[Attachment]) -> bool:
        conversation, target = self.conversation, self.target
        if (
            self.composer.editing
            or conversation.why_unsupported(Capability.BRANCHES)
            or not isinstance(target, Target)
        ):
            return True
        if not would_make_room(conversation.branch(), text, attachments, target):
            return True
        from claude_tui.ui.dialogs.context_full import ContextFullDialog

        answer = await show_dialog(self, ContextFullDialog())
        if answer == "compact":
            await self.start_summary()
            self.queue_prompt(text)
        return answer == "send"

    async def start_summary(self, focus: str = "") -> None:
        """Start to compact the chat, and report the result when that ends."""
        from claude_tui.chat import compact

        turn = await compact.begin(self.conversation, focus)

        async def report() -> None:
            self.notify(f"{await compact.outcome(turn)} The original is a sibling of the summary.", timeout=8)

        run_in_background(self, report())

    async def look_up_status(self) -> None:
        conversation = self.conversation
        found = await self._fetch(conversation)
        if self.conversation is conversation:
            self.target, self._recent = found
            self.paint_status()

    async def _fetch(self, conversation: Conversation) -> tuple[Target | AppError, list[Session] | None]:
        core, selection = conversation.core, conversation.chat_settings()
        # As many as fit beside the headings; the browser has the rest.
        fitting = max(_FEWEST_SESSIONS, self.app.size.height - 8)
        has_sidebar = self.sidebar.display

        def fetch() -> tuple[Target | AppError, list[Session] | None]:
            recent: list[Session] | None = None
            with suppress(StoreError):  # the next write says what is wrong
                if has_sidebar:
                    recent = core.history.look(partial(Store.sessions, limit=fitting), list[Session]())
            return core.connections.target_or_problem(selection), recent

        return await in_thread(fetch)

    def paint_status(self) -> None:
        conversation, credential = self.conversation, ""
        target = (conversation.turns[0].target if conversation.turns else None) or self.target
        self.offer = None
        self._has_files_to_offer = conversation.responder.has_files_to_save()
        if isinstance(target, Target):
            self._facts = [status_line.as_fact(item) for item in conversation.responder.status(target)]
            credential = target.credential
            if not conversation.turns and not conversation.why_unsupported(Capability.BRANCHES):
                self.offer = suggested_fix.offer(conversation.branch(), target)
        elif target:
            credential = "not connected"
            self._facts = [(0, [Span("✗ ", "error"), *safe_spans(one_line(target.message), "error")])]
        subtitle = Content(one_line(credential, 70))
        if self.composer.prompt.border_subtitle != subtitle.markup:
            self.composer.prompt.border_subtitle = subtitle
        if self._recent is not None:
            busy_ids = [each.session.id for each in self.window.chats.busy]
            self.sidebar.show(self._recent, conversation.session.id, busy_ids)
        for canvas in (self._title, self._status, self._transcript):
            canvas.paint()
        super().paint_status()
        if self._is_written_elsewhere() and self._follower is None:
            self._follower = self.set_timer(1, lambda: run_in_background(self, self._follow_other_window()))

    def _is_written_elsewhere(self) -> bool:
        views = self._transcript.viewport.views
        return bool(views) and views[-1].message.status == "streaming" and not self.conversation.turns

    async def _follow_other_window(self) -> None:
        if self._is_written_elsewhere():
            await branches.reload(self.conversation)
        self._follower = None
        self.paint_status()

    def tick(self) -> None:
        self._activity.paint()

    def on_descendant_focus(self) -> None:
        self.tick()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option.id:
            self.post_message(self.SessionChosen(event.option.id))

    def _title_lines(self, width: int) -> list[Line]:
        title = one_line(self.conversation.session.title)
        margin = Span(" " * max(2, (width - READING_WIDTH) // 2))
        folder = self.conversation.folder
        is_elsewhere = folder != self.conversation.core.folder
        elsewhere = [Span(f"in {one_line(abbreviate_home(folder), 60)} ", "muted")] if is_elsewhere else []
        heading = clipped(
            [margin, *safe_spans(title, "strong")], max(width // 2, width - width_of(elsewhere) - 2)
        )
        return [spread(heading, elsewhere, width, "bar")] if title or elsewhere else []

    def _activity_lines(self, width: int) -> list[Line]:
        keymap = self.window.keymap
        if turn := next(iter(self.conversation.turns), None):
            hint = (
                "Sends when this reply ends"
                if self.conversation.queued is not None
                else f"{keymap.label('stop')} {self.conversation.responder.stop_verb}"
            )
            return [spread([Span("  "), *status_line.activity(turn)], [Span(f"{hint}  ", "muted")], width)]
        if self.has_waited_to_send:
            return [Line((Span("  ● ", "marker"), Span(self.conversation.responder.sending_activity)))]
        if self._is_written_elsewhere():
            return [Line((Span("  ● ", "marker"), Span("Another window is writing this reply")))]
        if self.focused is self._transcript:
            words = {"next_message": "message", "next_block": "block", "copy_here": "copy", "edit": "edit"}
            words |= {"regenerate": "regenerate", "fold": "fold", "stop": "back"}
            for action in keymap.actions.values():
                if action.needs and self.conversation.why_unsupported(action.needs):
                    words.pop(action.id, None)
            return [Line(clipped([Span("  "), *keymap.hints(words)], width))]
        if offer := self.offer:
            key = keymap.label("take_offer") or keymap.actions[offer.action].slash
            spans = [Span(f"  {offer.reason}. ", "warning"), Span(key, "marker"), Span(f" {offer.effect}")]
            return [Line(clipped(spans, width))]
        if self._has_files_to_offer:
            return [
                Line(clipped([Span("  /save", "marker"), Span(" fetches the agent's files", "muted")], width))
            ]
        return []

    def _status_lines(self, width: int) -> list[Line]:
        keymap = self.window.keymap
        return [
            status_line.status_line(
                self._facts, f"{keymap.label('help')} help  {keymap.label('commands')} commands", width
            )
        ]

    def _empty_lines(self, width: int, height: int) -> list[Line]:
        keymap = self.window.keymap
        note = "Type below and press Enter."
        if intro := self.conversation.responder.introduction():
            return status_line.welcome(width, height, intro.name, intro.note, [], intro.terms)
        if disclaimer := self.conversation.core.backend.disclaimer:
            note = f"{disclaimer} Nothing is kept. Type anything."
        elif isinstance(self.target, AppError):
            note = f"{self.target.message} /connect sets up a connection."
        keys = {"newline": "new line", "model": "choose the model", "settings": "settings and tools"}
        keys |= {"sessions": "browse and search sessions", "compare": "compare models side by side"}
        remarks = (
            [*self.target.remarks, *self.target.route.notices] if isinstance(self.target, Target) else []
        )
        return status_line.welcome(
            width, height, "claude-tui", note, [(keymap.label(a), what) for a, what in keys.items()], remarks
        )
