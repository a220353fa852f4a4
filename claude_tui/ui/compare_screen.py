"""Two to four replies side by side, or as tabs where the screen is narrow."""

from collections.abc import Callable, Sequence

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from claude_tui.chat import comparison
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.workspace import Target
from claude_tui.errors import Problem
from claude_tui.render.lines import BLANK, Line, Span, clipped, indented, plain, shown, width_of, wrap
from claude_tui.render.viewport import Viewport
from claude_tui.sessions.cost import prompt_tokens, tokens
from claude_tui.sessions.figures import dollars, short_count, tokens_per_second
from claude_tui.sessions.messages import Attachment
from claude_tui.sessions.outcome import Outcome
from claude_tui.sessions.outcome import marks as outcome_marks
from claude_tui.text import one_line
from claude_tui.ui import actions, status
from claude_tui.ui.canvas import Bar, app_of
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.listener import ScreenListener
from claude_tui.ui.transcript import Transcript

_NARROWEST_PANE = 40


class Pane(Vertical):
    def __init__(self, screen: "CompareScreen", number: int) -> None:
        super().__init__()
        self.number = number
        self.about = ""  # the model, connection and credential, or why it cannot run
        self.can_run = True
        self.outcome = Outcome([])
        self.marks: list[str] = []
        self._compare = screen
        self.transcript = Transcript(self._empty_lines)
        self.transcript.last_figures = False
        self.head = Bar(self._head_lines, id="head")
        self.foot = Bar(self._foot_lines, id="foot")

    def compose(self) -> ComposeResult:
        yield self.head
        yield self.transcript
        yield self.foot

    def on_mouse_down(self) -> None:
        self._compare.choose(self.number)

    def on_descendant_focus(self) -> None:
        self._compare.choose(self.number)

    @property
    def label(self) -> str:
        return one_line(comparison.panes(self._compare.conversation)[self.number]["label"], 60)

    @property
    def state(self) -> str:
        """A sign for the tab, where the pane itself may be hidden."""
        if self.number in self._compare.conversation.turns:
            return "●"
        return "✓" if self.outcome.finished else "✗" if self.outcome.replies or not self.can_run else ""

    def _head_lines(self, width: int) -> list[Line]:
        chosen = self._compare.pane == self.number
        title = [
            Span(f" {'▶' if chosen else ' '}{self.number + 1} ", "badge" if chosen else "muted"),
            Span(" "),
        ]
        about = shown(f" {one_line(self.about)}", "muted" if self.can_run else "error")
        return [
            Line(clipped([*title, *shown(self.label, "strong")], width), fill="bar"),
            Line(clipped([*about], width), fill="bar"),
        ][-self.head.outer_size.height :]

    def _foot_lines(self, width: int) -> list[Line]:
        outcome, said = self.outcome, []
        if outcome.first_token_s is not None:
            said.append(f"first\xa0token\xa0{outcome.first_token_s:.2f}\xa0s")
        if outcome.finished:
            speed = tokens_per_second(outcome.replies[-1])
            said += [f"{speed:.0f}\xa0tok/s"] if speed else []
            said += [
                f"{short_count(prompt_tokens(outcome.usage))}\xa0in",
                f"{short_count(tokens(outcome.usage, 'output_tokens'))}\xa0out",
                dollars(outcome.cost_usd),
            ]
        spans = [Span(" · ".join(said), "muted")]
        for mark in self.marks:
            spans += [Span(" "), Span(f"\xa0{mark}\xa0", "badge")]
        lines = wrap(spans, width - 2)
        if turn := self._compare.conversation.turns.get(self.number):
            lines = [Line(clipped(status.activity(turn), width - 2)), *lines]
        return [line._replace(fill="bar") for line in indented([*lines, BLANK], (Span(" "),))]

    def _empty_lines(self, width: int, height: int) -> list[Line]:
        text, style = ("Its reply will stream here.", "muted") if self.can_run else (self.about, "error")
        return [Line(), *indented(plain(text, width - 4, style), (Span("  "),))]


class CompareScreen(ConversationScreen):
    scope = "compare"
    BINDINGS = actions.bindings("anywhere", "compare")

    def __init__(self, conversation: Conversation) -> None:
        super().__init__(conversation)
        self.panes = [Pane(self, number) for number in range(len(comparison.panes(conversation)))]
        self.zoomed = False
        self.together = True
        self._chosen = 0
        self._tabs = Bar(self._tab_lines, id="tabs")
        self._status = Bar(self._status_lines)
        self.composer.prompt.placeholder = "Ask every pane; / for commands, @ for files"

    def compose(self) -> ComposeResult:
        yield self._tabs
        yield Horizontal(*self.panes)
        with Vertical(id="footer"):
            yield self.composer
        yield self._status

    def on_mount(self) -> None:
        for pane in self.panes:
            pane.transcript.on_scrolled = self._scrolled
            self.show_branch(pane.number)
        self.load_draft()
        self.arrange_panes(self.app.size.width)
        self.refresh_status()

    def on_resize(self, event: events.Resize) -> None:
        self.arrange_panes(event.size.width)

    def arrange_panes(self, width: int) -> None:
        one_at_a_time = self.zoomed or width < _NARROWEST_PANE * len(self.panes)
        self._tabs.display = one_at_a_time
        for pane in self.panes:
            pane.display = not one_at_a_time or pane.number == self._chosen
            pane.set_class(not one_at_a_time and pane.number > 0, "-divided")
            pane.head.set_rows(1 if one_at_a_time else 2)  # a tab already has its name
        self._tabs.paint()

    def choose(self, number: int) -> None:
        if number != self._chosen:
            reading = self.transcript.has_focus
            self.transcript.find("")
            self._chosen = number
            self.arrange_panes(self.size.width)
            if reading:
                self.transcript.focus()

    def on_click(self, event: events.Click) -> None:
        if self._tabs.display and event.screen_y == self._tabs.region.y:
            self.choose(min(len(self.panes) - 1, event.screen_x * len(self.panes) // self.size.width))

    @property
    def pane(self) -> int:
        return self._chosen

    @property
    def transcript(self) -> Transcript:
        return self.panes[self._chosen].transcript

    def transcript_of(self, pane: int | None) -> Transcript | None:
        return self.panes[pane].transcript if pane is not None and self.is_mounted else None

    def attachment_target(self) -> Target:
        return comparison.target_of(self.conversation, next((p.number for p in self.panes if p.can_run), 0))

    def show_branch(self, pane: int | None = None, *, keep_place: bool = False) -> None:
        number = self._chosen if pane is None else pane
        self.panes[number].transcript.show(self.conversation.branch(number), None, keep_place=keep_place)

    def reveal(self, message_id: str, query: str) -> None:
        holding = (
            pane
            for pane in self.panes
            if any(m.id == message_id for m in self.conversation.branch(pane.number))
        )
        self.choose(next(holding, self.panes[0]).number)
        self.call_after_refresh(self.transcript.reveal_message, message_id, query)

    async def send(self, text: str, attachments: Sequence[Attachment]) -> None:
        await comparison.send(self.conversation, text, attachments)
        for pane in self.panes:
            self.show_branch(pane.number)
            await self.answer(pane.number)

    async def answer(self, pane: int) -> None:
        listener = ScreenListener(app_of(self), self.conversation, pane)
        if turn := await comparison.answer(self.conversation, pane, listener):
            app_of(self).watch_over(turn, listener)
        else:
            self.refresh_status()

    def refresh_status(self) -> None:
        for pane in self.panes:
            pane.outcome = Outcome.of_last_turn(comparison.own_messages(self.conversation, pane.number))
            try:
                target = comparison.target_of(self.conversation, pane.number)
                geo = [f"geo {target.route.geo}"] if target.route.geo else []
                facts = [target.route.model.title, target.place, *geo, target.client.credential.source]
                pane.about, pane.can_run = " · ".join(facts), True
            except Problem as problem:
                pane.about, pane.can_run = problem.message, False
        # Nothing is marked until all have ended, since a later pane may yet be cheaper.
        outcomes = [Outcome([]) if self.conversation.turns else pane.outcome for pane in self.panes]
        for pane, marks in zip(self.panes, outcome_marks(outcomes), strict=True):
            pane.marks = marks
            pane.head.paint()
            pane.transcript.paint()
        super().refresh_status()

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
            chosen = pane.number == self._chosen
            text = f"{'▶' if chosen else ' '}{pane.number + 1} {pane.state} {pane.label}"
            tab = clipped([*shown(text, "badge" if chosen else "muted")], each - 1)
            spans += [*tab, Span(" " * (each - width_of(tab)), "badge" if chosen else "")]
        return [Line(tuple(spans))]

    def _status_lines(self, width: int) -> list[Line]:
        app = app_of(self)
        hint = app.key_hints
        facts: list[status.Fact] = [(0, [Span("DEMO: scripted, not Claude", "marker")])] * app.workspace.demo
        facts += [(0, [Span("Sends when the replies end")])] * bool(self.queued)
        facts += [(0, hint({"pane": "pane"})), (1, hint({"winner": "winner"})), (2, hint({"diff": "diff"}))]
        facts += [
            (3, hint({"zoom": "zoom"})),
            (4, hint({"together": "together" if self.together else "apart"})),
        ]
        return [
            status.status_line(
                facts + status.cost_fact(self.conversation.tree), f"{app.key_for('help')} help", width
            )
        ]
