"""The main screen of an eval, with the score of each model above a table of the results."""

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
from claude_tui.model.reply_stats import format_dollars
from claude_tui.render.lines import Line, Span, clip_to_width, width_of
from claude_tui.store import Store
from claude_tui.text import one_line
from claude_tui.ui.dialogs.basic import Reader, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.dialogs.session_actions import ask_for_save_path
from claude_tui.ui.screens.evals import result_lines
from claude_tui.ui.screens.evals.results_grid import Grid
from claude_tui.ui.screens.evals.side_by_side import RowScreen, VoteScreen
from claude_tui.ui.screens.window_state import WindowState
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.line_canvas import Bar, align_left_and_right
from claude_tui.ui.widgets.notices import Notices
from claude_tui.ui.workers import run_exclusively, run_in_background, show_dialog

_POLL_SECONDS_WHILE_RUNNING = 0.25
_POLL_SECONDS_WHILE_IDLE = 1.0
_FORMATS = {"html": "HTML page with a chart (works offline)", "csv": "CSV", "json": "JSON"}
_MAX_REMARKS_ON_SMALL_SCREEN = 2


class EvalScreen(Screen[str]):
    """Shows an eval's scores and results, and updates them as replies arrive.

    The eval may be running in this process or in another one. If the user chooses to continue a reply as a
    chat, the screen's result is the ID of that chat's session.
    """

    def __init__(
        self, window: WindowState, board: Scoreboard, prompts: list[str], eval_to_run: Eval | None
    ) -> None:
        super().__init__()
        add_bindings(self, window.keymap.bindings("eval"))
        self.board = board
        self.grid = Grid(board, prompts)
        self._window = window
        self._history = window.chats.core.history
        self._eval_to_run = eval_to_run
        self._run: EvalRun | None = None
        self._row_filter: RowFilter = "all"
        self._title = Bar(self._title_lines)
        self._scores = Bar(self._score_lines)
        self._key_bar = Bar(self._key_lines)

    @classmethod
    async def load(cls, window: WindowState, evaluation: Eval, *, should_run: bool) -> Self:
        """Read the eval's results from the database, and create a screen that shows them.

        If `should_run` is true, the screen starts or resumes the eval when it opens.
        """

        def read(store: Store) -> tuple[Scoreboard, list[str]]:
            return scoreboard.load_scoreboard(store, evaluation.id), storage.load_prompt_previews(
                store, evaluation.id
            )

        board, prompts = await window.chats.core.history.read(read)
        eval_to_run = evaluation if should_run else None
        return cls(window, board, prompts, eval_to_run)

    def compose(self) -> ComposeResult:
        yield self._title
        yield self._scores
        yield self.grid
        yield Notices(self._window.notices)
        yield self._key_bar

    def on_mount(self) -> None:
        if self._eval_to_run:
            self._start_eval(self._eval_to_run)
        self._start_polling()

    def on_resize(self) -> None:
        self._paint()

    # Polling for new results

    def _start_polling(self) -> None:
        """Reload the results now, and then at regular intervals. This replaces any earlier polling."""

        async def poll() -> None:
            while True:
                await self._reload_results()
                is_running = self.board.progress.status == "running" or self._is_running_here
                interval = _POLL_SECONDS_WHILE_RUNNING if is_running else _POLL_SECONDS_WHILE_IDLE
                await asyncio.sleep(interval)

        run_exclusively(self, "following", poll)

    async def _reload_results(self) -> None:
        old_board = self.board
        old_rows = self.grid.row_numbers
        row_filter = self._row_filter
        is_same_filter = row_filter == self.grid.row_filter

        def read(store: Store) -> tuple[Scoreboard, list[int]]:
            board = scoreboard.load_scoreboard(store, old_board.eval.id, old_board)
            if is_same_filter and (row_filter == "all" or board.results is old_board.results):
                return board, old_rows  # The filter still selects the same rows.
            return board, board.filter_rows(row_filter)

        self.board, rows = await self._history.read(read)
        self.grid.show(self.board, row_filter, rows)
        self._paint()

    def _paint(self) -> None:
        self._scores.set_rows(min(len(self._score_lines(self.size.width)), self.size.height // 2))
        self._title.paint()
        self._key_bar.paint()

    # Running

    @property
    def _is_running_here(self) -> bool:
        """True if this process, and not another one, is running the eval."""
        task = self._window.eval_runs.get(self.board.eval.id)
        return task is not None and not task.done()

    def _start_eval(self, evaluation: Eval) -> None:
        """Start or resume the eval in a task that keeps running after this screen is closed."""
        app = self.app
        core = self._window.chats.core

        def remember_run(run: EvalRun) -> None:
            self._run = run

        async def run() -> None:
            try:
                await lifecycle.run_eval(core, evaluation, partial(app.notify, timeout=8), remember_run)
            except AppError as error:
                app.notify(str(error), severity="error")

        self._window.eval_runs[evaluation.id] = task = asyncio.create_task(run())
        task.add_done_callback(self._window.repaint_scheduler.report_failure)

    def action_run_or_stop(self) -> None:
        run_in_background(self, self._run_or_stop())

    async def _run_or_stop(self) -> None:
        progress, evaluation = self.board.progress, self.board.eval
        if self._is_running_here:
            self._window.eval_runs[evaluation.id].cancel()
        elif progress.status == "complete":
            raise UsageError("This eval is complete, so there is nothing to resume.")
        elif evaluation.max_cost is not None and progress.spent >= evaluation.max_cost:
            hint = f"To raise the limit, run: claude-tui eval resume {evaluation.id} --max-cost USD"
            raise UsageError(
                f"This eval has reached its cost limit of {format_dollars(evaluation.max_cost)}.", hint
            )
        else:
            question = (
                f"This sends the missing or failed requests ({evaluation.size - progress.done:,} in total). "
                "You will be billed for them."
            )
            is_in_progress = progress.status in ("waiting", "running")
            if is_in_progress or await confirm(self, "Resume the eval?", question, "Send them"):
                self._start_eval(evaluation)
        self._start_polling()

    def action_leave(self) -> None:
        run_in_background(self, self._leave())

    async def _leave(self) -> None:
        """Close the screen. If this process is running the eval, first ask the user whether to stop it.

        If the user declines, the screen stays open. An eval that uses the Batches API is left running without
        asking.
        """
        if self._is_running_here and not self.board.eval.in_batches:
            if not await confirm(
                self,
                "The eval is still running",
                "Stop the eval? The results so far will be kept.",
                "Stop and leave",
            ):
                return
            self._window.eval_runs[self.board.eval.id].cancel()
        if self.is_active:
            self.dismiss()

    # Browsing the results

    def action_filter(self) -> None:
        """Cycle the table between all rows, rows with failures, and rows on which the models disagree."""
        filters = get_args(RowFilter)
        self._row_filter = filters[(filters.index(self._row_filter) + 1) % len(filters)]
        self._start_polling()

    def on_grid_opened(self) -> None:
        self.action_open()

    def action_open(self) -> None:
        row = self.grid.row
        if row is not None:
            run_in_background(self, self._open_row(row))

    async def _open_row(self, row: int) -> None:
        """Open a screen that shows every model's reply to the test case number `row`, side by side."""
        # An eval may send the same prompt several times. If the selected model failed one of those attempts,
        # show that attempt first.
        result = self.board.representative_result(row, self.grid.target)
        first_key = result.key if result else ResultKey(row, self.grid.target, 1)
        screen = RowScreen(self._window, lambda: self.board, self.grid.row_numbers, first_key)
        session_id = await show_dialog(self, screen)
        if session_id and self.is_active:
            if self._is_running_here:
                self.notify(
                    "The eval keeps running until you quit. Use /evals to return to it.", severity="warning"
                )
            self.dismiss(session_id)
        self.grid.target = screen.selected_index
        self.grid.go_to(screen.row)

    def action_summary(self) -> None:
        self.app.push_screen(Reader("Summary", partial(result_lines.render_summary, self.board), wide=True))

    def action_vote(self) -> None:
        run_in_background(self, self._vote())

    async def _vote(self) -> None:
        if len(self.board.eval.contenders) < 2:
            raise UsageError("Voting needs an eval with at least two targets.")
        filtered_rows = set(self.grid.row_numbers)
        ballots = [(row, repeat) for row, repeat in self.board.pending_ballots() if row in filtered_rows]
        if not ballots:
            raise UsageError(
                "There is nothing to vote on. Every listed row already has a vote or is missing a reply."
            )
        await show_dialog(self, VoteScreen(self._window, self.board.eval, ballots))
        self._start_polling()

    def action_export(self) -> None:
        run_in_background(self, self._export())

    async def _export(self) -> None:
        entries = [Entry(name, description) for name, description in _FORMATS.items()]
        chosen = await show_dialog(self, Picker("Export as", entries))
        if not chosen:
            return
        path = await ask_for_save_path(self, "Export to", f"eval-{self.board.eval.id}.{chosen}")
        if not path:
            return
        # If the typed path has the extension of another format, the extension wins.
        format_name = next((name for name in _FORMATS if path.suffix.lower() == f".{name}"), chosen)

        def write(store: Store) -> None:
            with atomic_writer(path) as out:
                export_results.export(store, self.board, format_name, out)

        await self._history.read(write)
        self.notify(f"Exported to {path}")

    # Drawing

    def _title_lines(self, width: int) -> list[Line]:
        evaluation, progress = self.board.eval, self.board.progress
        details = [f"{format_dollars(progress.spent)} spent"]
        status_style = "success" if progress.status == "complete" else "warning"
        state = [Span(f"{progress.status} ", status_style)]
        if progress.status != "complete":
            details.insert(0, f"{progress.done:,}/{evaluation.size:,}")
        if progress.status == "running":
            state = [*result_lines.render_gauge(progress.done / evaluation.size, 10), Span(" ")]
            if self._run and self._is_running_here:
                details.append(self._run.activity or run_progress.format_time_left(self._run))
        right = [*state, Span(f"{' · '.join(filter(None, details))} ", "muted")]
        name = [
            Span(f" {one_line(evaluation.name)}", "strong"),
            Span(f"  {result_labels.format_dimensions(evaluation)}", "muted"),
        ]
        return [
            align_left_and_right(
                clip_to_width(name, max(12, width - width_of(right) - 2)), right, width, "bar"
            )
        ]

    def _score_lines(self, width: int) -> list[Line]:
        """Render the table of scores, followed by as many remarks about the results as there is room for."""
        summary = self.board.summary
        # Two remarks go first, so that they are not cut off: the name of the grading model, which must
        # appear wherever its grades do, and the votes that the user made with the models' names hidden.
        remarks = sorted(summary.remarks(), key=lambda remark: not remark.startswith(("Grades by", "Blind")))
        limit = _MAX_REMARKS_ON_SMALL_SCREEN if self.size.height < 32 else 3 * _MAX_REMARKS_ON_SMALL_SCREEN
        remark_lines = [
            Line(clip_to_width([Span(f" {one_line(remark, 400)}", "muted")], width))
            for remark in remarks[:limit]
        ]
        return [*result_lines.render_scores(summary.scores, width), *remark_lines]

    def action_move(self, rows: int) -> None:
        self.grid.action_move(rows)

    def action_page(self, pages: int) -> None:
        self.grid.action_page(pages)

    def action_across(self, columns: int) -> None:
        self.grid.action_across(columns)

    def _key_lines(self, width: int) -> list[Line]:
        hints = {f"eval_{word}": word for word in ("open", "filter", "summary", "vote", "export")}
        if self._is_running_here:
            hints["eval_run"] = "stop"
        elif self.board.progress.status not in ("complete", "running"):
            hints["eval_run"] = "resume"
        return self._window.keymap.footer(hints | {"eval_close": "back"}, width)
