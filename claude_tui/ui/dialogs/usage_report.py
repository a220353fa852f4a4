"""Renders the report of what the user has spent, which the /usage dialog shows."""

import datetime
from collections.abc import Mapping

from claude_tui.catalog import title_of
from claude_tui.model.cost import Spend
from claude_tui.model.reply_stats import format_count, format_dollars, format_spend
from claude_tui.render.lines import BLANK, Line, Span, clip_to_width, plain_lines, safe_spans
from claude_tui.store.spend import Grouping
from claude_tui.text import one_line, plural

CHART_DAYS = 30
_CHART_ROWS = 5
_BAR_CHARACTERS = " ▁▂▃▄▅▆▇█"  # Indexed by height, in eighths of a row.


def render_usage(groups: Mapping[Grouping, list[Spend]], width: int) -> list[Line]:
    """Render the spending report: the total, a daily chart, and tables by model, profile and day."""
    days = groups["day"]
    if not days:
        return plain_lines(f"No replies in the last {CHART_DAYS} days.", width, "muted")
    at_least = "at least " if any(day.incomplete_replies for day in days) else ""
    known_costs = [day.cost_usd for day in days if day.cost_usd is not None]
    total = sum(known_costs) if known_costs else None
    replies = plural(sum(day.replies for day in days), "reply", "replies")
    lines = [
        Line((Span(at_least + format_dollars(total), "h2"), Span(f"  {replies}, at list price", "muted")))
    ]
    lines += [BLANK, *_render_chart({day.name: day.cost_usd or 0 for day in days}, width)]
    for grouping in ("model", "profile", "day"):
        heading = f"{'By ' + grouping:<24}{'replies':>8}{'in':>8}{'out':>8}  cost"
        lines += [BLANK, Line(clip_to_width([Span(heading, "strong")], width))]
        rows = days[::-1] if grouping == "day" else groups[grouping]
        for row in rows:
            figures = (
                f"{row.replies:>8,}{format_count(row.input_tokens):>8}{format_count(row.output_tokens):>8}"
            )
            name = title_of(row.name) if grouping == "model" else row.name
            label = one_line(name, 23).ljust(24)
            spans = [*safe_spans(label), Span(figures, "muted"), Span(f"  {format_spend(row)}")]
            lines.append(Line(clip_to_width(spans, width)))
    return lines


def _render_chart(costs: Mapping[str, float], width: int) -> list[Line]:
    """Render a bar chart of the cost of each day up to today. The keys of `costs` are ISO dates."""
    today = datetime.date.today()
    day_count = min(CHART_DAYS, width // 2)
    days = [today - datetime.timedelta(days_ago) for days_ago in reversed(range(day_count))]
    values = [costs.get(day.isoformat(), 0) for day in days]
    highest = max(values) or 1
    # Heights are in eighths of a row. A day with any cost gets at least one eighth.
    heights = [max(bool(value), round(value / highest * _CHART_ROWS * 8)) for value in values]
    lines = []
    for row in reversed(range(_CHART_ROWS)):
        bars = "".join(f"{_BAR_CHARACTERS[max(0, min(8, height - row * 8))]} " for height in heights)
        peak = format_dollars(max(values)) if row == _CHART_ROWS - 1 else ""
        lines.append(Line(clip_to_width([Span(bars, "marker"), Span(peak, "muted")], width)))
    axis = f"{days[0]:%d %b}".ljust(len(days) * 2 - 6) + "today"
    return [*lines, Line((Span("─" * (len(days) * 2 - 1), "rule"),)), Line((Span(axis, "muted"),))]
