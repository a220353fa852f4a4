"""The words of the status line, the activity line and the empty chat."""

import time
from collections.abc import Iterable, Sequence

from claude_tui.chat.compact import NEARLY_FULL, window_of
from claude_tui.chat.conversation import Running
from claude_tui.connections.targets import Target
from claude_tui.model import context_usage
from claude_tui.model.agent_link import AgentLink
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import dollars, short_count
from claude_tui.render.lines import BLANK, Line, Span, clipped, indented, plain, shown, width_of
from claude_tui.text import one_line
from claude_tui.ui.widgets.line_canvas import spread

_GAUGE_CELLS = 5

Fact = tuple[int, Sequence[Span]]
"""Its rank and its words. On a narrow screen the highest ranks go first."""


def facts(target: Target, branch: Sequence[Message], messages: Iterable[Message]) -> list[Fact]:
    route, options = target.route, target.options
    found: list[Fact] = [(0, [*shown(target.place, "marker")])]
    if route.geo:
        found.append((0, [*shown(f"geo {route.geo}")]))
    if target.restrictions.guardrail:
        found.append((0, [Span("guardrail")]))
    found.append((0, [*shown(one_line(route.model.title, 40), "strong")]))
    if options.thinking is not None:
        found.append((4, [Span(f"thinking {target.parameters.thinking}", "muted")]))
    if effort := target.parameters.effort:
        found.append((4, [Span(f"effort {effort}", "muted")]))
    if target.parameters.tools:
        found.append((3, [*shown(" ".join(target.parameters.tools), "muted")]))
    if any(message.usage or (message.role == "assistant" and message.content) for message in branch):
        found.append((1, _gauge(context_usage.used(branch), window_of(branch, target))))
    return found + cost_fact(messages)


def facts_of_an_agent(target: Target, link: AgentLink) -> list[Fact]:
    style = {"running": "success", "idle": "", "not started": "muted"}.get(link.state, "warning")
    return [
        (1, [*shown(target.place, "marker")]),
        *([(0, [*shown(f"geo {link.geo}")])] if link.geo else []),
        (2, [*shown(f"agent {one_line(link.agent_name, 24)}", "strong")]),
        (3, [*shown(one_line(target.route.model.title, 40), "muted")]),
        (0, [Span(link.state, style)]),
        (0, [Span(link.spending, "muted")]),
    ]


def cost_fact(messages: Iterable[Message]) -> list[Fact]:
    billed = [message for message in messages if message.usage and message.platform]
    known = [message.cost_usd for message in billed if message.cost_usd is not None]
    if not billed:
        return []
    ended_early = any(message.status not in ("complete", "streaming") for message in billed)
    and_more = "+" if known and (len(known) < len(billed) or ended_early) else ""
    return [(2, [Span(dollars(sum(known) if known else None) + and_more, "muted")])]


def _gauge(used: int, window: int | None) -> list[Span]:
    if not window:
        return [Span(f"context {short_count(used)}", "muted")]
    share = used / window
    filled = min(_GAUGE_CELLS, round(share * _GAUGE_CELLS))
    style, advice = ("warning", " /compact") if share >= NEARLY_FULL else ("muted", "")
    bar = [Span("━" * filled, "warning" if advice else "marker"), Span("─" * (_GAUGE_CELLS - filled), "rule")]
    return [Span("context ", style), *bar, Span(f" {share:.0%}{advice}", style)]


def status_line(all_facts: Sequence[Fact], hints: str, width: int) -> Line:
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


def activity(turn: Running) -> list[Span]:
    seconds = time.monotonic() - turn.started_at
    elapsed = [Span(f" · {seconds:.0f} s", "muted")] if seconds >= 2 else []
    return [Span("● ", "marker"), *shown(one_line(turn.activity)), *elapsed]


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
