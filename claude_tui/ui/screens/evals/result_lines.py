"""An eval's figures and rows as styled lines."""

from collections.abc import Sequence

from claude_tui.evals.report import result_labels
from claude_tui.evals.report.scoreboard import Scoreboard
from claude_tui.evals.report.summary import HEADINGS, TargetScore
from claude_tui.render.lines import BLANK, Line, Span, cells, clipped, indented, plain, width_of
from claude_tui.text import one_line

STYLES = {"pass": "success", "fail": "error", "lost": "warning", "plain": "muted"}
_GAUGE_CELLS = 12
_WIDEST_LABEL = 26
_LEAST_NEEDED_FIRST = ("Slowest", "Cost", "Passed", "Median", "Per pass")


def fitted(spans: Sequence[Span], width: int) -> list[Span]:
    kept = clipped(spans, width) if width > 0 else ()
    return [*kept, Span(" " * (width - width_of(kept)))]


def gauge(share: float, width: int, style: str = "marker") -> list[Span]:
    filled = round(share * width)
    return [Span("━" * filled, style), Span("─" * (width - filled), "rule")]


def standings(every: Sequence[TargetScore], width: int) -> list[Line]:
    """Columns go, the least needed first, until the rest fit."""
    table = [dict(zip(HEADINGS, row, strict=True)) for row in (HEADINGS, *(each.cells() for each in every))]
    for number, row in enumerate(table):
        row["Target"] = f"{number or ' '} {one_line(row['Target'], _WIDEST_LABEL)}"
    widths = {name: max(cells(row[name]) for row in table) + 2 for name in HEADINGS}
    for name in _LEAST_NEEDED_FIRST:
        if sum(widths.values()) >= width:
            del widths[name]
    has_gauges = width - sum(widths.values()) > _GAUGE_CELLS + 3 and any(each.graded for each in every)
    lines = []
    for row, standing in zip(table, [None, *every], strict=True):
        spans = [
            Span(" "),
            *fitted([Span(row["Target"], "strong" if standing else "muted")], widths["Target"] - 2),
        ]
        for name in list(widths)[1:]:
            if name == "Rate" and has_gauges:
                rate = standing and standing.pass_rate
                spans += [
                    Span("  "),
                    *fitted([] if rate is None else gauge(rate, _GAUGE_CELLS), _GAUGE_CELLS),
                ]
            spans.append(
                Span(
                    row[name].rjust(widths[name]),
                    "muted" if not standing else "strong" if name == "Rate" else "",
                )
            )
        lines.append(Line(clipped(spans, width)))
    return lines


def whole_summary(board: Scoreboard, width: int) -> list[Line]:
    lines = standings(board.summary.standings, width)
    models = []
    for number, each in enumerate(board.summary.standings, 1):
        figures = (f"{name.lower()} {cell}" for name, cell in zip(HEADINGS, each.cells(), strict=True))
        models.append(f"{number} {each.target}: {each.model}; {', '.join([*figures][1:])}")
    for texts, style in ((list(board.summary.remarks()), ""), (models, "muted")):
        lines += [BLANK] if texts else []
        for text in texts:
            lines += indented(plain(text, width - 3, style), (Span(" "),), (Span("   "),))
    return lines


class Columns:
    """How one width is shared out among a row's number, its prompt and its targets."""

    def __init__(self, board: Scoreboard, width: int) -> None:
        self._board, targets = board, len(board.eval.contenders)
        self._number = len(str(board.eval.rows)) + 2
        self._target = max(2, int((width - self._number) * (0.45 if targets == 1 else 0.62)) // targets)
        self._prompt = max(1, width - self._number - self._target * targets)

    def target_at(self, x: int) -> int | None:
        place = (x - self._number - self._prompt) // self._target
        return place if 0 <= place < len(self._board.eval.contenders) else None

    def heading(self, words: str) -> Line:
        spans = [Span(" " * self._number), *fitted([Span(words, "muted")], self._prompt - 1), Span(" ")]
        for number, each in enumerate(self._board.eval.contenders, 1):
            label = f"{number} {one_line(each.label)}" if self._target > 7 else str(number)
            spans += [*fitted([Span(label, "strong")], self._target - 1), Span(" ")]
        return Line(tuple(spans), fill="bar")

    def row(self, row: int, prompt: str, chosen: int | None) -> Line:
        """`chosen` is the target under the cursor, if this row is."""
        number = Span(f"{row:>{self._number - 1}} ", "muted" if chosen is None else "marker strong")
        spans = [number, *fitted([Span(one_line(prompt))], self._prompt - 1), Span(" ")]
        for target in range(len(self._board.eval.contenders)):
            spans += [*fitted(self._cell(row, target, target == chosen), self._target - 1), Span(" ")]
        return Line(tuple(spans), fill="" if chosen is None else "user")

    def _cell(self, row: int, target: int, is_chosen: bool) -> list[Span]:
        emphasis = " selected" if is_chosen else ""
        own = result_labels.of_repeats(self._board.of_cell(row, target), self._target - 1)
        signs = [Span(each.sign, STYLES[each.kind] + emphasis) for each in own]
        telling = self._board.most_telling(row, target)
        if telling is None or self._target - width_of(signs) < 8:
            return signs
        return [
            *signs,
            Span(f" {telling.preview or one_line(telling.error or '')}", "" if is_chosen else "muted"),
        ]
