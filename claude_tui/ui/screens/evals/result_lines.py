"""Functions that render an eval's scores and results as styled lines of text."""

from collections.abc import Sequence

from claude_tui.evals.report import result_labels
from claude_tui.evals.report.scoreboard import Scoreboard
from claude_tui.evals.report.summary import HEADINGS, TargetScore
from claude_tui.render.lines import (
    BLANK,
    Line,
    Span,
    cell_width,
    clip_to_width,
    indent_lines,
    plain_lines,
    width_of,
)
from claude_tui.text import one_line

STYLES = {"pass": "success", "fail": "error", "lost": "warning", "plain": "muted"}
_GAUGE_WIDTH = 12
_MAX_LABEL_WIDTH = 26
_COLUMN_DROP_ORDER = ("Slowest", "Cost", "Passed", "Median", "Per pass")  # The least important come first.


def fit_to_width(spans: Sequence[Span], width: int) -> list[Span]:
    """Cut the spans or pad them with spaces, so that they are exactly `width` cells wide."""
    visible = clip_to_width(spans, width) if width > 0 else ()
    return [*visible, Span(" " * (width - width_of(visible)))]


def render_gauge(fraction: float, width: int, style: str = "marker") -> list[Span]:
    """Render a horizontal bar that is filled up to `fraction`, a number from 0 to 1."""
    filled = round(fraction * width)
    return [Span("━" * filled, style), Span("─" * (width - filled), "rule")]


def render_scores(scores: Sequence[TargetScore], width: int) -> list[Line]:
    """Render a table with one row of scores for each model in the eval.

    If the table is too wide, the least important columns are dropped until it fits.
    """
    cell_rows = [HEADINGS, *(score.cells() for score in scores)]
    table = [dict(zip(HEADINGS, row, strict=True)) for row in cell_rows]
    for number, row in enumerate(table):
        row["Target"] = f"{number or ' '} {one_line(row['Target'], _MAX_LABEL_WIDTH)}"
    widths = {name: max(cell_width(row[name]) for row in table) + 2 for name in HEADINGS}
    for name in _COLUMN_DROP_ORDER:
        if sum(widths.values()) >= width:
            del widths[name]
    has_room_for_gauges = width - sum(widths.values()) > _GAUGE_WIDTH + 3
    has_gauges = has_room_for_gauges and any(score.graded for score in scores)
    lines = []
    for row, score in zip(table, [None, *scores], strict=True):  # The heading row has no score.
        label_style = "strong" if score else "muted"
        spans = [Span(" "), *fit_to_width([Span(row["Target"], label_style)], widths["Target"] - 2)]
        for name in list(widths)[1:]:
            if name == "Rate" and has_gauges:
                rate = score.pass_rate if score else None
                gauge = [] if rate is None else render_gauge(rate, _GAUGE_WIDTH)
                spans += [Span("  "), *fit_to_width(gauge, _GAUGE_WIDTH)]
            if not score:
                style = "muted"
            elif name == "Rate":
                style = "strong"
            else:
                style = ""
            spans.append(Span(row[name].rjust(widths[name]), style))
        lines.append(Line(clip_to_width(spans, width)))
    return lines


def render_summary(board: Scoreboard, width: int) -> list[Line]:
    """Render an eval's full summary: a score table, remarks on the results, and where each model ran."""
    lines = render_scores(board.summary.scores, width)
    model_details = [
        f"{number} {score.target}: {score.model}" for number, score in enumerate(board.summary.scores, 1)
    ]
    if board.eval.grader:
        model_details.append(f"Final answers were compared by the grader: {board.eval.grader}")
    for texts, style in ((list(board.summary.remarks()), ""), (model_details, "muted")):
        if texts:
            lines.append(BLANK)
        for text in texts:
            lines += indent_lines(plain_lines(text, width - 3, style), (Span(" "),), (Span("   "),))
    return lines


class Columns:
    """Draws an eval's results table. Each row shows its number, its prompt and one result per model."""

    def __init__(self, board: Scoreboard, width: int) -> None:
        self._board = board
        target_count = len(board.eval.contenders)
        share_for_targets = 0.45 if target_count == 1 else 0.62
        self._number_width = len(str(board.eval.rows)) + 2
        self._target_width = max(2, int((width - self._number_width) * share_for_targets) // target_count)
        self._prompt_width = max(1, width - self._number_width - self._target_width * target_count)

    def target_at(self, x: int) -> int | None:
        """Return the index of the model whose column is at position `x`, or None if there is none."""
        index = (x - self._number_width - self._prompt_width) // self._target_width
        return index if 0 <= index < len(self._board.eval.contenders) else None

    def render_heading(self, prompt_title: str) -> Line:
        """Render the table's heading row, with `prompt_title` above the column of prompts."""
        title = fit_to_width([Span(prompt_title, "muted")], self._prompt_width - 1)
        spans = [Span(" " * self._number_width), *title, Span(" ")]
        for number, target in enumerate(self._board.eval.contenders, 1):
            label = f"{number} {one_line(target.label)}" if self._target_width > 7 else str(number)
            spans += [*fit_to_width([Span(label, "strong")], self._target_width - 1), Span(" ")]
        return Line(tuple(spans), fill="bar")

    def render_row(self, row: int, prompt: str, selected_target: int | None) -> Line:
        """Render the row of the results table that shows `prompt` and each model's result for it.

        `selected_target` is the index of the model whose cell is highlighted. Pass None if the cursor is not
        in this row.
        """
        if selected_target is None:
            number_style, fill = "muted", ""
        else:
            number_style, fill = "marker strong", "user"
        number = Span(f"{row:>{self._number_width - 1}} ", number_style)
        spans = [number, *fit_to_width([Span(one_line(prompt))], self._prompt_width - 1), Span(" ")]
        for target in range(len(self._board.eval.contenders)):
            cell = self._render_cell(row, target, target == selected_target)
            spans += [*fit_to_width(cell, self._target_width - 1), Span(" ")]
        return Line(tuple(spans), fill=fill)

    def _render_cell(self, row: int, target: int, is_selected: bool) -> list[Span]:
        """Render one cell of the results table. `target` is the index of the model whose column it is in.

        The cell shows whether the model's replies to the row's prompt passed or failed. If there is room, the
        start of the model's reply follows.
        """
        emphasis = " selected" if is_selected else ""
        marks = result_labels.labels_for_repeats(
            self._board.cell_results(row, target), self._target_width - 1
        )
        signs = [Span(mark.symbol, STYLES[mark.kind] + emphasis) for mark in marks]
        result = self._board.representative_result(row, target)
        if result is None or self._target_width - width_of(signs) < 8:
            return signs
        preview = result.preview or one_line(result.error or "")
        if result.extracted is not None:
            preview = result.extracted or "no answer found"
        style = "" if is_selected else "muted"
        return [*signs, Span(f" {preview}", style)]
