"""Two to four replies side by side, or as tabs where the screen is narrow."""

from collections.abc import Callable, Sequence

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from claude_tui.chat import compare
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.model_responder import cost_status
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError
from claude_tui.model.message import Attachment
from claude_tui.model.session import Comparison, Thread
from claude_tui.model.turn_outcome import TurnOutcome, marks
from claude_tui.render.lines import Line, Span, clipped, safe_spans, width_of
from claude_tui.render.viewport import Viewport
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.widgets import status_line
from claude_tui.ui.widgets.comparison_pane import PaneView
from claude_tui.ui.widgets.line_canvas import Bar
from claude_tui.ui.widgets.transcript import Transcript

_NARROWEST_PANE = 40


class CompareScreen(ConversationScreen):
    def __init__(self, window: WindowState, conversation: Conversation, comparison: Comparison) -> None:
        super().__init__(window, conversation, "compare")
        self.comparison = comparison
        self.panes = [
            PaneView(number, pane.label, window.frames, window.keymap.bindings("transcript"))
            for number, pane in enumerate(comparison.panes)
        ]
        self.chosen = 0
        self.zoomed = False
        self.together = True
        self._tabs = Bar(self._tab_lines, id="tabs")
        self._status = Bar(self._status_lines)
        self._not_claude: list[status_line.RankedSpans] = []
        self.composer.prompt.placeholder = "Ask every pane; / for commands, @ for files"

    def compose(self) -> ComposeResult:
        yield self._tabs
        yield Horizontal(*self.panes)
        with Vertical(id="footer"):
            yield self.notices
            yield self.composer
        yield self._status

    async def on_mount(self) -> None:
        self.repaint_status_on_theme_change()
        for pane in self.panes:
            pane.transcript.on_scrolled = self._scrolled
        self.arrange_panes(self.app.size.width)
        await self.load_draft(self.conversation)
        await self.look_up_status()
        self.show_branches()

    def on_resize(self, event: events.Resize) -> None:
        self.arrange_panes(event.size.width)

    def arrange_panes(self, width: int) -> None:
        one_at_a_time = self.zoomed or width < _NARROWEST_PANE * len(self.panes)
        self._tabs.display = one_at_a_time
        visible = range(self.chosen, self.chosen + 1) if one_at_a_time else range(len(self.panes))
        for pane in self.panes:
            pane.place(visible, self.chosen)
            pane.head.set_rows(1 if one_at_a_time else 2)  # a tab already has its name
        self._tabs.paint()

    def choose(self, number: int) -> None:
        if number != self.chosen:
            reading = self.transcript.has_focus
            self.transcript.find("")
            self.chosen = number
            self.arrange_panes(self.size.width)
            if reading:
                self.transcript.focus()

    def on_pane_view_chosen(self, event: PaneView.Chosen) -> None:
        self.choose(event.number)

    def on_click(self, event: events.Click) -> None:
        if self._tabs.display and event.screen_y == self._tabs.region.y:
            self.choose(min(len(self.panes) - 1, event.screen_x * len(self.panes) // self.size.width))

    @property
    def thread(self) -> Thread:
        return self.comparison.panes[self.chosen]

    @property
    def transcript(self) -> Transcript:
        return self.panes[self.chosen].transcript

    def transcript_of(self, thread: Thread) -> Transcript | None:
        views = zip(self.panes, self.comparison.panes, strict=True)
        return next((view.transcript for view, pane in views if pane is thread), None)

    async def attachment_target(self) -> Target:
        found = await compare.targets(self.conversation, self.comparison)
        first = next((target for target in found if isinstance(target, Target)), found[0])
        if isinstance(first, AppError):
            raise first
        return first

    def show_branches(self, *, keep_place: bool = False) -> None:
        for view, pane in zip(self.panes, self.comparison.panes, strict=True):
            view.transcript.show(self.conversation.branch(pane), None, keep_place=keep_place)

    def reveal(self, message_id: str, query: str) -> None:
        branches = enumerate(map(self.conversation.branch, self.comparison.panes))
        self.choose(
            next((number for number, branch in branches if any(m.id == message_id for m in branch)), 0)
        )
        self.call_after_refresh(self.transcript.reveal_message, message_id, query)

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        await compare.send(self.conversation, self.comparison, text, attachments)
        self.show_branches()

    async def look_up_status(self) -> None:
        for view, target in zip(
            self.panes, await compare.targets(self.conversation, self.comparison), strict=True
        ):
            view.can_run = isinstance(target, Target)
            view.about = _about(target) if isinstance(target, Target) else target.message
            if isinstance(target, Target) and self.conversation.core.backend.disclaimer:
                self._not_claude = [(0, [Span(target.place, "marker")])]
        self.paint_status()

    def paint_status(self) -> None:
        conversation = self.conversation
        for view, pane in zip(self.panes, self.comparison.panes, strict=True):
            view.outcome, view.turn = (
                compare.outcome(conversation, self.comparison, pane),
                conversation.turn_on(pane),
            )
        # Nothing is marked until all have ended, since a later pane may yet be cheaper.
        outcomes = [TurnOutcome([]) if conversation.turns else view.outcome for view in self.panes]
        for view, earned in zip(self.panes, marks(outcomes), strict=True):
            view.marks = earned
            view.head.paint()
            view.transcript.paint()
        super().paint_status()

    def tick(self) -> None:
        for canvas in (self._tabs, self._status, *(pane.foot for pane in self.panes)):
            canvas.paint()

    def _scrolled(self, source: Transcript, change: Callable[[Viewport], None]) -> None:
        for pane in self.panes:
            if self.together and pane.transcript is not source:
                change(pane.transcript.viewport)
                pane.transcript.paint()

    def _tab_lines(self, width: int) -> list[Line]:
        spans: list[Span] = []
        each = width // len(self.panes)
        for pane in self.panes:
            chosen = pane.is_chosen
            text = f"{'▶' if chosen else ' '}{pane.number + 1} {pane.state} {pane.label}"
            tab = clipped([*safe_spans(text, "badge" if chosen else "muted")], each - 1)
            spans += [*tab, Span(" " * (each - width_of(tab)), "badge" if chosen else "")]
        return [Line(tuple(spans))]

    def _status_lines(self, width: int) -> list[Line]:
        keymap, facts = self.window.keymap, list(self._not_claude)
        if self.conversation.queued is not None:
            facts.append((0, [Span("Sends when the replies end")]))
        words = {"pane": "pane", "winner": "winner", "diff": "diff", "zoom": "zoom"}
        words["together"] = "together" if self.together else "apart"
        facts += [
            (rank, keymap.hints({action_id: word})) for rank, (action_id, word) in enumerate(words.items())
        ]
        facts += map(status_line.as_fact, cost_status(self.conversation.tree))
        return [status_line.status_line(facts, f"{keymap.label('help')} help", width)]


def _about(target: Target) -> str:
    geo = target.route.geo and f"geo {target.route.geo}"
    guardrail = "guardrail" if target.restrictions.guardrail else None
    return " · ".join(
        filter(None, [target.route.model.title, target.place, geo, guardrail, target.credential])
    )
