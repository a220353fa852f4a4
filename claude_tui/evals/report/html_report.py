"""An eval as one HTML file, with no script and no outside resource. It blocks."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from claude_tui.evals.eval_types import Case, Result
from claude_tui.evals.report import result_labels
from claude_tui.evals.report.chart import chart
from claude_tui.evals.report.scoreboard import Scoreboard, replies
from claude_tui.evals.report.summary import HEADINGS
from claude_tui.export.html_format import head
from claude_tui.export.markdown_to_html import as_typed, prose
from claude_tui.export.turns import local_time
from claude_tui.model.reply_stats import dollars
from claude_tui.store import Store
from claude_tui.text import one_line, printable


def as_a_page(store: Store, board: Scoreboard) -> Iterator[str]:
    yield head(board.eval.name, Path(__file__).with_name("page.css").read_text("utf-8"))
    yield printable("".join(_summary(board)))
    filters = {"failures": {*board.rows("failures")}, "disagreements": {*board.rows("disagreements")}}
    yield printable("".join(_above_the_rows(board, filters)))
    for case, results in replies(store, board):
        classes = " ".join(name for name, rows in filters.items() if case.row in rows)
        yield printable(_row(board, case, results, classes))
    yield "</div>\n</article>\n</body>\n</html>\n"


def _summary(board: Scoreboard) -> Iterator[str]:
    evaluation, progress, standings = board.eval, board.progress, board.summary.standings
    facts = [
        local_time(evaluation.created_at),
        result_labels.shape(evaluation),
        f"{dollars(progress.spent)} spent",
    ]
    facts += (
        [f"{progress.status}: {progress.done:,} of {evaluation.size:,} done"]
        if progress.status != "complete"
        else []
    )
    facts += ["as batches"] if evaluation.in_batches else []
    yield f'<article>\n<header><h1 dir="auto">{escape(evaluation.name)}</h1>'
    yield f'<p class="facts">{escape(" · ".join(facts))}</p></header>\n'
    yield (
        '<div class="scroll figures"><table><thead><tr>'
        f"{''.join(f'<th>{each}</th>' for each in HEADINGS)}</tr></thead>\n"
    )
    for number, standing in enumerate(standings):
        label, *cells = map(escape, standing.cells())
        yield f'<tr class="t{number}"><td>{label}<small>{escape(standing.model)}</small></td>'
        yield "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>\n"
    yield "</table></div>\n"
    remarks = "".join(f"<li>{escape(each)}</li>" for each in board.summary.remarks())
    yield f'<ul class="remarks">{remarks}</ul>\n'
    if drawn := chart(standings):
        yield f"<h2>Cost against pass rate</h2>\n<figure>{drawn}"
        yield (
            "<figcaption>Up and to the left is better. Each line is a 95% interval over "
            "rows.</figcaption></figure>\n"
        )


def _above_the_rows(board: Scoreboard, filters: Mapping[str, set[int]]) -> Iterator[str]:
    yield f'<h2>Rows</h2>\n<div class="rows" style="--targets: {len(board.eval.contenders)}">\n'
    for name, size in {"all": board.eval.rows, **{name: len(rows) for name, rows in filters.items()}}.items():
        yield f'<input type="radio" name="only" id="{name}"{" checked" if name == "all" else ""}>'
        yield f'<label for="{name}">{name.title()} ({size:,})</label>\n'
    yield '<div class="heads"><span class="number">Row</span><span class="asked">Prompt</span>'
    for number, each in enumerate(board.eval.contenders):
        yield f'<span class="grade t{number}" title="{escape(each.label)}">{escape(each.label)}</span>'
    yield "</div>\n"


def _row(board: Scoreboard, case: Case, results: Sequence[tuple[Result, str]], classes: str) -> str:
    grades = "".join(_grade(board, case.row, number) for number in range(len(board.eval.contenders)))
    asked = (
        f'<span class="number">{case.row}</span><span class="asked" dir="auto">'
        f"{escape(one_line(case.prompt))}</span>"
    )
    beside = {"System prompt": case.system, "Expected": case.expected, "Rubric": case.rubric}
    facts = "".join(f'<p class="facts">{name}: {escape(text)}</p>' for name, text in beside.items() if text)
    panes = "".join(_pane(board, result, text) for result, text in results)
    return (
        f'<details class="row {classes}"><summary>{asked}{grades}</summary>\n'
        f'<div class="prompt"><div class="prose" dir="auto">{as_typed(case.prompt)}</div>{facts}</div>\n'
        f'<div class="panes">{panes}</div></details>\n'
    )


def _grade(board: Scoreboard, row: int, target: int) -> str:
    own = result_labels.of_repeats(board.of_cell(row, target), room=7)
    signs = "".join(f'<b class="{each.kind}" title="{each.word}">{each.sign}</b>' for each in own)
    return f'<span class="grade">{signs}</span>'


def _pane(board: Scoreboard, result: Result, text: str) -> str:
    label, mark = board.eval.contenders[result.key.target].label, result_labels.mark_of(result)
    label += f", repeat {result.key.repeat}" if board.eval.repeat > 1 else ""
    badge = f'<span class="badge {mark.kind}">{mark.word}</span>' if mark.kind != "plain" else ""
    notes = (result_labels.judgement(result), result.error, result_labels.facts(result))
    return (
        f'<div class="pane t{result.key.target}"><h2><span>{escape(label)}</span>{badge}</h2>'
        f'<div class="prose" dir="auto">{prose(text)}</div>'
        + "".join(f'<p class="facts">{escape(note)}</p>' for note in notes if note)
        + "</div>\n"
    )
