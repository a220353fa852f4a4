"""The pages that are only read: the keys, and what was spent."""

import datetime
from collections.abc import Mapping

from claude_tui.catalog import title_of
from claude_tui.model.cost import Spend
from claude_tui.model.reply_stats import dollars, short_count, spent
from claude_tui.render.lines import BLANK, Line, Span, clipped, indented, plain, safe_spans
from claude_tui.store.spend import Grouping
from claude_tui.text import one_line, plural
from claude_tui.ui.actions import SCOPE_TITLES, Keymap, key_label

CHART_DAYS = 30
_CHART_ROWS = 5
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_KEY_CELLS, _SLASH_CELLS = 14, 17


def help_lines(keymap: Keymap, width: int) -> list[Line]:
    lines: list[Line] = []
    slash_cells = _SLASH_CELLS if width >= 60 else 0
    for scope, title in SCOPE_TITLES.items():
        if lines:
            lines.append(BLANK)
        lines += plain(title, width, "h2")
        for action in (action for action in keymap.actions.values() if action.scope == scope):
            first, *others = [*map(key_label, keymap.keys_of(action.id))] or [""]
            if not first and not action.listed:
                continue
            slash = action.slash if action.listed and (slash_cells or not first) else ""
            first, slash = (first, slash) if slash_cells or first else (slash, "")
            label = (Span(first.ljust(_KEY_CELLS), "marker"), Span(slash.ljust(slash_cells), "quote"))
            text = action.title + (f" (also {', '.join(others)})" if others else "")
            margin = _KEY_CELLS + slash_cells
            lines += indented(plain(text, width - margin), label, (Span(" " * margin),))
    return [*lines, BLANK, *plain("Change any key under [keys] in the settings file.", width, "muted")]


def usage_lines(groups: Mapping[Grouping, list[Spend]], width: int) -> list[Line]:
    if not groups["day"]:
        return plain(f"No replies in the last {CHART_DAYS} days.", width, "muted")
    at_least = "at least " if any(day.incomplete_replies for day in groups["day"]) else ""
    known = [day.cost_usd for day in groups["day"] if day.cost_usd is not None]
    replies = plural(sum(day.replies for day in groups["day"]), "reply", "replies")
    lines = [
        Line(
            (
                Span(at_least + dollars(sum(known) if known else None), "h2"),
                Span(f"  {replies}, at list price", "muted"),
            )
        )
    ]
    lines += [BLANK, *_chart({day.name: day.cost_usd or 0 for day in groups["day"]}, width)]
    for by in ("model", "profile", "day"):
        lines += [
            BLANK,
            Line(
                clipped([Span(f"{'By ' + by:<24}{'replies':>8}{'in':>8}{'out':>8}  cost", "strong")], width)
            ),
        ]
        for row in groups[by][:: -1 if by == "day" else 1]:
            figures = (
                f"{row.replies:>8,}{short_count(row.input_tokens):>8}{short_count(row.output_tokens):>8}"
            )
            name = one_line(title_of(row.name) if by == "model" else row.name, 23).ljust(24)
            lines.append(
                Line(clipped([*safe_spans(name), Span(figures, "muted"), Span(f"  {spent(row)}")], width))
            )
    return lines


def _chart(costs: Mapping[str, float], width: int) -> list[Line]:
    today = datetime.date.today()
    days = [today - datetime.timedelta(back) for back in range(min(CHART_DAYS, width // 2) - 1, -1, -1)]
    values = [costs.get(day.isoformat(), 0) for day in days]
    most = max(values) or 1
    heights = [max(bool(value), round(value / most * _CHART_ROWS * 8)) for value in values]
    lines = []
    for row in range(_CHART_ROWS - 1, -1, -1):
        bars = "".join(f"{_EIGHTHS[max(0, min(8, height - row * 8))]} " for height in heights)
        peak = dollars(max(values)) if row == _CHART_ROWS - 1 else ""
        lines.append(Line(clipped([Span(bars, "marker"), Span(peak, "muted")], width)))
    axis = f"{days[0]:%d %b}".ljust(len(days) * 2 - 6) + "today"
    return [*lines, Line((Span("─" * (len(days) * 2 - 1), "rule"),)), Line((Span(axis, "muted"),))]
