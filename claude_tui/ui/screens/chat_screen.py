"""The main screen: sidebar, transcript, prompt and status line."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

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
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.draft_sender import FullContextChoice
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, StoreError
from claude_tui.file_utils import abbreviate_home
from claude_tui.model.session import Pane, Session, Thread
from claude_tui.render.lines import Line, Span, clip_to_width, safe_spans, width_of
from claude_tui.store import Store
from claude_tui.store.session_filter import SessionFilter
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.screens import key_hints
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.widgets import status_line
from claude_tui.ui.widgets.line_canvas import Bar, align_left_and_right
from claude_tui.ui.widgets.sidebar import Sidebar
from claude_tui.ui.widgets.transcript import READING_WIDTH, Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background, show_dialog

if TYPE_CHECKING:
    from claude_tui.chat.instructions import Offer, Review

_MIN_WIDTH_FOR_SIDEBAR = 100
_MIN_RECENT_SESSIONS = 20
_MIN_HEIGHT_FOR_TWO_STATUS_ROWS = 20


class ChatScreen(ConversationScreen):
    """The app's main screen, which shows one chat at a time beside a sidebar of recent sessions."""

    @dataclass
    class SessionChosen(Event):
        """Posted when the user chooses a session in the sidebar."""

        session_id: str

    def __init__(self, window: WindowState, conversation: Conversation) -> None:
        super().__init__(window, conversation, "chat")
        self.sidebar = Sidebar()
        # The user's choice to show or hide the sidebar. With None, the width and the settings decide.
        self.sidebar_override: bool | None = None
        self._transcript = Transcript(
            self._welcome_lines, window.repaint_scheduler, window.keymap.bindings("transcript")
        )
        self._title = Bar(self._title_lines)
        self._activity = Bar(self._activity_lines, id="activity")
        self._status = Bar(self._status_lines)
        self._status_items: list[status_line.RankedSpans] = []
        self._reload_timer: Timer | None = None
        self.target: Target | AppError | None = None
        self.current_fix: suggested_fix.SuggestedFix | None = None
        self._has_files_to_save = False
        self.opened = asyncio.Event()  # Set once the first conversation and its draft have been loaded.
        self._recent_sessions: list[Session] | None = None
        # Instruction files are read only after the first frame, so that they do not slow down the launch.
        self._may_read_instructions = False
        self._instruction_review: Review | None = None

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
        self.sidebar.display = self._should_show_sidebar(self.app.size.width)
        await self.open(self.conversation)
        self.opened.set()

    def on_screen_resume(self, event: textual_events.ScreenResume) -> None:
        if not self.stack_updates:  # This is the launch, and mounting has just applied every style.
            event.refresh_styles = False

    def on_resize(self, event: textual_events.Resize) -> None:
        self.update_sidebar_visibility(event.size.width)
        self._fit_status_height(event.size.width)
        if self.instruction_offer:
            self.call_after_refresh(self.tick)

    def _fit_status_height(self, width: int) -> None:
        rows = len(self._status_lines(width))
        if rows != self._status.styles.height.value:  # type: ignore[union-attr]
            self._status.set_rows(rows)

    def update_sidebar_visibility(self, width: int) -> None:
        """Show or hide the sidebar, according to the screen's width and the user's choice."""
        if self.sidebar.display != self._should_show_sidebar(width):
            self.sidebar.display = self._should_show_sidebar(width)
            self.reload_status_in_background()

    def _should_show_sidebar(self, width: int) -> bool:
        if self.sidebar_override is not None:
            return self.sidebar_override
        return width >= _MIN_WIDTH_FOR_SIDEBAR and self.conversation.core.settings.ui.sidebar

    @property
    def thread(self) -> Thread:
        return self.conversation.session

    @property
    def transcript(self) -> Transcript:
        return self._transcript

    def find_transcript(self, thread: Thread) -> Transcript | None:
        return None if isinstance(thread, Pane) else self._transcript

    @property
    def is_connected(self) -> bool:
        return not isinstance(self.target, AppError)

    def get_focus_order(self) -> list[Widget]:
        widgets = super().get_focus_order()
        if self.sidebar.display:
            widgets.append(self.sidebar)
        return widgets

    @property
    def known_target(self) -> Target | None:
        return self.target if isinstance(self.target, Target) else None

    async def open(
        self, conversation: Conversation, before_switch: Callable[[], None] = lambda: None
    ) -> None:
        """Switch this screen to the conversation, and show its messages and its unsent text.

        `before_switch` is called immediately before the switch.
        """
        self.workers.cancel_group(self, "status")
        # Load this first, or the status line would briefly show where the previous chat's requests run.
        status = await self._load_status(conversation)
        await self.load_draft(conversation, before_switch)
        self.target, self._recent_sessions = status
        self._instruction_review = None
        self.check_instructions_in_background()
        self._transcript.search_state.query = ""
        self.query("FindBar").remove()
        self.show_branches()
        self.paint_status()

    def show_branches(self, *, keep_place: bool = False) -> None:
        conversation = self.conversation
        self._transcript.show(
            conversation.branch(conversation.unsaved_thread), conversation.tree, keep_place=keep_place
        )

    def begin_checking_instructions(self) -> None:
        self._may_read_instructions = True
        self.check_instructions_in_background()

    def check_instructions_in_background(self) -> None:
        if self._may_read_instructions:
            run_exclusively(self, "instructions", self.check_instructions)

    async def check_instructions(self) -> "Review":
        """Read the instruction files, show whether the chat uses any, and offer new or changed ones."""
        conversation = self.conversation
        module = await in_thread(lambda: import_module("claude_tui.chat.instructions"))
        review: Review = await module.review(conversation)
        if self.conversation is conversation:
            self._instruction_review = review
            self.paint_status()
        return review

    @property
    def instruction_offer(self) -> "Offer | None":
        """The offer to show above the input box, or None if there is none or its place is in use."""
        conversation, review = self.conversation, self._instruction_review
        if not review or not conversation.uses_instructions or conversation.turns or self.current_fix:
            return None
        offer = review.offer
        return None if offer == conversation.dismissed_offer else offer

    def update_status_after(self, event: events.Event) -> None:
        if isinstance(event, events.TurnStarted) and self._instruction_review:
            # Sending a prompt is not an answer to the offer, but the offer is not repeated in this chat.
            self.conversation.dismissed_offer = self._instruction_review.offer
        elif isinstance(event, events.TurnEnded | events.SessionChanged | events.BranchChanged):
            self.check_instructions_in_background()
        super().update_status_after(event)

    async def ask_about_full_context(self) -> FullContextChoice:
        from claude_tui.ui.dialogs.context_full import ContextFullDialog

        answer = await show_dialog(self, ContextFullDialog())
        if answer == "compact":
            await self.start_summary()
            return "wait"
        return "send" if answer == "send" else "cancel"

    async def start_summary(self, focus: str = "") -> None:
        """Start to summarize the chat's older turns, and notify the user when the summary is finished.

        `focus` tells the model what matters most in the summary.
        """
        from claude_tui.chat import compact

        turn = await compact.start_compaction(self.conversation, focus)

        async def report() -> None:
            outcome = await compact.wait_for_compaction(turn)
            key = self.window.keymap.key_or_command("previous_branch")
            self.notify(
                f"{outcome} To see the original messages, select the summary and press {key}.", timeout=8
            )

        run_in_background(self, report())

    async def reload_status(self) -> None:
        conversation = self.conversation
        status = await self._load_status(conversation)
        if self.conversation is conversation:
            self.target, self._recent_sessions = status
            self.paint_status()

    async def _load_status(
        self, conversation: Conversation
    ) -> tuple[Target | AppError, list[Session] | None]:
        """Load the data for the status line and the sidebar, on a worker thread.

        Return `(target, recent chats)`. `target` is the chat's model and connection, or an `AppError` if they
        cannot be determined. `recent chats` is None if the sidebar is hidden or the database cannot be read.
        """
        core = conversation.core
        chat_settings = conversation.chat_settings()
        # Load only as many sessions as fit beside the headings. The session browser shows the rest.
        limit = max(_MIN_RECENT_SESSIONS, self.app.size.height - 8)
        has_sidebar = self.sidebar.display
        project = self.window.chats.project
        only = SessionFilter(folder=str(project) if project else None)

        def fetch() -> tuple[Target | AppError, list[Session] | None]:
            recent: list[Session] | None = None
            with suppress(StoreError):  # The next write to the database reports the error.
                if has_sidebar:
                    recent = core.history.read_if_exists(
                        partial(Store.sessions, only=only, limit=limit), list[Session]()
                    )
            return core.connections.target_or_error(chat_settings), recent

        return await in_thread(fetch)

    def paint_status(self) -> None:
        conversation = self.conversation
        connection = ""
        running_target = conversation.turns[0].target if conversation.turns else None
        target = running_target or self.target
        self.current_fix = None
        self._has_files_to_save = conversation.responder.has_files_to_save()
        if isinstance(target, Target):
            self._status_items = [
                status_line.format_status_item(item) for item in conversation.responder.status(target)
            ]
            if self._instruction_review and self._instruction_review.in_use:
                self._status_items.insert(1, (3, [Span("instructions")]))
            connection = target.connection_label
            if target.has_surprising_credential:
                connection += f" · {target.credential_source}"
            if not conversation.turns and not conversation.why_unsupported(Capability.BRANCHES):
                self.current_fix = suggested_fix.suggest_fix(conversation.branch(), target)
        elif target:
            connection = "not connected"
            self._status_items = [(0, [Span("✗ ", "error"), *safe_spans(one_line(target.message), "error")])]
        if not conversation.saving:
            self._status_items.insert(0, (0, [Span("temporary", "warning strong")]))
        subtitle = Content(one_line(connection, 70))
        if self.composer.prompt.border_subtitle != subtitle.markup:
            self.composer.prompt.border_subtitle = subtitle
        self._fit_status_height(self.size.width or self.app.size.width)
        if self._recent_sessions is not None:
            busy_ids = [chat.session.id for chat in self.window.chats.busy]
            self.sidebar.show(
                self._recent_sessions, conversation.session.id, busy_ids, self.window.chats.project
            )
        for canvas in (self._title, self._status, self._transcript):
            canvas.paint()
        super().paint_status()
        if self._is_streaming_in_other_window() and self._reload_timer is None:
            self._reload_timer = self.set_timer(
                1, lambda: run_in_background(self, self._reload_from_other_window())
            )

    def _is_streaming_in_other_window(self) -> bool:
        """Return True if another running copy of the app is still streaming the last reply of this chat."""
        views = self._transcript.viewport.views
        return bool(views) and views[-1].message.status == "streaming" and not self.conversation.turns

    async def _reload_from_other_window(self) -> None:
        """Reload the chat from the database, to show a reply that another copy of the app is streaming."""
        if self._is_streaming_in_other_window():
            await branches.reload(self.conversation)
        self._reload_timer = None
        self.paint_status()

    def tick(self) -> None:
        self._activity.set_rows(len(self._offer_lines(self._activity.size.width)) or 1)

    def _offer_lines(self, width: int) -> list[Line]:
        if not (offer := self.instruction_offer):
            return []
        from claude_tui.ui.screens.instruction_offer import offer_lines

        return offer_lines(offer, self.window.keymap, width)

    def on_descendant_focus(self) -> None:
        self.tick()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option.id:
            self.post_message(self.SessionChosen(event.option.id))

    def _title_lines(self, width: int) -> list[Line]:
        title = one_line(self.conversation.session.title)
        margin = Span(" " * max(2, (width - READING_WIDTH) // 2))
        folder = self.conversation.folder
        folder_label = []
        if folder != self.conversation.core.folder:
            folder_label.append(Span(f"in {one_line(abbreviate_home(folder), 60)} ", "muted"))
        if not title and not folder_label:
            return []
        heading_width = max(width // 2, width - width_of(folder_label) - 2)
        heading = clip_to_width([margin, *safe_spans(title, "strong")], heading_width)
        return [align_left_and_right(heading, folder_label, width, "bar")]

    def _activity_lines(self, width: int) -> list[Line]:
        """Render the line above the input box.

        The line shows one thing at a time, such as the work in progress, keyboard shortcuts, or a suggested
        fix for an error.
        """
        keymap = self.window.keymap
        hint_line = partial(key_hints.hint_line, keymap, self.conversation, width)
        if turn := next(iter(self.conversation.turns), None):
            if self.sender.queued is not None:
                hint = "Sends when this reply ends"
            else:
                hint = f"{keymap.label('stop')} {self.conversation.responder.stop_verb}"
            return [
                align_left_and_right(
                    [Span("  "), *status_line.activity_spans(turn)], [Span(f"{hint}  ", "muted")], width
                )
            ]
        if self.is_sending_slowly:
            return [Line((Span("  ● ", "marker"), Span(self.conversation.responder.sending_activity)))]
        if self._is_streaming_in_other_window():
            return [Line((Span("  ● ", "marker"), Span("Another window is writing this reply")))]
        if offer_lines := self._offer_lines(width):
            return offer_lines
        if self.focused is self._transcript:
            return [hint_line(key_hints.IN_TRANSCRIPT)]
        if fix := self.current_fix:
            key = keymap.label("take_offer") or keymap.actions[fix.action].slash
            spans = [Span(f"  {fix.reason}. ", "warning"), Span(key, "marker"), Span(f" {fix.effect}")]
            return [Line(clip_to_width(spans, width))]
        if self._has_files_to_save:
            return [hint_line({"/save": "downloads the agent's files"})]
        if self.focused is self.sidebar:
            return [hint_line(key_hints.IN_SIDEBAR)]
        if not self._transcript.viewport.views:
            return []
        hints = dict(key_hints.IN_PROMPT)
        status = self._status_lines(self.size.width)[-1].text
        if f"{keymap.key_or_command('help')} help" in status:
            del hints["help"]  # The status line has room to show it.
        return [hint_line(hints)]

    def _status_lines(self, width: int) -> list[Line]:
        keymap = self.window.keymap
        hints = f"{keymap.key_or_command('help')} help  {keymap.key_or_command('commands')} search"
        max_rows = 2 if self.app.size.height >= _MIN_HEIGHT_FOR_TWO_STATUS_ROWS else 1
        return status_line.status_lines(self._status_items, hints, width, max_rows)

    def _welcome_lines(self, width: int, height: int) -> list[Line]:
        """Render the welcome text that is shown while the chat has no messages."""
        keymap = self.window.keymap
        note = "Type below and press Enter."
        if intro := self.conversation.responder.introduction():
            return status_line.welcome_lines(width, height, intro.name, intro.note, [], intro.terms)
        if disclaimer := self.conversation.core.backend.disclaimer:
            note = f"{disclaimer} Nothing is saved. Type anything to start."
        elif isinstance(self.target, AppError):
            note = self.target.message
        elif not self.conversation.saving:
            note = "This chat is temporary. Nothing is saved, and it is gone when you leave it."
        descriptions = key_hints.WELCOME if self.is_connected else key_hints.WELCOME_WITHOUT_CONNECTION
        remarks = []
        if isinstance(self.target, Target):
            remarks = [*self.target.setup_notes, *self.target.route.notices]
        keys = key_hints.with_key_labels(keymap, self.conversation, descriptions)
        return status_line.welcome_lines(width, height, "claude-tui", note, keys, remarks)
