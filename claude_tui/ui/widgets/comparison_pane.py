"""One pane of a model comparison, with its heading, its transcript and its statistics."""

from collections.abc import Iterable
from dataclasses import dataclass

from textual.binding import Binding
from textual.message import Message as Event

from claude_tui.chat.responder import ActiveTurn
from claude_tui.model.cost import prompt_tokens, token_count
from claude_tui.model.reply_stats import format_count, format_dollars, tokens_per_second
from claude_tui.model.turn_outcome import TurnOutcome
from claude_tui.render.lines import (
    BLANK,
    Line,
    Span,
    clip_to_width,
    indent_lines,
    plain_lines,
    safe_spans,
    wrap,
)
from claude_tui.text import one_line
from claude_tui.ui.repaint_scheduler import RepaintScheduler
from claude_tui.ui.widgets import status_line
from claude_tui.ui.widgets.reply_pane import ReplyPane
from claude_tui.ui.widgets.transcript import Transcript


class PaneView(ReplyPane):
    """Shows one model's side of a comparison: a heading, the transcript and a footer with statistics."""

    @dataclass
    class Chosen(Event):
        """Posted when the user clicks or focuses one model's column in a side-by-side comparison."""

        number: int

    def __init__(
        self, number: int, label: str, frames: RepaintScheduler, bindings: Iterable[Binding]
    ) -> None:
        super().__init__(number, Transcript(self._empty_lines, frames, bindings))
        self.label = one_line(label, 60)
        self.description = ""  # The model, connection and credential, or the reason why the pane cannot run.
        self.can_run = True
        self.turn: ActiveTurn | None = None
        self.outcome = TurnOutcome([])
        self.badges: list[str] = []  # The badges to show in the footer, such as "winner".

    def on_mouse_down(self) -> None:
        self.post_message(self.Chosen(self.number))

    def on_descendant_focus(self) -> None:
        self.post_message(self.Chosen(self.number))

    @property
    def status_symbol(self) -> str:
        """The symbol for the state of this model's reply in a comparison: running, finished or failed.

        The symbol is shown on the model's tab, which is visible even when the model's column is hidden.
        """
        if self.turn:
            return "●"
        if self.outcome.is_finished:
            return "✓"
        if self.outcome.replies or not self.can_run:
            return "✗"
        return ""

    def heading_lines(self, width: int) -> list[Line]:
        pointer, number_style = ("▶", "badge") if self.is_chosen else (" ", "muted")
        title = [Span(f" {pointer}{self.number + 1} ", number_style), Span(" ")]
        description_style = "muted" if self.can_run else "error"
        description = safe_spans(f" {one_line(self.description)}", description_style)
        lines = [
            Line(clip_to_width([*title, *safe_spans(self.label, "strong")], width), fill="bar"),
            Line(clip_to_width([*description], width), fill="bar"),
        ]
        return lines[-self.heading_bar.outer_size.height :]

    def footer_lines(self, width: int) -> list[Line]:
        outcome = self.outcome
        stats = []
        if outcome.first_token_s is not None:
            stats.append(f"first\xa0token\xa0{outcome.first_token_s:.2f}\xa0s")
        if outcome.is_finished:
            speed = tokens_per_second(outcome.replies[-1])
            if speed:
                stats.append(f"{speed:.0f}\xa0tok/s")
            stats += [
                f"{format_count(prompt_tokens(outcome.usage))}\xa0in",
                f"{format_count(token_count(outcome.usage, 'output_tokens'))}\xa0out",
                format_dollars(outcome.cost_usd),
            ]
        spans = [Span(" · ".join(stats), "muted")]
        for badge in self.badges:
            spans += [Span(" "), Span(f"\xa0{badge}\xa0", "badge")]
        lines = wrap(spans, width)
        if self.turn:
            lines = [Line(clip_to_width(status_line.activity_spans(self.turn), width)), *lines]
        return [*lines, BLANK]

    def _empty_lines(self, width: int, height: int) -> list[Line]:
        text, style = (
            ("This model's reply will appear here.", "muted") if self.can_run else (self.description, "error")
        )
        return [Line(), *indent_lines(plain_lines(text, width - 4, style), (Span("  "),))]
