"""Builds the text of the status line, the activity line and the welcome card of an empty chat."""

import time
from collections.abc import Sequence

from claude_tui.chat.responder import ActiveTurn, StatusItem
from claude_tui.render.lines import (
    BLANK,
    Line,
    Span,
    clip_to_width,
    indent_lines,
    plain_lines,
    safe_spans,
    width_of,
)
from claude_tui.text import one_line
from claude_tui.ui.widgets.line_canvas import align_left_and_right

_GAUGE_CELLS = 5

RankedSpans = tuple[int, Sequence[Span]]
"""The rank and styled text of a status item. On a narrow screen, the highest ranks are dropped first."""


def format_status_item(item: StatusItem) -> RankedSpans:
    """Return `(rank, styled text)` for one item of the status line. A higher rank is less important.

    If the item has a `gauge` (a fraction from 0 to 1), the text includes a small progress bar.
    """
    if item.gauge is None:
        return item.rank, [*safe_spans(item.text, item.style)]
    filled = min(_GAUGE_CELLS, round(item.gauge * _GAUGE_CELLS))
    is_nearly_full = item.style == "warning"
    advice = " /compact" if is_nearly_full else ""
    gauge_style = "warning" if is_nearly_full else "marker"
    return item.rank, [
        Span(f"{item.text} ", item.style),
        Span("━" * filled, gauge_style),
        Span("─" * (_GAUGE_CELLS - filled), "rule"),
        Span(f" {item.gauge:.0%}{advice}", item.style),
    ]


def status_lines(items: Sequence[RankedSpans], hints: str, width: int, max_rows: int) -> list[Line]:
    """Return the status line. If `max_rows` is 2, the items that do not fit continue on a second row."""
    first_row_count = 0
    used_width = -2
    for _, spans in items:
        used_width += width_of(spans) + 3
        if used_width > width and first_row_count:
            break
        first_row_count += 1
    if max_rows == 1 or first_row_count == len(items):
        return [status_line(items, hints, width)]
    first_row = [(0, spans) for _, spans in items[:first_row_count]]
    return [status_line(first_row, "", width), status_line(items[first_row_count:], hints, width)]


def status_line(items: Sequence[RankedSpans], hints: str, width: int) -> Line:
    """Return the status line, with `items` on the left and key `hints` on the right.

    If `width` is too small, the least important items (those with the highest rank numbers) are dropped. The
    hints may also be reduced to the first one, or dropped.
    """

    def join_items(max_rank: int) -> list[Span]:
        spans: list[Span] = []
        for rank, item_spans in items:
            if rank <= max_rank:
                separator = " · " if spans else " "
                spans += [Span(separator, "muted"), *item_spans]
        return spans

    for max_rank in range(max((rank for rank, _ in items), default=0), -1, -1):
        left = join_items(max_rank)
        if width_of(left) <= width:
            break
    for right in (hints, hints.partition("  ")[0]):
        if width_of(left) + len(right) + 3 <= width:
            break
    return align_left_and_right(left, [Span(f"{right} ", "muted")], width, "bar")


def activity_spans(turn: ActiveTurn) -> list[Span]:
    """Return styled text that shows what a reply in progress is doing and for how long.

    An example is "● Thinking · 5 s".
    """
    seconds = time.monotonic() - turn.started_at
    elapsed = [Span(f" · {seconds:.0f} s", "muted")] if seconds >= 2 else []
    return [Span("● ", "marker"), *safe_spans(one_line(turn.activity)), *elapsed]


def welcome_lines(
    width: int,
    height: int,
    heading: str,
    note: str,
    keys: Sequence[tuple[str, str]],
    remarks: Sequence[str] = (),
) -> list[Line]:
    """Return the lines of the centered welcome card that an empty chat shows.

    `keys` holds pairs of a key label and its description. `remarks` are shown as warnings.
    """
    card_width = max(10, min(width - 4, 56))
    lines = [*plain_lines(heading, card_width, "h2"), *plain_lines(note, card_width, "muted"), BLANK]
    for remark in remarks:
        lines += [*plain_lines(remark, card_width, "warning"), BLANK]
    lines += [
        Line(clip_to_width([Span(key.ljust(10), "marker"), Span(description, "muted")], card_width))
        for key, description in keys
        if key
    ]
    margin = (width - max(width_of(line.spans) for line in lines)) // 2
    return [BLANK] * max(0, (height - len(lines)) // 2) + indent_lines(lines, (Span(" " * margin),))
