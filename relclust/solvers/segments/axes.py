"""How one figure becomes a coordinate, in NumPy and in SQL.

Counts and sums are skewed: a few rows have a hundred times the usual. On a plain scale those would
take every center, so such a figure is measured by its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.quoting import double

_KNEE = 0.05  # the quantile of the magnitudes below which the logarithm turns into a straight line
_TAIL = 0.005  # of the values at each end are pulled in, so that a wild one sets no scale
_CLEAR_GAIN = 0.03  # in nats for each row; a figure that is hardly skewed keeps its plain scale


@dataclass(frozen=True)
class Axis:
    knee: float = 0.0  # if not 0, the coordinate is asinh(value / knee): a logarithm that takes 0
    fill: float = 0.0  # the coordinate of a missing value
    zero: float | None = None  # if set, the coordinate of the value 0

    def of(self, values: Floats) -> Floats:
        coords = np.arcsinh(values / self.knee) if self.knee else values
        coords = coords if self.zero is None else np.where(values == 0, self.zero, coords)
        return np.where(np.isnan(values), self.fill, coords)

    def sql(self, value: str) -> str:
        coord = f"asinh({value} / {double(self.knee)})" if self.knee else value
        coord = coord if self.zero is None else f"if({value} = 0, {double(self.zero)}, {coord})"
        return f"coalesce({coord}, {double(self.fill)})"

    def slope(self, values: Floats) -> Floats:
        """By how much the coordinate grows, where the value grows by 1."""
        return 1 / np.hypot(values, self.knee) if self.knee else np.ones(len(values))


def fitted_axis(values: Floats, may_be_skewed: bool) -> Axis:
    """The scale on which the values are closer to normal (Box and Cox), with their mean as fill."""
    known, axis = values[~np.isnan(values)], Axis()
    if not len(known):
        return axis
    if (
        may_be_skewed
        and np.quantile(known, _KNEE) >= 0
        and spread(known)
        and len(np.unique(known)) > 2
    ):
        logarithm = Axis(float(np.quantile(np.abs(known[known != 0]), _KNEE)))
        gain = (
            np.log(known.std() / logarithm.of(known).std()) + np.log(logarithm.slope(known)).mean()
        )
        axis = logarithm if gain > _CLEAR_GAIN else axis
    return Axis(axis.knee, float(tamed(axis.of(known)).mean()))


def tamed(coords: Floats) -> Floats:
    """The coordinates with their ends pulled in, unless only the ends differ."""
    low, high = np.quantile(coords, [_TAIL, 1 - _TAIL], method="nearest")
    return np.clip(coords, low, high) if high > low else coords


def spread(coords: Floats) -> float:
    return float(tamed(coords).std()) if len(coords) and np.ptp(coords) else 0.0
