"""Cost against pass rate, as SVG."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

from claude_tui.evals.report.summary import TargetScore, percent
from claude_tui.text import one_line

_WIDTH, _HEIGHT = 760, 380
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 740, 20, 326
_LABEL_HEIGHT, _LETTER_WIDTH = 16, 7.2


class _Point(NamedTuple):
    number: int
    label: str
    cost: float  # of 1,000 replies, so that targets with fewer replies compare too
    rate: float
    interval: tuple[float, float]


def chart(standings: Sequence[TargetScore]) -> str:
    """Empty if no target has both."""
    points = [
        _Point(
            number,
            one_line(each.target, 40),
            each.cost_usd / each.replies * 1000,
            each.pass_rate,
            each.interval,
        )
        for number, each in enumerate(standings)
        if each.cost_usd is not None and each.pass_rate is not None and each.interval
    ]
    if not any(point.cost for point in points):
        return ""
    x_of, ticks, scale = _cost_axis([point.cost for point in points])
    parts = [*_grid(x_of, ticks, scale), *_points(points, x_of)]
    about = "; ".join(f"{each.label}: {percent(each.rate)} at ${each.cost:,.2f}" for each in points)
    label = escape(f"Pass rate against the cost of 1,000 replies. {about}")
    return (
        f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
        f"{''.join(parts)}</svg>"
    )


def _y_of(rate: float) -> float:
    return _BOTTOM - rate * (_BOTTOM - _TOP)


def _cost_axis(costs: Sequence[float]) -> tuple[Callable[[float], float], list[float], str]:
    """Logarithmic where prices lie far apart, as those of models do."""
    least, most = min(costs), max(costs)
    if least > 0 and most / least > 8:
        low, high = math.log10(least) - 0.2, math.log10(most) + 0.2
        steps = (1, 2, 5) if high - low < 3 else (1,)
        every = (
            step * 10.0**power for power in range(math.floor(low), math.ceil(high) + 1) for step in steps
        )
        ticks = [tick for tick in every if low <= math.log10(tick) <= high]
        return (
            lambda cost: _LEFT + (math.log10(cost) - low) / (high - low) * (_RIGHT - _LEFT),
            ticks,
            ", log scale",
        )
    end = most * 1.15 or 1
    unit = 10.0 ** math.floor(math.log10(end / 6))
    step = next(unit * each for each in (1, 2, 5, 10) if unit * each >= end / 6)
    return (
        lambda cost: _LEFT + cost / end * (_RIGHT - _LEFT),
        [step * n for n in range(int(end / step) + 1)],
        "",
    )


def _grid(x_of: Callable[[float], float], ticks: Sequence[float], scale: str) -> Iterator[str]:
    for rate in (0, 0.25, 0.5, 0.75, 1):
        y = _y_of(rate)
        yield f'<path class="rule" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>'
        yield f'<text x="{_LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{percent(rate)}</text>'
    for tick in ticks:
        x, words = x_of(tick), f"{tick:,.6f}".rstrip("0").rstrip(".")
        yield f'<path class="rule" d="M{x:.1f} {_BOTTOM}v5"/>'
        yield f'<text x="{x:.1f}" y="{_BOTTOM + 20}" text-anchor="middle">${words}</text>'
    yield (
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 8}" text-anchor="middle">Cost of 1,000 '
        f"replies{scale}</text>"
    )
    yield (
        f'<text transform="translate(12 {(_TOP + _BOTTOM) / 2}) rotate(-90)" text-anchor="middle">'
        "Pass rate</text>"
    )


def _points(points: Sequence[_Point], x_of: Callable[[float], float]) -> Iterator[str]:
    taken: list[tuple[float, float, float]] = []  # each label's left, right and line
    for point in sorted(points, key=lambda each: -each.rate):
        x, y, width = x_of(point.cost), _y_of(point.rate), len(point.label) * _LETTER_WIDTH
        is_on_the_left = x + 11 + width > _WIDTH
        left, line, step = x - 11 - width if is_on_the_left else x + 11, y + 4, 1 if point.rate > 0.4 else -1
        while any(
            left < end and start < left + width and abs(line - at) < _LABEL_HEIGHT for start, end, at in taken
        ):
            line += _LABEL_HEIGHT * step
        taken.append((left, left + width, line))
        place = f'x="{x - 11:.1f}" text-anchor="end"' if is_on_the_left else f'x="{x + 11:.1f}"'
        low, high = map(_y_of, point.interval)
        yield (
            f'<g class="t{point.number}"><path d="M{x - 4:.1f} {low:.1f}h8m-4 0V{high:.1f}m-4 0h8"/>'
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5.5"/><text {place} y="{line:.1f}">'
            f"{escape(point.label)}</text></g>"
        )
