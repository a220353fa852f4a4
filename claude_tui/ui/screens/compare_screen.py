"""The screen that compares the replies of several models."""

from collections.abc import Callable

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from claude_tui.chat import compare
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.model_responder import cost_status
from claude_tui.connections.targets import Target
from claude_tui.model.session import Comparison, Thread
from claude_tui.model.turn_outcome import TurnOutcome, label_best_panes
from claude_tui.render.lines import Line, Span, clip_to_width, safe_spans, width_of
from claude_tui.render.viewport import Viewport
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.widgets import status_line
from claude_tui.ui.widgets.comparison_pane import PaneView
from claude_tui.ui.widgets.line_canvas import Bar
from claude_tui.ui.widgets.transcript import Transcript

_MIN_PANE_WIDTH = 40


class CompareScreen(ConversationScreen):
    """Shows the replies of two to four models side by side, or as tabs if the terminal is narrow."""

    def __init__(self, window: WindowState, conversation: Conversation, comparison: Comparison) -> None:
        super().__init__(window, conversation, "compare")
        self.comparison = comparison
        self.panes = [
            PaneView(number, pane.label, window.repaint_scheduler, window.keymap.bindings("transcript"))
            for number, pane in enumerate(comparison.panes)
        ]
        self.selected_index = 0  # The index of the selected pane.
        self.is_zoomed = False
        self.is_scroll_synced = True  # Whether scrolling one pane also scrolls the others.
        self._tabs = Bar(self._tab_lines, id="tabs")
        self._status = Bar(self._status_lines)
        self._disclaimer_items: list[status_line.RankedSpans] = []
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
            pane.transcript.on_scrolled = self._sync_scrolling
        self.arrange_panes(self.app.size.width)
        await self.load_draft(self.conversation)
        await self.reload_status()
        self.show_branches()

    def on_resize(self, event: events.Resize) -> None:
        self.arrange_panes(event.size.width)

    def arrange_panes(self, width: int) -> None:
        """Show the columns of all compared models side by side, or show only the selected model's column.

        Only one column is shown if the user has zoomed in on it, or if `width` is too small for all columns.
        """
        one_at_a_time = self.is_zoomed or width < _MIN_PANE_WIDTH * len(self.panes)
        self._tabs.display = one_at_a_time
        visible = (
            range(self.selected_index, self.selected_index + 1) if one_at_a_time else range(len(self.panes))
        )
        for pane in self.panes:
            pane.update_visibility(visible, self.selected_index)
            pane.heading_bar.set_rows(1 if one_at_a_time else 2)  # With tabs, the tab shows the pane's name.
        self._tabs.paint()

    def select_pane(self, number: int) -> None:
        """Select one model's column in the comparison. Key presses and commands then act on that column.

        `number` is the column's index, starting at 0.
        """
        if number != self.selected_index:
            had_focus = self.transcript.has_focus
            self.transcript.find("")
            self.selected_index = number
            self.arrange_panes(self.size.width)
            if had_focus:
                self.transcript.focus()

    def on_pane_view_chosen(self, event: PaneView.Chosen) -> None:
        self.select_pane(event.number)

    def on_click(self, event: events.Click) -> None:
        if self._tabs.display and event.screen_y == self._tabs.region.y:
            self.select_pane(min(len(self.panes) - 1, event.screen_x * len(self.panes) // self.size.width))

    @property
    def thread(self) -> Thread:
        return self.comparison.panes[self.selected_index]

    @property
    def transcript(self) -> Transcript:
        return self.panes[self.selected_index].transcript

    def find_transcript(self, thread: Thread) -> Transcript | None:
        views = zip(self.panes, self.comparison.panes, strict=True)
        return next((view.transcript for view, pane in views if pane is thread), None)

    def show_branches(self, *, keep_place: bool = False) -> None:
        for view, pane in zip(self.panes, self.comparison.panes, strict=True):
            view.transcript.show(self.conversation.branch(pane), None, keep_place=keep_place)

    def reveal(self, message_id: str, query: str) -> None:
        """Show the message `message_id` in a side-by-side comparison of models.

        Select the column that contains the message, scroll to the message, and highlight `query`.
        """
        pane_number = 0
        for number, pane in enumerate(self.comparison.panes):
            if any(message.id == message_id for message in self.conversation.branch(pane)):
                pane_number = number
                break
        self.select_pane(pane_number)
        self.call_after_refresh(self.transcript.reveal_message, message_id, query)

    async def reload_status(self) -> None:
        targets = await compare.resolve_pane_targets(self.conversation, self.comparison)
        for view, target in zip(self.panes, targets, strict=True):
            view.can_run = isinstance(target, Target)
            view.description = _describe_target(target) if isinstance(target, Target) else target.message
            if isinstance(target, Target) and self.conversation.core.backend.disclaimer:
                self._disclaimer_items = [(0, [Span(target.connection_label, "marker")])]
        self.paint_status()

    def paint_status(self) -> None:
        conversation = self.conversation
        for view, pane in zip(self.panes, self.comparison.panes, strict=True):
            view.outcome = compare.pane_outcome(conversation, self.comparison, pane)
            view.turn = conversation.running_turn(pane)
        # No pane is marked fastest or cheapest until all have ended, because a later pane may be cheaper.
        outcomes = [TurnOutcome([]) if conversation.turns else view.outcome for view in self.panes]
        for view, pane_marks in zip(self.panes, label_best_panes(outcomes), strict=True):
            view.badges = pane_marks
            view.heading_bar.paint()
            view.transcript.paint()
        super().paint_status()

    def tick(self) -> None:
        for canvas in (self._tabs, self._status, *(pane.footer_bar for pane in self.panes)):
            canvas.paint()

    def _sync_scrolling(self, source: Transcript, change: Callable[[Viewport], None]) -> None:
        """If the comparison's columns scroll together, repeat a scroll movement in the other columns.

        `source` is the transcript that was scrolled. `change` applies the same movement to another column.
        """
        for pane in self.panes:
            if self.is_scroll_synced and pane.transcript is not source:
                change(pane.transcript.viewport)
                pane.transcript.paint()

    def _tab_lines(self, width: int) -> list[Line]:
        spans: list[Span] = []
        tab_width = width // len(self.panes)
        for pane in self.panes:
            if pane.is_chosen:
                pointer, text_style, padding_style = "▶", "badge", "badge"
            else:
                pointer, text_style, padding_style = " ", "muted", ""
            text = f"{pointer}{pane.number + 1} {pane.status_symbol} {pane.label}"
            tab = clip_to_width([*safe_spans(text, text_style)], tab_width - 1)
            spans += [*tab, Span(" " * (tab_width - width_of(tab)), padding_style)]
        return [Line(tuple(spans))]

    def _status_lines(self, width: int) -> list[Line]:
        keymap = self.window.keymap
        items = list(self._disclaimer_items)
        if not self.conversation.saving:
            items.append((0, [Span("temporary", "warning")]))
        if self.sender.queued is not None:
            items.append((0, [Span("Sends when the replies end")]))
        hints = {"pane": "pane", "winner": "winner", "diff": "diff", "zoom": "zoom"}
        hints["together"] = "together" if self.is_scroll_synced else "apart"
        items += [
            (rank, keymap.hints({action_id: label})) for rank, (action_id, label) in enumerate(hints.items())
        ]
        items += map(status_line.format_status_item, cost_status(self.conversation.tree))
        items.append((1, keymap.hints({"help": "help"})))
        return [status_line.status_line(items, "", width)]


def _describe_target(target: Target) -> str:
    """Return one line that names a model and its connection.

    The line also mentions any geography or guardrail, and the source of the credential if that is surprising.
    """
    geo = f"geo {target.route.geo}" if target.route.geo else None
    guardrail = "guardrail" if target.restrictions.guardrail else None
    credential = target.credential_source if target.has_surprising_credential else None
    return " · ".join(
        filter(None, [target.route.model.title, target.connection_label, geo, guardrail, credential])
    )
