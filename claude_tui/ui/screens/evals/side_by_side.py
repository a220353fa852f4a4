"""The replies to one row next to each other: with their names and grades, or blind for a vote."""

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
from claude_tui.evals.eval_types import MOST_TARGETS, Case, Eval, ResultKey, Vote
from claude_tui.evals.report import result_labels
from claude_tui.evals.report.scoreboard import Scoreboard
from claude_tui.evals.runner.eval_run import text_of
from claude_tui.model.message import Message
from claude_tui.render.lines import BLANK, Line, Span, clipped, indented, plain, width_of
from claude_tui.store import Store
from claude_tui.text import one_line
from claude_tui.ui import clipboard
from claude_tui.ui.dialogs.basic import Reader
from claude_tui.ui.screens.evals import result_lines
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.line_canvas import Bar, spread
from claude_tui.ui.widgets.notices import Notices, ShowsNotices
from claude_tui.ui.widgets.reply_pane import ReplyPane
from claude_tui.ui.widgets.transcript import Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background

_NARROWEST_PANE = 26
_PROMPT_ROWS = 3
_LONGEST_IN_PASSING = 2000


class _Shown(NamedTuple):
    """What one pane holds."""

    title: str = ""
    grade: Span | None = None
    messages: Sequence[Message] = ()
    notes: Sequence[tuple[str, str]] = ()  # each with its style


class EvalPane(ReplyPane):
    def __init__(self, number: int) -> None:
        super().__init__(number, Transcript())
        self.transcript.can_focus = False
        self.shown = _Shown()

    def show(self, shown: _Shown) -> None:
        if shown.messages != self.shown.messages:  # or the reader would lose their place
            self.transcript.show(shown.messages, None)
            self.transcript.move(lambda viewport: viewport.scroll(-1_000_000))
        self.shown = shown
        self.paint()

    def on_resize(self) -> None:
        self.paint()

    def paint(self) -> None:
        self.head.paint()
        rows_needed = len(self.footer_lines((self.size.width or 40) - 2))
        self.foot.set_rows(min(rows_needed, max(1, self.size.height // 3)))

    def heading_lines(self, width: int) -> list[Line]:
        grade = [self.shown.grade, Span(" ")] if self.shown.grade else []
        title = [
            Span(f" {self.number + 1} ", "badge" if self.is_chosen else "muted"),
            Span(f" {self.shown.title}", "strong"),
        ]
        return [spread(clipped(title, max(4, width - width_of(grade) - 2)), grade, width, "bar")]

    def footer_lines(self, width: int) -> list[Line]:
        return [line for text, style in self.shown.notes if text for line in plain(text, width, style)]


class _SideBySide(Screen[str], ShowsNotices):
    def __init__(self, window: WindowState, evaluation: Eval, chosen: int = 0) -> None:
        super().__init__()
        add_bindings(self, window.keymap.bindings("replies"))
        self.window, self.eval, self.chosen = window, evaluation, chosen
        self.history = window.chats.core.history
        self.case = Case(0, "")
        self.panes = [EvalPane(number) for number in range(len(evaluation.contenders))]
        self._title, self._prompt = Bar(self._title_lines), Bar(self._prompt_lines)

    def heading(self) -> str:
        raise NotImplementedError

    def key_words(self) -> dict[str, str]:
        raise NotImplementedError

    def compose(self) -> ComposeResult:
        yield self._title
        yield self._prompt
        yield Horizontal(*self.panes)
        yield Notices(self.window.notices)
        yield Bar(lambda width: self.window.keymap.footer(self.key_words(), width))

    async def read_row(self, row: int, repeat: int) -> list[list[Message]]:
        def read(store: Store) -> tuple[Case, list[list[Message]]]:
            keys = [ResultKey(row, target, repeat) for target in range(len(self.panes))]
            return storage.case(store, self.eval.id, row), [
                storage.messages(store, self.eval.id, key) for key in keys
            ]

        self.case, replies = await self.history.read(read)
        return replies

    def show(self, contents: Sequence[_Shown]) -> None:
        for pane, shown in zip(self.panes, contents, strict=True):
            pane.show(shown)
        self._arrange()

    def on_resize(self) -> None:
        self._arrange()

    @property
    def _in_view(self) -> range:
        fitting = min(len(self.panes), max(1, self.size.width // _NARROWEST_PANE))
        first = min(self.chosen // fitting * fitting, len(self.panes) - fitting)
        return range(first, first + fitting)

    def _arrange(self) -> None:
        for pane in self.panes:
            pane.place(self._in_view, self.chosen)
            pane.paint()
        self._prompt.set_rows(len(self._prompt_lines(self.size.width)))
        self._title.paint()

    def action_choose(self, by: int) -> None:
        self.chosen = (self.chosen + by) % len(self.panes)
        self._arrange()

    def on_click(self, event: events.Click) -> None:
        for pane in self.panes:
            if pane.display and pane.region.contains(event.screen_x, event.screen_y):
                self.action_choose(pane.number - self.chosen)

    def on_transcript_selected(self, event: Transcript.Selected) -> None:
        run_in_background(self, clipboard.copy(self.app, event.text, "the selection"))

    def action_scroll(self, rows: int) -> None:
        for pane in self.panes:
            pane.transcript.move(lambda viewport: viewport.scroll(rows))

    def action_page(self, by: int) -> None:
        self.action_scroll(by * max(1, self.panes[self.chosen].transcript.outer_size.height - 2))

    def action_details(self) -> None:
        case, shown = self.case, self.panes[self.chosen].shown
        parts = {
            "System prompt": case.system,
            "Prompt": case.prompt,
            "Expected": case.expected,
            "Rubric": case.rubric,
        }
        parts[shown.title] = "\n".join(text for text, _ in shown.notes if text)

        def page(width: int) -> list[Line]:
            sections = (
                [*plain(name, width, "h2"), *plain(text, width), BLANK]
                for name, text in parts.items()
                if text
            )
            return [line for section in sections for line in section]

        self.app.push_screen(Reader(f"Row {case.row}", page, wide=True))

    def _title_lines(self, width: int) -> list[Line]:
        seen = self._in_view
        more = (
            f"{seen.start + 1}–{seen.stop} of {len(self.panes)} · ←→ for the rest "
            if len(seen) < len(self.panes)
            else ""
        )
        return [spread([Span(f" {self.heading()}", "strong")], [Span(more, "muted")], width, "bar")]

    def _prompt_lines(self, width: int) -> list[Line]:
        case, width = self.case, max(10, width)
        asked = plain(case.prompt[:_LONGEST_IN_PASSING], width - 4)
        if len(asked) > _PROMPT_ROWS:
            asked = [
                *asked[: _PROMPT_ROWS - 1],
                Line((Span(f"… {self.window.keymap.label('replies_details')} shows all of it", "muted"),)),
            ]
        for name, text in {"Expected": case.expected, "Rubric": case.rubric}.items():
            asked += (
                [Line(clipped([Span(f"{name}: ", "muted"), Span(one_line(text, 400))], width - 4))]
                if text
                else []
            )
        return [line._replace(fill="user") for line in indented(asked, (Span("▌ ", "marker"),))]


class RowScreen(_SideBySide):
    """Its answer is the session in which a reply goes on, if the user chooses one."""

    def __init__(
        self, window: WindowState, board: Callable[[], Scoreboard], rows: Sequence[int], at: ResultKey
    ) -> None:
        super().__init__(window, board().eval, at.target)
        self._board, self._rows = board, rows
        self.row, self._repeat = at.row, at.repeat
        self._results: object = None

    def heading(self) -> str:
        repeat = f" · repeat {self._repeat} of {self.eval.repeat}" if self.eval.repeat > 1 else ""
        return f"Row {self.row:,} of {self.eval.rows:,}{repeat}"

    def key_words(self) -> dict[str, str]:
        words = {"replies_left replies_right": "choose", "replies_next_row replies_previous_row": "row"}
        if self.eval.repeat > 1:
            words["replies_repeat"] = "repeat"
        return words | {
            "replies_chat": "go on as a chat",
            "replies_details": "details",
            "replies_close": "back",
        }

    def on_mount(self) -> None:
        self._load()
        self.set_interval(0.5, self._keep_up)

    def _keep_up(self) -> None:
        if self._results != self._board().of_row(self.row):
            self._load()

    def _load(self) -> None:
        async def load() -> None:
            self._results = self._board().of_row(self.row)
            replies = await self.read_row(self.row, self._repeat)
            self.show([self._pane(target, messages) for target, messages in enumerate(replies)])

        run_exclusively(self, "row", load)

    def _pane(self, target: int, messages: list[Message]) -> _Shown:
        result = self._board().results.get(ResultKey(self.row, target, self._repeat))
        mark = result_labels.mark_of(result)
        grade, title = (
            Span(f"{mark.sign} {mark.word}", result_lines.STYLES[mark.kind]),
            one_line(self.eval.contenders[target].label),
        )
        if result is None:
            return _Shown(title, grade)
        notes = [
            (result_labels.facts(result), "muted"),
            (result_labels.judgement(result), ""),
            (result.error or "", "error"),
        ]
        return _Shown(title, grade, messages if result.state == "answered" else (), notes)

    def action_turn(self, by: int) -> None:
        self.row = self._rows[(bisect_left(self._rows, self.row) + by) % len(self._rows)]
        self._load()

    def action_next_repeat(self) -> None:
        self._repeat = self._repeat % self.eval.repeat + 1
        self._load()

    def action_chat(self) -> None:
        async def go_on() -> None:
            key = ResultKey(self.row, self.chosen, self._repeat)
            session_id = await self.history.write(
                partial(continue_as_chat.as_a_session, evaluation=self._board().eval, key=key)
            )
            if self.is_active:
                self.dismiss(session_id)

        run_exclusively(self, "chat", go_on)


class VoteScreen(_SideBySide):
    """Rows and replies are shuffled. Only the text shows: thinking or a cost would give a model away."""

    BINDINGS = [(str(number + 1), f"vote({number})") for number in range(MOST_TARGETS)]

    def __init__(self, window: WindowState, evaluation: Eval, ballots: Sequence[tuple[int, int]]) -> None:
        super().__init__(window, evaluation)
        self._ballots = random.sample(ballots, len(ballots))
        self._at = 0
        self.order: list[int] = []  # the target in each pane; empty while a row is loading

    def heading(self) -> str:
        return f"Which reply is best? · {min(self._at + 1, len(self._ballots)):,} of {len(self._ballots):,}"

    def key_words(self) -> dict[str, str]:
        return {
            f"1-{len(self.panes)}": "vote",
            "replies_tie": "tie",
            "replies_next_row": "skip",
            "replies_previous_row": "previous",
            "replies_details": "details",
            "replies_close": "done",
        }

    def on_mount(self) -> None:
        self.action_turn(0)

    def action_vote(self, place: int | None) -> None:
        if self.order and (place is None or place < len(self.order)):
            vote = Vote(*self._ballots[self._at], None if place is None else self.order[place])
            self.order = []
            run_in_background(self, self._cast(vote))

    async def _cast(self, vote: Vote) -> None:
        try:
            await self.history.write(partial(storage.vote, eval_id=self.eval.id, cast=vote))
            self._at += 1
        finally:
            self.action_turn(0)

    def action_turn(self, by: int) -> None:
        async def load() -> None:
            replies = await self.read_row(*self._ballots[self._at])
            order = random.sample(range(len(replies)), len(replies))
            texts = [{"type": "text", "text": text_of(replies[target]) or "*(no text)*"} for target in order]
            self.show([_Shown("Reply", messages=[Message("", None, "assistant", [text])]) for text in texts])
            self.order = order

        self._at, self.order = max(0, self._at + by), []
        if self._at < len(self._ballots):
            run_exclusively(self, "row", load)
        elif self.is_active:
            self.dismiss()
