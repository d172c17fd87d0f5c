"""The scale on which a column looks most like a bell curve, and how finely it is recorded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from relclust.base.arrays import Floats

_LEVELS = np.linspace(0.04, 0.96, 24)  # the quantiles that choose a scale; wrong rows lie outside
_NORMAL = ndtri(_LEVELS)  # their mean is 0
_PLAIN_BONUS = 0.002  # of the correlation with normal quantiles, which a curved scale must gain
_BELOW_LEAST = 30  # a logarithm turns linear this many times below the small values
_ROUNDING = 1e-9  # relative; values this close together differ by rounding alone


@dataclass(frozen=True)
class Scale:
    """asinh((x - origin) / width): linear near the origin, and a logarithm far from it."""

    origin: float = 0.0
    width: float = 0.0  # 0 for the values as they are

    def of(self, values: Floats) -> Floats:
        return np.arcsinh((values - self.origin) / self.width) if self.width else values

    def back(self, scaled: Floats) -> Floats:
        if not self.width:
            return scaled
        with np.errstate(over="ignore"):
            return np.sinh(scaled) * self.width + self.origin

    def slope(self, values: Floats) -> Floats:
        if not self.width:
            return np.ones_like(values)
        return 1 / np.hypot(values - self.origin, self.width)


PLAIN = Scale()


def step_of(values: Floats) -> float:
    """The usual gap between neighbouring values: 1 for counts, and nearly 0 for measurements."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return 0.0
    gaps, weights = np.diff(distinct), np.minimum(counts[1:], counts[:-1])
    order = np.argsort(gaps, kind="stable")
    reached = np.cumsum(weights[order])
    step = gaps[order[np.searchsorted(reached, reached[-1] / 2)]]
    return float(max(step, _ROUNDING * abs(np.median(values))))


def logarithm(values: Floats, step: float) -> Scale | None:
    """For a column that is not negative."""
    least = float(np.quantile(values, _LEVELS[0]))
    if least < 0 or not step:
        return None
    is_near_zero = least < 3 * step  # a count, whose 0 is an ordinary value
    return Scale(0.0, step if is_near_zero else least / _BELOW_LEAST)


def best_scale(values: Floats, step: float) -> Scale:
    quantiles = np.quantile(values, _LEVELS)
    low, middle, high = quantiles[0], float(np.median(values)), quantiles[-1]
    inner = float(quantiles[-7] - quantiles[6])
    if not inner > 0:
        return logarithm(values, step) or PLAIN
    # Bent at the middle, a scale would hide how far a positive amount is off by a factor.
    shapes = [(middle, inner / 2), (middle, inner / 8)] if low < 0 else []
    shapes += [(end, abs(middle - end) * by) for end in (low, high) for by in (1.0, 0.2)]
    curved = [logarithm(values, step), *(Scale(at, max(width, step)) for at, width in shapes)]

    def likeness(scale: Scale) -> float:
        scaled = scale.of(quantiles)
        scaled = (scaled - scaled[0]) / (scaled[-1] - scaled[0])
        bonus = _PLAIN_BONUS * (2 if scale == PLAIN else 1 if scale.origin == 0 else 0)
        scaled -= scaled.mean()
        return float(scaled @ _NORMAL / np.sqrt(scaled @ scaled * (_NORMAL @ _NORMAL))) + bonus

    return max([PLAIN, *filter(None, curved)], key=likeness)
