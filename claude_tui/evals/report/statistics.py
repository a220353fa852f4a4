"""Confidence intervals and significance tests for pass rates.

Each row counts as one sample, because the repeats of a row are not independent.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

_Z = NormalDist().inv_cdf(0.975)


def wilson_interval(rate: float, rows: int) -> tuple[float, float]:
    """Return the lower and upper ends of the 95% Wilson confidence interval for a pass rate.

    `rows` is the sample size: the number of distinct test cases. Repeating a case does not increase `rows`,
    so an eval with repeats tends to get a wider interval than necessary.
    """
    center = rate + _Z**2 / (2 * rows)
    half_width = _Z * math.sqrt(rate * (1 - rate) / rows + _Z**2 / (4 * rows**2))
    scale = 1 + _Z**2 / rows
    return max(0.0, (center - half_width) / scale), min(1.0, (center + half_width) / scale)


def sign_test(wins: int, losses: int) -> float:
    """Return the exact two-sided p-value of the sign test for two models in an eval.

    `wins` is the number of rows on which the first model did better. `losses` is the number on which it did
    worse. If the eval sends each row only once, the result equals that of McNemar's test.
    """
    rows = wins + losses
    log_factor = math.lgamma(rows + 1) - rows * math.log(2)
    probabilities = (
        math.exp(log_factor - math.lgamma(k + 1) - math.lgamma(rows - k + 1))
        for k in range(min(wins, losses) + 1)
    )
    return min(1.0, 2 * math.fsum(probabilities))


def holm_adjust(p_values: Sequence[float]) -> list[float]:
    """Return the p-values adjusted for multiple comparisons by Holm's method.

    An eval tests many pairs of models. Without the adjustment, some pair would probably look different only
    by chance.
    """
    adjusted = [0.0] * len(p_values)
    floor = 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        adjusted[index] = floor = max(floor, min(1.0, p_values[index] * (len(p_values) - rank)))
    return adjusted
