"""Converts inline Markdown, such as emphasis, links, code and formulas, to styled spans."""

import re
from collections.abc import Iterator
from functools import lru_cache

from claude_tui.drawing_fallback import with_fallback
from claude_tui.markdown import inline_parser
from claude_tui.markdown.inline_parser import InlineRun
from claude_tui.markdown.math import latex
from claude_tui.markdown.math.formula_tree import Atom, Boxed, Group
from claude_tui.render.lines import SOURCE_PREFIX, Span, Spans, safe_spans
from claude_tui.render.math_inline import format_on_one_line

_SEGMENT_LENGTH = 1_000
_OPENING_SYNTAX = re.compile(r"[*`$\[]|\\\(")
_ROLES = {"code": "literal", "footnote": "marker"}


@lru_cache(4096)
def parse_spans(source: str, in_a_cell: bool = False) -> Spans:
    r"""Parse inline Markdown, and return it as pieces of styled text.

    Pass `in_a_cell=True` if `source` comes from a table cell. Then `\|` becomes `|` even in inline code.
    """
    return tuple(span for run in inline_parser.parse_inline(source, in_a_cell) for span in _run_spans(run))


def parse_streaming_spans(source: str) -> Spans:
    """Return styled spans for a paragraph that is still streaming.

    A long paragraph is parsed in segments. The earlier segments are cached, so only the last segment is
    parsed again when more text arrives.
    """
    result: list[Span] = []
    start = 0
    while len(source) - start > 2 * _SEGMENT_LENGTH:
        end = start + _first_segment_length(source[start : start + 2 * _SEGMENT_LENGTH])
        result += parse_spans(source[start:end])
        start = end
    for run in inline_parser.parse_streaming_inline(source[start:]):
        result += _run_spans(run)
    return tuple(result)


@lru_cache(256)
def _first_segment_length(window: str) -> int:
    """Return the offset at which to cut a long paragraph, so that the two sides can be parsed separately.

    `window` is the start of the paragraph. If possible, the cut is at a space that seems to be outside all
    Markdown syntax, such as emphasis or a link.
    """
    search_from = _SEGMENT_LENGTH
    while end := window.find(" ", search_from) + 1:
        runs = inline_parser.parse_inline(window[:end])
        if not any(run.kind == "text" and _OPENING_SYNTAX.search(run.text) for run in runs):
            return end
        search_from = end + 100
    return window.rfind(" ") + 1 or len(window)


def _run_spans(run: InlineRun) -> Iterator[Span]:
    style = " ".join((*run.styles, "link") if run.link else run.styles)
    action = f"link:{run.link}" if run.link else ""
    if run.kind == "address":
        return safe_spans(f" ({run.text})", "muted", action)
    if run.kind == "image":
        return safe_spans(f"[image: {run.text}]", style, action)
    if run.kind == "math":
        formula_spans = with_fallback(lambda: _formula_spans(run, style), lambda: ())
        if formula_spans:
            return iter(formula_spans)
    if run.kind in _ROLES:
        return safe_spans(run.text, f"{style} {_ROLES[run.kind]}", action)
    return safe_spans(run.text, style, action)


def _formula_spans(run: InlineRun, style: str) -> Spans:
    """Return a LaTeX formula as pieces of styled text, or `()` if it cannot be drawn on one line."""
    if (tree := latex.parse(run.latex)) is None:
        return ()
    *leading_items, last = tree.items if isinstance(tree, Group) else (tree,)
    pieces = [(format_on_one_line(tree), "math")]
    # A final \boxed{…} is highlighted and gets no frame, because a frame needs three lines.
    if isinstance(last, Boxed):
        pieces = [
            (format_on_one_line(Group((*leading_items, Atom("", "letter")))), "math"),
            (format_on_one_line(last.body), "badge"),
        ]
    if any(text is None for text, _ in pieces) or not (pieces[-1][0] or "").strip():
        return ()
    return tuple(
        span
        for text, role in pieces
        for span in safe_spans(text or "", f"{style} {role}", SOURCE_PREFIX + run.text)
    )
