"""Inline text as spans."""

import re
from collections.abc import Iterator
from functools import lru_cache

from claude_tui.drawing_fallback import with_fallback
from claude_tui.markdown import inline_parser
from claude_tui.markdown.inline_parser import InlineRun
from claude_tui.markdown.math import latex
from claude_tui.markdown.math.formula_tree import Atom, Boxed, Group
from claude_tui.render.lines import SOURCE, Span, Spans, safe_spans
from claude_tui.render.math_inline import one_line

_SEGMENT = 1_000
_OPENER = re.compile(r"[*`$\[]|\\\(")
_ROLES = {"code": "literal", "footnote": "marker"}


@lru_cache(4096)
def spans(source: str, in_a_cell: bool = False) -> Spans:
    return tuple(span for run in inline_parser.runs(source, in_a_cell) for span in _spans(run))


def arriving_spans(source: str) -> Spans:
    """A long paragraph is read in segments until it is whole, so that only the last is read again."""
    found: list[Span] = []
    start = 0
    while len(source) - start > 2 * _SEGMENT:
        end = start + _first_segment(source[start : start + 2 * _SEGMENT])
        found += spans(source[start:end])
        start = end
    return (*found, *(span for run in inline_parser.arriving_runs(source[start:]) for span in _spans(run)))


@lru_cache(256)
def _first_segment(window: str) -> int:
    """Its length: up to a space at which nothing seems to be open."""
    at = _SEGMENT
    while end := window.find(" ", at) + 1:
        if not any(
            run.kind == "text" and _OPENER.search(run.text) for run in inline_parser.runs(window[:end])
        ):
            return end
        at = end + 100
    return window.rfind(" ") + 1 or len(window)


def _spans(run: InlineRun) -> Iterator[Span]:
    style = " ".join((*run.styles, "link") if run.link else run.styles)
    action = f"link:{run.link}" if run.link else ""
    if run.kind == "address":
        return safe_spans(f" ({run.text})", "muted", action)
    if run.kind == "image":
        return safe_spans(f"[image: {run.text}]", style, action)
    if run.kind == "math" and (drawn := with_fallback(lambda: _formula(run, style), lambda: ())):
        return iter(drawn)
    return safe_spans(run.text, f"{style} {_ROLES[run.kind]}" if run.kind in _ROLES else style, action)


def _formula(run: InlineRun, style: str) -> Spans:
    """A line has no room for a box, so a result that ends the formula in one is highlighted."""
    if (tree := latex.parse(run.latex)) is None:
        return ()
    *start, last = tree.items if isinstance(tree, Group) else (tree,)
    pieces = [(one_line(tree), "math")]
    if isinstance(last, Boxed):
        pieces = [(one_line(Group((*start, Atom("", "letter")))), "math"), (one_line(last.body), "badge")]
    if any(text is None for text, _ in pieces) or not (pieces[-1][0] or "").strip():
        return ()
    return tuple(
        span for text, role in pieces for span in safe_spans(text or "", f"{style} {role}", SOURCE + run.text)
    )
