"""Screens that show the replies to one eval row side by side: with their grades, or unnamed for voting."""

import random
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.screen import Screen

from claude_tui.evals import continue_as_chat, storage
from claude_tui.evals.eval_types import Case, Eval, ResultKey, Vote
from claude_tui.evals.report import result_labels
from claude_tui.evals.report.scoreboard import Scoreboard
from claude_tui.evals.runner.eval_run import reply_text
from claude_tui.model.message import Message
from claude_tui.render.lines import BLANK, Line, Span, clip_to_width, indent_lines, plain_lines, width_of
from claude_tui.store import Store
from claude_tui.text import one_line
from claude_tui.ui import clipboard
from claude_tui.ui.dialogs.basic import Reader
from claude_tui.ui.screens.evals import result_lines
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.line_canvas import Bar, align_left_and_right
from claude_tui.ui.widgets.notices import Notices
from claude_tui.ui.widgets.reply_pane import ReplyPane
from claude_tui.ui.widgets.transcript import Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background

_MIN_PANE_WIDTH = 26
_MAX_PROMPT_ROWS = 3
_MAX_PROMPT_PREVIEW_LENGTH = 2000


class _PaneContent(NamedTuple):
    """What one model's column shows in a side-by-side view: a title, a grade, a reply and footer notes."""

    title: str = ""
    grade: Span | None = None
    messages: Sequence[Message] = ()
    notes: Sequence[tuple[str, str]] = ()  # Pairs of text and style.


class EvalPane(ReplyPane):
    """One column of a side-by-side view. It shows one model's reply to one test case of an eval."""

    def __init__(self, number: int) -> None:
        super().__init__(number, Transcript())
        self.transcript.can_focus = False
        self.content = _PaneContent()

    def show(self, content: _PaneContent) -> None:
        # Showing the same messages again would lose the reader's scroll position.
        if content.messages != self.content.messages:
            self.transcript.show(content.messages, None)
            self.transcript.apply_scroll(lambda viewport: viewport.scroll(-1_000_000))
        self.content = content
        self.paint()

    def on_resize(self) -> None:
        self.paint()

    def paint(self) -> None:
        self.heading_bar.paint()
        rows_needed = len(self.footer_lines((self.size.width or 40) - 2))
        self.footer_bar.set_rows(min(rows_needed, max(1, self.size.height // 3)))

    def heading_lines(self, width: int) -> list[Line]:
        grade = [self.content.grade, Span(" ")] if self.content.grade else []
        number_style = "badge" if self.is_chosen else "muted"
        title = [Span(f" {self.number + 1} ", number_style), Span(f" {self.content.title}", "strong")]
        return [
            align_left_and_right(
                clip_to_width(title, max(4, width - width_of(grade) - 2)), grade, width, "bar"
            )
        ]

    def footer_lines(self, width: int) -> list[Line]:
        lines: list[Line] = []
        for text, style in self.content.notes:
            if text:
                lines += plain_lines(text, width, style)
        return lines


class _SideBySideScreen(Screen[str]):
    """The base class for screens that show one prompt of an eval, with the models' replies in columns."""

    def __init__(self, window: WindowState, evaluation: Eval, chosen: int = 0) -> None:
        super().__init__()
        add_bindings(self, window.keymap.bindings("replies"))
        self.window = window
        self.eval = evaluation
        self.selected_index = chosen  # The index of the selected pane.
        self.history = window.chats.core.history
        self.case = Case(0, "")
        self.panes = [EvalPane(number) for number in range(len(evaluation.contenders))]
        self._title = Bar(self._title_lines)
        self._prompt = Bar(self._prompt_lines)

    def heading(self) -> str:
        """Return the text of the title bar."""
        raise NotImplementedError

    def get_key_hints(self) -> dict[str, str]:
        """Return the keyboard shortcuts to list in the footer.

        Each dictionary key is an action ID or the name of a keyboard key. Each value is a short label.
        """
        raise NotImplementedError

    def compose(self) -> ComposeResult:
        yield self._title
        yield self._prompt
        yield Horizontal(*self.panes)
        yield Notices(self.window.notices)
        yield Bar(lambda width: self.window.keymap.footer(self.get_key_hints(), width))

    async def read_row(self, row: int, repeat: int) -> list[list[Message]]:
        """Load one test case of the eval into `self.case`. Return one list of reply messages per model.

        `row` is the number of the test case. An eval may run each test case several times, and `repeat` says
        which of those runs to load.
        """

        def read(store: Store) -> tuple[Case, list[list[Message]]]:
            keys = [ResultKey(row, target, repeat) for target in range(len(self.panes))]
            case = storage.load_case(store, self.eval.id, row)
            return case, [storage.load_messages(store, self.eval.id, key) for key in keys]

        self.case, replies = await self.history.read(read)
        return replies

    def show(self, contents: Sequence[_PaneContent]) -> None:
        for pane, content in zip(self.panes, contents, strict=True):
            pane.show(content)
        self._arrange_panes()

    def on_resize(self) -> None:
        self._arrange_panes()

    @property
    def _visible_panes(self) -> range:
        """The indexes of the reply columns that fit on the screen. They include the selected column."""
        count = min(len(self.panes), max(1, self.size.width // _MIN_PANE_WIDTH))
        first = min(self.selected_index // count * count, len(self.panes) - count)
        return range(first, first + count)

    def _arrange_panes(self) -> None:
        for pane in self.panes:
            pane.update_visibility(self._visible_panes, self.selected_index)
            pane.paint()
        self._prompt.set_rows(len(self._prompt_lines(self.size.width)))
        self._title.paint()

    def action_choose(self, step: int) -> None:
        self.selected_index = (self.selected_index + step) % len(self.panes)
        self._arrange_panes()

    def on_click(self, event: events.Click) -> None:
        for pane in self.panes:
            if pane.display and pane.region.contains(event.screen_x, event.screen_y):
                self.action_choose(pane.number - self.selected_index)

    def on_transcript_selected(self, event: Transcript.Selected) -> None:
        run_in_background(self, clipboard.copy(self.app, event.text, "the selection"))

    def action_scroll(self, rows: int) -> None:
        for pane in self.panes:
            pane.transcript.apply_scroll(lambda viewport: viewport.scroll(rows))

    def action_page(self, step: int) -> None:
        self.action_scroll(step * max(1, self.panes[self.selected_index].transcript.outer_size.height - 2))

    def action_details(self) -> None:
        """Open a page with the details of the current test case and of the selected reply.

        The page shows the full prompt, the expected answer, the grading rubric, and the notes on the reply.
        """
        case = self.case
        content = self.panes[self.selected_index].content
        parts = {
            "System prompt": case.system,
            "Prompt": case.prompt_text,
            "Expected": case.expected_text,
            "Rubric": case.rubric,
        }
        parts[content.title] = "\n".join(text for text, _ in content.notes if text)

        def render_lines(width: int) -> list[Line]:
            lines: list[Line] = []
            for name, text in parts.items():
                if text:
                    lines += [*plain_lines(name, width, "h2"), *plain_lines(text, width), BLANK]
            return lines

        self.app.push_screen(Reader(f"Row {case.row}", render_lines, wide=True))

    def _title_lines(self, width: int) -> list[Line]:
        visible = self._visible_panes
        hint = ""
        if len(visible) < len(self.panes):
            hint = f"{visible.start + 1}–{visible.stop} of {len(self.panes)} · ←→ for the rest "
        return [
            align_left_and_right([Span(f" {self.heading()}", "strong")], [Span(hint, "muted")], width, "bar")
        ]

    def _prompt_lines(self, width: int) -> list[Line]:
        """Render the start of the current test case's prompt.

        If the test case has an expected answer or a grading rubric, add one line for each.
        """
        case = self.case
        width = max(10, width)
        lines = plain_lines(case.prompt[:_MAX_PROMPT_PREVIEW_LENGTH], width - 4)
        if len(lines) > _MAX_PROMPT_ROWS:
            hint = f"… {self.window.keymap.label('replies_details')} shows the whole prompt"
            lines = [*lines[: _MAX_PROMPT_ROWS - 1], Line((Span(hint, "muted"),))]
        for name, text in {"Expected": case.expected_text, "Rubric": case.rubric}.items():
            if text:
                spans = [Span(f"{name}: ", "muted"), Span(one_line(text, 400))]
                lines.append(Line(clip_to_width(spans, width - 4)))
        return [line._replace(fill="user") for line in indent_lines(lines, (Span("▌ ", "marker"),))]


class RowScreen(_SideBySideScreen):
    """Shows the replies to one test case of an eval side by side, with each model's name and grade.

    If the user chooses to continue a reply as a chat, the screen's result is the ID of that chat's session.
    """

    def __init__(
        self, window: WindowState, get_board: Callable[[], Scoreboard], rows: Sequence[int], start: ResultKey
    ) -> None:
        super().__init__(window, get_board().eval, start.target)
        self._get_board = get_board
        self._rows = rows
        self.row = start.row
        self._repeat = start.repeat
        self._results: object = None

    def heading(self) -> str:
        repeat = f" · repeat {self._repeat} of {self.eval.repeat}" if self.eval.repeat > 1 else ""
        return f"Row {self.row:,} of {self.eval.rows:,}{repeat}"

    def get_key_hints(self) -> dict[str, str]:
        hints = {"replies_left replies_right": "choose", "replies_next_row replies_previous_row": "row"}
        if self.eval.repeat > 1:
            hints["replies_repeat"] = "repeat"
        return hints | {
            "replies_chat": "continue as chat",
            "replies_details": "details",
            "replies_close": "back",
        }

    def on_mount(self) -> None:
        self._load_row()
        self.set_interval(0.5, self._reload_if_changed)

    def _reload_if_changed(self) -> None:
        if self._results != self._get_board().row_results(self.row):
            self._load_row()

    def _load_row(self) -> None:
        async def load() -> None:
            self._results = self._get_board().row_results(self.row)
            replies = await self.read_row(self.row, self._repeat)
            self.show([self._make_pane_content(target, messages) for target, messages in enumerate(replies)])

        run_exclusively(self, "row", load)

    def _make_pane_content(self, target: int, messages: list[Message]) -> _PaneContent:
        result = self._get_board().results.get(ResultKey(self.row, target, self._repeat))
        mark = result_labels.label_for(result)
        grade = Span(f"{mark.symbol} {mark.word}", result_lines.STYLES[mark.kind])
        title = one_line(self.eval.contenders[target].label)
        if result is None:
            return _PaneContent(title, grade)
        notes = [
            (result_labels.format_extracted(result), ""),
            (result_labels.format_details(result), "muted"),
            (result_labels.format_verdict(result), ""),
            (result.error or "", "error"),
        ]
        reply = messages if result.state == "answered" else ()
        return _PaneContent(title, grade, reply, notes)

    def action_turn(self, step: int) -> None:
        """Move forward by `step` test cases of the eval, or back if it is negative.

        Moving past either end wraps around to the other end.
        """
        self.row = self._rows[(bisect_left(self._rows, self.row) + step) % len(self._rows)]
        self._load_row()

    def action_next_repeat(self) -> None:
        self._repeat = self._repeat % self.eval.repeat + 1
        self._load_row()

    def action_chat(self) -> None:
        """Create a chat that continues from the selected reply, and close this screen.

        The screen's result is the session ID of the new chat.
        """

        async def create_session() -> None:
            key = ResultKey(self.row, self.selected_index, self._repeat)
            session_id = await self.history.write(
                partial(continue_as_chat.create_session, evaluation=self._get_board().eval, key=key)
            )
            if self.is_active:
                self.dismiss(session_id)

        run_exclusively(self, "chat", create_session)


class VoteScreen(_SideBySideScreen):
    """Asks the user to vote for the best reply to each prompt of an eval, with the models' names hidden.

    The prompts and their replies are shuffled. A reply's thinking and cost are hidden too, because they could
    reveal the model.
    """

    def __init__(self, window: WindowState, evaluation: Eval, ballots: Sequence[tuple[int, int]]) -> None:
        super().__init__(window, evaluation)
        self._ballots = random.sample(ballots, len(ballots))
        self._ballot_index = 0
        self.order: list[int] = []  # The index of the target in each pane. Empty while a row is loading.

    def heading(self) -> str:
        total = len(self._ballots)
        return f"Which reply is best? · {min(self._ballot_index + 1, total):,} of {total:,}"

    def get_key_hints(self) -> dict[str, str]:
        return {
            " ".join(f"replies_vote_{number + 1}" for number in range(len(self.panes))): "vote",
            "replies_tie": "tie",
            "replies_next_row": "skip",
            "replies_previous_row": "previous",
            "replies_details": "details",
            "replies_close": "done",
        }

    def on_mount(self) -> None:
        self.action_turn(0)

    def action_vote(self, pane: int | None) -> None:
        """Vote for the reply in the column whose index is `pane`. If `pane` is None, vote for a tie."""
        if self.order and (pane is None or pane < len(self.order)):
            winner = None if pane is None else self.order[pane]
            vote = Vote(*self._ballots[self._ballot_index], winner)
            self.order = []
            run_in_background(self, self._save_vote(vote))

    async def _save_vote(self, vote: Vote) -> None:
        try:
            await self.history.write(partial(storage.save_vote, eval_id=self.eval.id, cast=vote))
            self._ballot_index += 1
        finally:
            self.action_turn(0)

    def action_turn(self, step: int) -> None:
        """Move forward by `step` test cases of the eval, or back if it is negative.

        Moving past the last test case closes the screen.
        """

        async def load() -> None:
            replies = await self.read_row(*self._ballots[self._ballot_index])
            order = random.sample(range(len(replies)), len(replies))
            texts = [
                {"type": "text", "text": reply_text(replies[target]) or "*(no text)*"} for target in order
            ]
            self.show(
                [_PaneContent("Reply", messages=[Message("", None, "assistant", [text])]) for text in texts]
            )
            self.order = order

        self._ballot_index = max(0, self._ballot_index + step)
        self.order = []
        if self._ballot_index < len(self._ballots):
            run_exclusively(self, "row", load)
        elif self.is_active:
            self.dismiss()
