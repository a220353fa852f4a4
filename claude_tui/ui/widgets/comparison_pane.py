"""One pane of a comparison: its heading, its transcript and its figures."""

from collections.abc import Iterable
from dataclasses import dataclass

from textual.binding import Binding
from textual.message import Message as Event

from claude_tui.chat.responder import ActiveTurn
from claude_tui.model.cost import prompt_tokens, tokens
from claude_tui.model.reply_stats import dollars, short_count, tokens_per_second
from claude_tui.model.turn_outcome import TurnOutcome
from claude_tui.render.lines import BLANK, Line, Span, clipped, indented, plain, safe_spans, wrap
from claude_tui.text import one_line
from claude_tui.ui.repaint_scheduler import RepaintScheduler
from claude_tui.ui.widgets import status_line
from claude_tui.ui.widgets.reply_pane import ReplyPane
from claude_tui.ui.widgets.transcript import Transcript


class PaneView(ReplyPane):
    @dataclass
    class Chosen(Event):
        number: int

    def __init__(
        self, number: int, label: str, frames: RepaintScheduler, bindings: Iterable[Binding]
    ) -> None:
        super().__init__(number, Transcript(self._empty_lines, frames, bindings))
        self.label = one_line(label, 60)
        self.about = ""  # the model, connection and credential, or why it cannot run
        self.can_run = True
        self.turn: ActiveTurn | None = None
        self.outcome = TurnOutcome([])
        self.marks: list[str] = []

    def on_mouse_down(self) -> None:
        self.post_message(self.Chosen(self.number))

    def on_descendant_focus(self) -> None:
        self.post_message(self.Chosen(self.number))

    @property
    def state(self) -> str:
        """A sign for the tab, where the pane itself may be hidden."""
        if self.turn:
            return "●"
        return "✓" if self.outcome.finished else "✗" if self.outcome.replies or not self.can_run else ""

    def heading_lines(self, width: int) -> list[Line]:
        chosen = self.is_chosen
        title = [
            Span(f" {'▶' if chosen else ' '}{self.number + 1} ", "badge" if chosen else "muted"),
            Span(" "),
        ]
        about = safe_spans(f" {one_line(self.about)}", "muted" if self.can_run else "error")
        return [
            Line(clipped([*title, *safe_spans(self.label, "strong")], width), fill="bar"),
            Line(clipped([*about], width), fill="bar"),
        ][-self.head.outer_size.height :]

    def footer_lines(self, width: int) -> list[Line]:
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
        lines = wrap(spans, width)
        if self.turn:
            lines = [Line(clipped(status_line.activity(self.turn), width)), *lines]
        return [*lines, BLANK]

    def _empty_lines(self, width: int, height: int) -> list[Line]:
        text, style = ("Its reply will stream here.", "muted") if self.can_run else (self.about, "error")
        return [Line(), *indented(plain(text, width - 4, style), (Span("  "),))]
