"""The words of the status line, the activity line and the empty chat."""

import time
from collections.abc import Sequence

from claude_tui.chat.responder import ActiveTurn, StatusItem
from claude_tui.render.lines import BLANK, Line, Span, clipped, indented, plain, safe_spans, width_of
from claude_tui.text import one_line
from claude_tui.ui.widgets.line_canvas import spread

_GAUGE_CELLS = 5

RankedSpans = tuple[int, Sequence[Span]]
"""Its rank and its words. On a narrow screen the highest ranks go first."""


def as_fact(item: StatusItem) -> RankedSpans:
    if item.gauge is None:
        return item.rank, [*safe_spans(item.text, item.style)]
    filled = min(_GAUGE_CELLS, round(item.gauge * _GAUGE_CELLS))
    is_nearly_full = item.style == "warning"
    advice = " /compact" if is_nearly_full else ""
    return item.rank, [
        Span(f"{item.text} ", item.style),
        Span("━" * filled, "warning" if is_nearly_full else "marker"),
        Span("─" * (_GAUGE_CELLS - filled), "rule"),
        Span(f" {item.gauge:.0%}{advice}", item.style),
    ]


def status_line(all_facts: Sequence[RankedSpans], hints: str, width: int) -> Line:
    def joined(rank: int) -> list[Span]:
        kept = [words for fact_rank, words in all_facts if fact_rank <= rank]
        return [
            span
            for number, words in enumerate(kept)
            for span in (Span(" · " if number else " ", "muted"), *words)
        ]

    room = {
        4: width - len(hints) - 3,
        3: width - 10,
        2: width,
        1: width,
    }  # the lesser facts yield to the hints
    left = next((spans for rank in room if width_of(spans := joined(rank)) <= room[rank]), joined(0))
    for right in (hints, hints.partition("  ")[0]):
        if width_of(left) + len(right) + 3 <= width:
            break
    return spread(left, [Span(f"{right} ", "muted")], width, "bar")


def activity(turn: ActiveTurn) -> list[Span]:
    seconds = time.monotonic() - turn.started_at
    elapsed = [Span(f" · {seconds:.0f} s", "muted")] if seconds >= 2 else []
    return [Span("● ", "marker"), *safe_spans(one_line(turn.activity)), *elapsed]


def welcome(
    width: int,
    height: int,
    heading: str,
    note: str,
    keys: Sequence[tuple[str, str]],
    remarks: Sequence[str] = (),
) -> list[Line]:
    """A centred card for a chat with nothing in it."""
    card = max(10, min(width - 4, 56))
    lines = [*plain(heading, card, "h2"), *plain(note, card, "muted"), BLANK]
    for remark in remarks:
        lines += [*plain(remark, card, "warning"), BLANK]
    lines += [
        Line(clipped([Span(key.ljust(9), "marker"), Span(what, "muted")], card)) for key, what in keys if key
    ]
    margin = (width - max(width_of(line.spans) for line in lines)) // 2
    return [BLANK] * max(0, (height - len(lines)) // 2) + indented(lines, (Span(" " * margin),))
