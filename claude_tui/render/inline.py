"""Inline text as spans."""

from collections.abc import Iterator
from functools import lru_cache

from claude_tui.dialect import inline, latex
from claude_tui.dialect.inline import Run
from claude_tui.render.lines import SOURCE, Span, Spans, shown
from claude_tui.render.math_line import one_line

_ROLES = {"code": "literal", "footnote": "marker"}


@lru_cache(4096)
def spans(source: str, in_a_cell: bool = False) -> Spans:
    return tuple(span for run in inline.runs(source, in_a_cell) for span in _spans(run))


def arriving_spans(source: str) -> Spans:
    return tuple(span for run in inline.arriving_runs(source) for span in _spans(run))


def _spans(run: Run) -> Iterator[Span]:
    style = " ".join((*run.styles, "link") if run.link else run.styles)
    action = f"link:{run.link}" if run.link else ""
    if run.kind == "address":
        return shown(f" ({run.text})", "muted", action)
    if run.kind == "image":
        return shown(f"[image: {run.text}]", style, action)
    if run.kind == "math" and (tree := latex.parse(run.latex)) and (text := one_line(tree) or "").strip():
        return shown(text, f"{style} math", SOURCE + run.text)
    return shown(run.text, f"{style} {_ROLES[run.kind]}" if run.kind in _ROLES else style, action)
