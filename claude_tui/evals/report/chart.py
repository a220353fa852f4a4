"""Draw an SVG chart of each target's pass rate against its cost."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

from claude_tui.evals.report.summary import TargetScore, format_percent
from claude_tui.text import one_line

_WIDTH, _HEIGHT = 760, 380
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 740, 20, 326
_LABEL_HEIGHT, _LETTER_WIDTH = 16, 7.2


class _Point(NamedTuple):
    """One evaluated model's point on the chart of pass rate against cost."""

    number: int
    label: str
    cost: float  # The cost per 1,000 replies, so that targets with fewer replies can be compared too.
    rate: float
    interval: tuple[float, float]


def render_chart(scores: Sequence[TargetScore]) -> str:
    """Return an SVG chart of each evaluated model's pass rate against its cost.

    If no model has both a cost and a pass rate, return an empty string.
    """
    points = []
    for number, score in enumerate(scores):
        if score.cost_usd is not None and score.pass_rate is not None and score.interval:
            cost = score.cost_usd / score.replies * 1000
            points.append(_Point(number, one_line(score.target, 40), cost, score.pass_rate, score.interval))
    if not any(point.cost for point in points):
        return ""
    to_x, ticks, scale = _cost_axis([point.cost for point in points])
    parts = [*_draw_grid(to_x, ticks, scale), *_draw_points(points, to_x)]
    description = "; ".join(
        f"{point.label}: {format_percent(point.rate)} at ${point.cost:,.2f}" for point in points
    )
    label = escape(f"Pass rate against the cost of 1,000 replies. {description}")
    return (
        f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
        f"{''.join(parts)}</svg>"
    )


def _to_y(rate: float) -> float:
    return _BOTTOM - rate * (_BOTTOM - _TOP)


def _cost_axis(costs: Sequence[float]) -> tuple[Callable[[float], float], list[float], str]:
    """Return three things that define the chart's cost axis.

    They are a function that maps a cost to its x position, the costs that get a tick mark, and a suffix for
    the axis label. The axis is logarithmic when the costs are far apart, as the prices of models often are.
    """
    lowest, highest = min(costs), max(costs)
    if lowest > 0 and highest / lowest > 8:
        low, high = math.log10(lowest) - 0.2, math.log10(highest) + 0.2
        steps = (1, 2, 5) if high - low < 3 else (1,)
        candidates = (
            step * 10.0**power for power in range(math.floor(low), math.ceil(high) + 1) for step in steps
        )
        ticks = [tick for tick in candidates if low <= math.log10(tick) <= high]
        return (
            lambda cost: _LEFT + (math.log10(cost) - low) / (high - low) * (_RIGHT - _LEFT),
            ticks,
            ", log scale",
        )
    end = highest * 1.15 or 1
    unit = 10.0 ** math.floor(math.log10(end / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= end / 6)
    return (
        lambda cost: _LEFT + cost / end * (_RIGHT - _LEFT),
        [step * n for n in range(int(end / step) + 1)],
        "",
    )


def _draw_grid(to_x: Callable[[float], float], ticks: Sequence[float], scale: str) -> Iterator[str]:
    for rate in (0, 0.25, 0.5, 0.75, 1):
        y = _to_y(rate)
        yield f'<path class="rule" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>'
        yield f'<text x="{_LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{format_percent(rate)}</text>'
    for tick in ticks:
        x = to_x(tick)
        tick_label = f"{tick:,.6f}".rstrip("0").rstrip(".")
        yield f'<path class="rule" d="M{x:.1f} {_BOTTOM}v5"/>'
        yield f'<text x="{x:.1f}" y="{_BOTTOM + 20}" text-anchor="middle">${tick_label}</text>'
    yield (
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 8}" text-anchor="middle">Cost of 1,000 '
        f"replies{scale}</text>"
    )
    yield (
        f'<text transform="translate(12 {(_TOP + _BOTTOM) / 2}) rotate(-90)" text-anchor="middle">'
        "Pass rate</text>"
    )


def _draw_points(points: Sequence[_Point], to_x: Callable[[float], float]) -> Iterator[str]:
    """Yield the SVG for each point and its confidence interval, placing the labels so that none overlap."""
    # The left edge, right edge and baseline of each label.
    placed_labels: list[tuple[float, float, float]] = []
    for point in sorted(points, key=lambda point: -point.rate):
        x, y = to_x(point.cost), _to_y(point.rate)
        width = len(point.label) * _LETTER_WIDTH
        is_on_the_left = x + 11 + width > _WIDTH
        left = x - 11 - width if is_on_the_left else x + 11
        baseline = y + 4
        step = 1 if point.rate > 0.4 else -1  # An overlapping label moves down (1) or up (-1).
        while any(
            left < end and start < left + width and abs(baseline - other_baseline) < _LABEL_HEIGHT
            for start, end, other_baseline in placed_labels
        ):
            baseline += _LABEL_HEIGHT * step
        placed_labels.append((left, left + width, baseline))
        position = f'x="{x - 11:.1f}" text-anchor="end"' if is_on_the_left else f'x="{x + 11:.1f}"'
        low, high = map(_to_y, point.interval)
        yield (
            f'<g class="t{point.number}"><path d="M{x - 4:.1f} {low:.1f}h8m-4 0V{high:.1f}m-4 0h8"/>'
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5.5"/><text {position} y="{baseline:.1f}">'
            f"{escape(point.label)}</text></g>"
        )
