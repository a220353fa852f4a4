"""How sure a pass rate is. The unit is the row, since the repeats of one row are not independent."""

import math
from collections.abc import Sequence
from statistics import NormalDist

_Z = NormalDist().inv_cdf(0.975)


def interval(rate: float, rows: int) -> tuple[float, float]:
    """Wilson's, at 95%. With repeats it errs on the wide side."""
    centre = rate + _Z**2 / (2 * rows)
    half = _Z * math.sqrt(rate * (1 - rate) / rows + _Z**2 / (4 * rows**2))
    scale = 1 + _Z**2 / rows
    return max(0.0, (centre - half) / scale), min(1.0, (centre + half) / scale)


def sign_test(wins: int, losses: int) -> float:
    """The exact two-sided p-value. Without repeats, this is McNemar's test."""
    rows = wins + losses
    whole = math.lgamma(rows + 1) - rows * math.log(2)
    chances = (
        math.exp(whole - math.lgamma(k + 1) - math.lgamma(rows - k + 1)) for k in range(min(wins, losses) + 1)
    )
    return min(1.0, 2 * math.fsum(chances))


def holm(p_values: Sequence[float]) -> list[float]:
    """Among many pairs, one will differ by chance. These are adjusted for that."""
    adjusted, floor = [0.0] * len(p_values), 0.0
    for rank, at in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        adjusted[at] = floor = max(floor, min(1.0, p_values[at] * (len(p_values) - rank)))
    return adjusted
