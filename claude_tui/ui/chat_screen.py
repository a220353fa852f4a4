"""The main screen: sidebar, transcript, prompt and status line."""

from collections.abc import Sequence

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.timer import Timer
from textual.widget import Widget
from textual.widgets import OptionList

from claude_tui.chat import sending
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.turn import Turn
from claude_tui.chat.workspace import Target
from claude_tui.errors import Problem
from claude_tui.render.lines import Line, Span, clipped, shown
from claude_tui.render.viewport import Position
from claude_tui.sessions.messages import Attachment, Message
from claude_tui.text import one_line
from claude_tui.ui import actions, status
from claude_tui.ui.canvas import Bar, app_of, spread
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.listener import ScreenListener
from claude_tui.ui.sidebar import Sidebar
from claude_tui.ui.transcript import READING_WIDTH, Transcript

_SIDEBAR_FROM_COLUMNS = 100


class ChatScreen(ConversationScreen):
    scope = "chat"
    BINDINGS = actions.bindings("anywhere", "chat")

    def __init__(self, conversation: Conversation) -> None:
        super().__init__(conversation)
        self.sidebar = Sidebar()
        self.sidebar_wanted: bool | None = None  # None leaves it to the width
        self._transcript = Transcript(self._empty_lines)
        self._title = Bar(self._title_lines)
        self._activity = Bar(self._activity_lines, id="activity")
        self._status = Bar(self._status_lines)
        self._facts: list[status.Fact] = []
        self._follower: Timer | None = None
        self._problem: Problem | None = None

    def compose(self) -> ComposeResult:
        with Horizontal():
            with Vertical(id="main"):
                yield self._title
                yield self._transcript
                with Vertical(id="footer"):
                    yield self._activity
                    yield self.composer
            yield self.sidebar
        yield self._status

    def on_mount(self) -> None:
        self.place_sidebar(self.app.size.width)
        self.open(self.conversation)

    def on_resize(self, event: events.Resize) -> None:
        self.place_sidebar(event.size.width)

    def place_sidebar(self, width: int) -> None:
        fits = width >= _SIDEBAR_FROM_COLUMNS and app_of(self).workspace.settings.ui.sidebar
        wanted = fits if self.sidebar_wanted is None else self.sidebar_wanted
        if self.sidebar.display != wanted:
            self.sidebar.display = wanted
            self.refresh_status()

    @property
    def transcript(self) -> Transcript:
        return self._transcript

    def transcript_of(self, pane: int | None) -> Transcript | None:
        return self._transcript if pane is None else None

    def focus_stops(self) -> list[Widget]:
        return super().focus_stops() + [self.sidebar] * self.sidebar.display

    def attachment_target(self) -> Target:
        return self.conversation.target()

    def open(self, conversation: Conversation) -> None:
        self.conversation = conversation
        self._transcript.query_text = ""
        self.query("FindBar").remove()
        self.load_draft()
        self.show_branch()
        self.refresh_status()

    def show_branch(self, pane: int | None = None, *, keep_place: bool = False) -> None:
        self._transcript.show(self.conversation.branch(), self.conversation.tree, keep_place=keep_place)

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        await self.say(text, attachments, beside=self.composer.editing)

    async def say(
        self, text: str, attachments: Sequence[Attachment] = (), beside: Message | None = None
    ) -> Turn:
        conversation = self.conversation
        target = conversation.target()
        parent_id = beside.parent_id if beside else conversation.leaf_id()
        prompt = await sending.commit(conversation, target, text, attachments, parent_id)
        ScreenListener(app_of(self), conversation).added(prompt)
        return self.answer(prompt.id, target, conversation)

    def answer(self, parent_id: str, target: Target, conversation: Conversation | None = None) -> Turn:
        app, conversation = app_of(self), conversation or self.conversation
        listener = ScreenListener(app, conversation)
        turn = Turn(conversation, target, listener)
        turn.start(parent_id)
        self._transcript.cursor.position = Position(len(self._transcript.viewport.views) - 1, 0)
        self._transcript.move(lambda viewport: viewport.go_to(None))
        app.watch_over(turn, listener)
        return turn

    def refresh_status(self) -> None:
        conversation = self.conversation
        try:
            running = conversation.turns.get(None)
            target = running.target if running else conversation.target()
            self._problem, credential = None, target.client.credential.source
            self._facts = status.facts(target, conversation.branch(), conversation.tree)
        except Problem as problem:
            self._problem, credential = problem, "not connected"
            self._facts = [(0, [Span("✗ ", "error"), *shown(one_line(problem.message), "error")])]
        subtitle = Content(one_line(credential, 70))
        if self.composer.prompt.border_subtitle != subtitle.markup:
            self.composer.prompt.border_subtitle = subtitle
        if self.sidebar.display:
            self.sidebar.reload(conversation.session.id)
        for canvas in (self._title, self._status, self._transcript):
            canvas.paint()
        super().refresh_status()
        if self._is_written_elsewhere() and self._follower is None:
            self._follower = self.set_timer(1, lambda: app_of(self).attempt(self._follow_other_window()))

    def _is_written_elsewhere(self) -> bool:
        views = self._transcript.viewport.views
        return bool(views) and views[-1].message.status == "streaming" and not self.conversation.turns

    async def _follow_other_window(self) -> None:
        self._follower = None
        if self._is_written_elsewhere():
            self.conversation.reload()
            self.show_branch(keep_place=True)
            self.refresh_status()

    def tick(self) -> None:
        self._activity.paint()

    def on_descendant_focus(self) -> None:
        self.tick()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option.id:
            app_of(self).attempt(app_of(self).open_session(event.option.id))

    def _title_lines(self, width: int) -> list[Line]:
        title = one_line(self.conversation.session.title)
        margin = Span(" " * max(2, (width - READING_WIDTH) // 2))
        return [Line(clipped([margin, *shown(title, "strong")], width - 1), fill="bar")] if title else []

    def _activity_lines(self, width: int) -> list[Line]:
        app = app_of(self)
        if turn := self.conversation.turns.get(None):
            hint = "Sends when this reply ends" if self.queued else f"{app.key_for('stop')} stops"
            return [spread([Span("  "), *status.activity(turn)], [Span(f"{hint}  ", "muted")], width)]
        if self._is_written_elsewhere():
            return [Line((Span("  ● ", "marker"), Span("Another window is writing this reply")))]
        if self.focused is self._transcript:
            words = {"next_message": "message", "next_block": "block", "copy_here": "copy", "edit": "edit"}
            words |= {"regenerate": "regenerate", "fold": "fold", "stop": "back"}
            return [Line(clipped([Span("  "), *app.key_hints(words)], width))]
        return []

    def _status_lines(self, width: int) -> list[Line]:
        app = app_of(self)
        return [
            status.status_line(
                self._facts, f"{app.key_for('help')} help  {app.key_for('commands')} commands", width
            )
        ]

    def _empty_lines(self, width: int, height: int) -> list[Line]:
        app = app_of(self)
        note = "Type below and press Enter."
        if app.workspace.demo:
            note = "The demo: replies are scripted, not Claude's, and nothing is kept. Type anything."
        elif self._problem:
            note = f"{self._problem.message} /connect sets up a connection."
        keys = {"newline": "new line", "model": "choose the model", "settings": "settings and tools"}
        keys |= {"sessions": "browse and search sessions", "compare": "compare models side by side"}
        return status.welcome(
            width, height, "claude-tui", note, [(app.key_for(a), what) for a, what in keys.items()]
        )
