"""An eval's screen: its figures above its rows, filling as replies come, here or in another program."""

import asyncio
from functools import partial
from typing import Self, get_args

from textual.app import ComposeResult
from textual.screen import Screen

from claude_tui.errors import AppError, UsageError
from claude_tui.evals import lifecycle, storage
from claude_tui.evals.eval_types import Eval, ResultKey
from claude_tui.evals.report import export_results, result_labels, run_progress, scoreboard
from claude_tui.evals.report.scoreboard import RowFilter, Scoreboard
from claude_tui.evals.runner.eval_run import EvalRun
from claude_tui.file_utils import atomic_writer
from claude_tui.model.reply_stats import dollars
from claude_tui.render.lines import Line, Span, clipped, width_of
from claude_tui.store import Store
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import Reader, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.dialogs.session_actions import ask_path
from claude_tui.ui.screens.evals import result_lines
from claude_tui.ui.screens.evals.results_grid import Grid
from claude_tui.ui.screens.evals.side_by_side import RowScreen, VoteScreen
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.line_canvas import Bar, spread
from claude_tui.ui.widgets.notices import Notices, ShowsNotices
from claude_tui.ui.workers import run_exclusively, run_in_background, show_dialog

_LOOK_SECONDS = {True: 0.25, False: 1.0}  # while it runs, and while it does not
_FORMATS = {"html": "One offline page, with a chart", "csv": "CSV", "json": "JSON"}
_MOST_REMARKS = 2


class EvalScreen(Screen[str], ShowsNotices):
    """Its answer is the session in which a reply goes on, if the user chooses one."""

    def __init__(
        self, window: WindowState, shown: Scoreboard, prompts: list[str], to_run: Eval | None
    ) -> None:
        super().__init__()
        add_bindings(self, window.keymap.bindings("eval"))
        self.board = shown
        self.grid = Grid(shown, prompts)
        self._window, self._history = window, window.chats.core.history
        self._to_run = to_run
        self._run: EvalRun | None = None
        self._only: RowFilter = "all"
        self._title, self._figures, self._keys = (
            Bar(self._title_lines),
            Bar(self._figure_lines),
            Bar(self._key_lines),
        )

    @classmethod
    async def of(cls, window: WindowState, evaluation: Eval, *, runs: bool) -> Self:
        def read(store: Store) -> tuple[Scoreboard, list[str]]:
            return scoreboard.read(store, evaluation.id), storage.starts_of_prompts(store, evaluation.id)

        return cls(window, *await window.chats.core.history.read(read), evaluation if runs else None)

    def compose(self) -> ComposeResult:
        yield self._title
        yield self._figures
        yield self.grid
        yield Notices(self._window.notices)
        yield self._keys

    def on_mount(self) -> None:
        if self._to_run:
            self._start(self._to_run)
        self._follow()

    def on_resize(self) -> None:
        self._paint()

    # Keeping up

    def _follow(self) -> None:
        async def keep_looking() -> None:
            while True:
                await self._look()
                await asyncio.sleep(
                    _LOOK_SECONDS[self.board.progress.status == "running" or self._is_running_here]
                )

        run_exclusively(self, "following", keep_looking)

    async def _look(self) -> None:
        before, only, numbers = self.board, self._only, self.grid.numbers
        is_filtered_so = only == self.grid.only

        def read(store: Store) -> tuple[Scoreboard, list[int]]:
            now = scoreboard.read(store, before.eval.id, before)
            return now, numbers if is_filtered_so and (
                only == "all" or now.results is before.results
            ) else now.rows(only)

        self.board, numbers = await self._history.read(read)
        self.grid.show(self.board, only, numbers)
        self._paint()

    def _paint(self) -> None:
        self._figures.set_rows(min(len(self._figure_lines(self.size.width)), self.size.height // 2))
        self._title.paint()
        self._keys.paint()

    # Running

    @property
    def _is_running_here(self) -> bool:
        task = self._window.eval_runs.get(self.board.eval.id)
        return task is not None and not task.done()

    def _start(self, evaluation: Eval) -> None:
        app, core = self.app, self._window.chats.core

        def watch(run: EvalRun) -> None:
            self._run = run

        async def run() -> None:
            try:
                await lifecycle.go_on(core, evaluation, partial(app.notify, timeout=8), watch)
            except AppError as error:
                app.notify(str(error), severity="error")

        self._window.eval_runs[evaluation.id] = task = asyncio.create_task(run())
        task.add_done_callback(self._window.frames.report_failure)

    def action_run_or_stop(self) -> None:
        run_in_background(self, self._run_or_stop())

    async def _run_or_stop(self) -> None:
        progress, evaluation = self.board.progress, self.board.eval
        if self._is_running_here:
            self._window.eval_runs[evaluation.id].cancel()
        elif progress.status == "complete":
            raise UsageError("Nothing is missing.")
        elif evaluation.max_cost is not None and progress.spent >= evaluation.max_cost:
            hint = f"To raise it: claude-tui eval resume {evaluation.id} --max-cost USD"
            raise UsageError(f"It has reached its cap of {dollars(evaluation.max_cost)}.", hint)
        else:
            question = (
                f"This sends the {evaluation.size - progress.done:,} that are missing or failed, "
                "which is billed."
            )
            if progress.status in ("waiting", "running") or await confirm(
                self, "Go on?", question, "Send them"
            ):
                self._start(evaluation)
        self._follow()

    def action_leave(self) -> None:
        run_in_background(self, self._leave())

    async def _leave(self) -> None:
        if self._is_running_here and not self.board.eval.in_batches:
            if not await confirm(
                self, "It is still running", "What has come is kept. Stop it?", "Stop and leave"
            ):
                return
            self._window.eval_runs[self.board.eval.id].cancel()
        if self.is_active:
            self.dismiss()

    # Looking

    def action_filter(self) -> None:
        every = get_args(RowFilter)
        self._only = every[(every.index(self._only) + 1) % len(every)]
        self._follow()

    def on_grid_opened(self) -> None:
        self.action_open()

    def action_open(self) -> None:
        if (row := self.grid.row) is not None:
            run_in_background(self, self._open(row))

    async def _open(self, row: int) -> None:
        telling = self.board.most_telling(row, self.grid.target)
        at = telling.key if telling else ResultKey(row, self.grid.target, 1)
        screen = RowScreen(self._window, lambda: self.board, self.grid.numbers, at)
        if (session_id := await show_dialog(self, screen)) and self.is_active:
            if self._is_running_here:
                self.notify("The eval goes on until you quit. /evals shows it.", severity="warning")
            self.dismiss(session_id)
        self.grid.target = screen.chosen
        self.grid.go_to(screen.row)

    def action_summary(self) -> None:
        self.app.push_screen(Reader("Summary", partial(result_lines.whole_summary, self.board), wide=True))

    def action_vote(self) -> None:
        run_in_background(self, self._vote())

    async def _vote(self) -> None:
        if len(self.board.eval.contenders) < 2:
            raise UsageError("A vote needs two targets or more.")
        in_view = {*self.grid.numbers}
        if not (ballots := [each for each in self.board.ballots() if each[0] in in_view]):
            raise UsageError("Each row here has a vote already, or lacks a target's reply.")
        await show_dialog(self, VoteScreen(self._window, self.board.eval, ballots))
        self._follow()

    def action_export(self) -> None:
        run_in_background(self, self._export())

    async def _export(self) -> None:
        chosen = await show_dialog(self, Picker("Export as", [Entry(*each) for each in _FORMATS.items()]))
        if not chosen or not (
            path := await ask_path(self, "Export to", f"eval-{self.board.eval.id}.{chosen}")
        ):
            return

        chosen = next((name for name in _FORMATS if path.suffix.lower() == f".{name}"), chosen)

        def write(store: Store) -> None:
            with atomic_writer(path) as out:
                export_results.export(store, self.board, chosen, out)

        await self._history.read(write)
        self.notify(f"Exported to {path}")

    # Drawing

    def _title_lines(self, width: int) -> list[Line]:
        evaluation, progress = self.board.eval, self.board.progress
        said = [f"{dollars(progress.spent)} spent"]
        state = [Span(f"{progress.status} ", "success" if progress.status == "complete" else "warning")]
        if progress.status != "complete":
            said.insert(0, f"{progress.done:,}/{evaluation.size:,}")
        if progress.status == "running":
            state = [*result_lines.gauge(progress.done / evaluation.size, 10), Span(" ")]
            said += (
                [self._run.doing or run_progress.time_left(self._run)]
                if self._run and self._is_running_here
                else []
            )
        right = [*state, Span(f"{' · '.join(filter(None, said))} ", "muted")]
        name = [
            Span(f" {one_line(evaluation.name)}", "strong"),
            Span(f"  {result_labels.shape(evaluation)}", "muted"),
        ]
        return [spread(clipped(name, max(12, width - width_of(right) - 2)), right, width, "bar")]

    def _figure_lines(self, width: int) -> list[Line]:
        """The judge's label is never left out, wherever its grades show."""
        summary = self.board.summary
        remarks = sorted(summary.remarks(), key=lambda each: not each.startswith(("Grades by", "Blind")))
        most = _MOST_REMARKS if self.size.height < 32 else 3 * _MOST_REMARKS
        shown = [Line(clipped([Span(f" {one_line(each, 400)}", "muted")], width)) for each in remarks[:most]]
        return [*result_lines.standings(summary.standings, width), *shown]

    def action_move(self, rows: int) -> None:
        self.grid.action_move(rows)

    def action_page(self, pages: int) -> None:
        self.grid.action_page(pages)

    def action_across(self, columns: int) -> None:
        self.grid.action_across(columns)

    def _key_lines(self, width: int) -> list[Line]:
        words = {f"eval_{word}": word for word in ("open", "filter", "summary", "vote", "export")}
        if self._is_running_here:
            words["eval_run"] = "stop"
        elif self.board.progress.status not in ("complete", "running"):
            words["eval_run"] = "resume"
        return self._window.keymap.footer(words | {"eval_close": "back"}, width)
