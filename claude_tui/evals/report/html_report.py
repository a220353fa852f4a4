"""Render an eval as a single HTML file, with no scripts and no external resources.

Rendering reads the database, so do it off the event loop.
"""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from claude_tui.evals.eval_types import Case, Result
from claude_tui.evals.report import result_labels
from claude_tui.evals.report.chart import render_chart
from claude_tui.evals.report.scoreboard import Scoreboard, iter_replies
from claude_tui.evals.report.summary import HEADINGS
from claude_tui.export.html_format import render_page_head
from claude_tui.export.markdown_to_html import render_markdown, render_plain_text
from claude_tui.export.turns import format_local_time
from claude_tui.model.reply_stats import format_dollars
from claude_tui.store import Store
from claude_tui.text import one_line, printable


def render_page(store: Store, board: Scoreboard) -> Iterator[str]:
    """Yield the HTML page that reports an eval's results, piece by piece."""
    yield render_page_head(board.eval.name, Path(__file__).with_name("page.css").read_text("utf-8"))
    yield printable("".join(_render_summary(board)))
    filters = {
        "failures": {*board.filter_rows("failures")},
        "disagreements": {*board.filter_rows("disagreements")},
    }
    yield printable("".join(_render_rows_header(board, filters)))
    for case, results in iter_replies(store, board):
        classes = " ".join(name for name, rows in filters.items() if case.row in rows)
        yield printable(_render_row(board, case, results, classes))
    yield "</div>\n</article>\n</body>\n</html>\n"


def _render_summary(board: Scoreboard) -> Iterator[str]:
    evaluation = board.eval
    progress = board.progress
    scores = board.summary.scores
    facts = [
        format_local_time(evaluation.created_at),
        result_labels.format_dimensions(evaluation),
        f"{format_dollars(progress.spent)} spent",
    ]
    if progress.status != "complete":
        facts.append(f"{progress.status}: {progress.done:,} of {evaluation.size:,} done")
    if evaluation.in_batches:
        facts.append("as batches")
    yield f'<article>\n<header><h1 dir="auto">{escape(evaluation.name)}</h1>'
    yield f'<p class="facts">{escape(" · ".join(facts))}</p></header>\n'
    headings = "".join(f"<th>{heading}</th>" for heading in HEADINGS)
    yield f'<div class="scroll figures"><table><thead><tr>{headings}</tr></thead>\n'
    for number, score in enumerate(scores):
        label, *cells = map(escape, score.cells())
        yield f'<tr class="t{number}"><td>{label}<small>{escape(score.model)}</small></td>'
        yield "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>\n"
    yield "</table></div>\n"
    remarks = "".join(f"<li>{escape(remark)}</li>" for remark in board.summary.remarks())
    yield f'<ul class="remarks">{remarks}</ul>\n'
    if svg := render_chart(scores):
        yield f"<h2>Cost against pass rate</h2>\n<figure>{svg}"
        yield (
            "<figcaption>Up and to the left is better. Each line is a 95% interval over "
            "rows.</figcaption></figure>\n"
        )


def _render_rows_header(board: Scoreboard, filters: Mapping[str, set[int]]) -> Iterator[str]:
    """Yield the HTML for the top of the report's results table: filter buttons and column headings.

    `filters` maps a button's name, such as "failures", to a set of row numbers. The button's label shows how
    many rows are in that set.
    """
    yield f'<h2>Rows</h2>\n<div class="rows" style="--targets: {len(board.eval.contenders)}">\n'
    row_counts = {"all": board.eval.rows} | {name: len(rows) for name, rows in filters.items()}
    for name, count in row_counts.items():
        checked = " checked" if name == "all" else ""
        yield f'<input type="radio" name="only" id="{name}"{checked}>'
        yield f'<label for="{name}">{name.title()} ({count:,})</label>\n'
    yield '<div class="heads"><span class="number">Row</span><span class="asked">Prompt</span>'
    for number, target in enumerate(board.eval.contenders):
        yield f'<span class="grade t{number}" title="{escape(target.label)}">{escape(target.label)}</span>'
    yield "</div>\n"


def _render_row(board: Scoreboard, case: Case, results: Sequence[tuple[Result, str]], classes: str) -> str:
    grades = "".join(_render_grade(board, case.row, number) for number in range(len(board.eval.contenders)))
    heading = (
        f'<span class="number">{case.row}</span><span class="asked" dir="auto">'
        f"{escape(one_line(case.prompt))}</span>"
    )
    extras = {"System prompt": case.system, "Expected": case.expected_text, "Rubric": case.rubric}
    facts = "".join(f'<p class="facts">{name}: {escape(text)}</p>' for name, text in extras.items() if text)
    panes = "".join(_render_reply(board, result, text) for result, text in results)
    return (
        f'<details class="row {classes}"><summary>{heading}{grades}</summary>\n'
        '<div class="prompt"><div class="prose" dir="auto">'
        f"{render_plain_text(case.prompt_text)}</div>{facts}</div>\n"
        f'<div class="panes">{panes}</div></details>\n'
    )


def _render_grade(board: Scoreboard, row: int, target: int) -> str:
    labels = result_labels.labels_for_repeats(board.cell_results(row, target), width=7)
    signs = "".join(f'<b class="{label.kind}" title="{label.word}">{label.symbol}</b>' for label in labels)
    return f'<span class="grade">{signs}</span>'


def _render_reply(board: Scoreboard, result: Result, text: str) -> str:
    label = board.eval.contenders[result.key.target].label
    mark = result_labels.label_for(result)
    if board.eval.repeat > 1:
        label += f", repeat {result.key.repeat}"
    badge = f'<span class="badge {mark.kind}">{mark.word}</span>' if mark.kind != "plain" else ""
    notes = (
        result_labels.format_extracted(result),
        result_labels.format_verdict(result),
        result.error,
        result_labels.format_details(result),
    )
    return (
        f'<div class="pane t{result.key.target}"><h2><span>{escape(label)}</span>{badge}</h2>'
        f'<div class="prose" dir="auto">{render_markdown(text)}</div>'
        + "".join(f'<p class="facts">{escape(note)}</p>' for note in notes if note)
        + "</div>\n"
    )
