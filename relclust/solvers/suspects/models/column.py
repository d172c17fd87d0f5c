"""What is ordinary in one column of numbers: its scale, its middle, its spreads and its tails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.suspects.models.scales import PLAIN, Scale, best_scale, logarithm, step_of
from relclust.solvers.suspects.models.tails import NORMAL_SCALE, Tails, fit_tail
from relclust.solvers.suspects.sheet import FEWEST_ROWS, some_rows

_SAMPLE = 50_000
_USUAL_SHARE, _USUAL_LEAD = 0.25, 4  # a usual value has this share, and this lead on the next
_ONE_SPREAD = (0.16, 0.5, 0.84)  # as quantiles of a bell curve
_SHARPEST_EDGE = 0.15  # spreads: the least scale of a tail, which a bounded column comes down to
_SKEWED_EDGE = 0.55  # the same for a skewed column with a ceiling, which true values may pass
_EDGE_STEPS = 0.4  # and that of a discrete one, in steps
_FLOOR_ROWS, _FLOOR_QUANTILE, _FLOOR_REACH = 100, 0.04, 1.95  # see _lower_scale
_CEILING_ROWS, _CEILING_QUANTILES, _CEILING_REACH = 500, (0.5, 0.84, 0.96, 0.99), 0.65
_SECOND_GROUP = 4  # spreads between two of those quantiles, which are then in different groups
_WINDOWS = 100  # of equally many values, whose widths say how rare a value is
_RAREST = 30.0


@dataclass(frozen=True)
class Side:
    """How the values below the median are measured, or those above it."""

    scale: Scale
    middle: float  # on the scale, as is the spread
    spread: float

    def spreads(self, values: Floats) -> Floats:
        return (self.scale.of(values) - self.middle) / self.spread


@dataclass(frozen=True)
class Column:
    """What is ordinary in a column. Its usual value, such as 0, is kept apart from the rest."""

    usual: float  # NaN if it has none
    scale: Scale
    step: float
    median: float
    below: Side
    above: Side
    tails: Tails
    quantiles: Floats  # on the scale

    def measured(self, values: Floats) -> Floats:
        """The values, with NaN for the usual one."""
        return values if np.isnan(self.usual) else np.where(values == self.usual, np.nan, values)

    def spreads(self, values: Floats) -> Floats:
        return _spreads(self.measured(values), self.median, self.below, self.above)

    def rarity(self, values: Floats) -> Floats:
        """How many times thinner than usual the column is around each value."""
        widths = np.r_[np.inf, np.diff(self.quantiles), np.inf]
        usual = (self.quantiles[-2] - self.quantiles[1]) / _WINDOWS or 1.0
        around = widths[np.searchsorted(self.quantiles, self.scale.of(values))] / usual
        is_common = np.isin(self.scale.of(values), self.quantiles)
        return np.where(is_common, 1, np.clip(around, 1, _RAREST))


def fit_column(values: Floats, weight: float = 1.0) -> Column | None:
    """None for a column with too few values, or too few different ones, to have a spread.

    Each value stands for `weight` rows of the table.
    """
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) < FEWEST_ROWS:
        return None
    sample, usual = np.sort(values[some_rows(rows, _SAMPLE)]), np.nan  # sorted, for speed
    distinct, counts = np.unique(sample, return_counts=True)
    if len(distinct) < 2:
        return None
    second, first = np.sort(counts)[-2:]
    if first >= max(_USUAL_SHARE * len(sample), _USUAL_LEAD * second):
        usual = float(distinct[counts.argmax()])
    step = step_of(sample)
    if not np.isnan(usual):
        others = rows[values[rows] != usual]
        if len(others) >= FEWEST_ROWS:
            rows, sample = others, values[some_rows(others, _SAMPLE)]
            step = step_of(sample) or step
        else:
            return _nearly_constant(usual, values[others], len(rows))
    scale = best_scale(sample, step)
    median = float(np.quantile(sample, 0.5, method="lower"))
    sides, least = [], []
    upper = PLAIN if _has_ceiling(sample) else scale
    for sign, own in ((-1, _lower_scale(sample, step, scale)), (1, upper)):
        low, middle, high = own.of(np.quantile(sample, _ONE_SPREAD, method="lower"))
        one_step = step * float(own.slope(np.array(median)))
        spread = max(high - middle if sign > 0 else middle - low, one_step, (high - low) / 8)
        sides.append(Side(own, middle, spread))
        sharpest = _SHARPEST_EDGE if len(sample) >= _FLOOR_ROWS else NORMAL_SCALE
        sharpest = _SKEWED_EDGE if sign > 0 and upper != scale else sharpest
        least.append(max(sharpest, _EDGE_STEPS * one_step / spread))
    spreads, size = _spreads(sample, median, *sides), round(weight * len(rows))
    tails = Tails(fit_tail(-spreads, size, least[0]), fit_tail(spreads, size, least[1]))
    shares = np.linspace(0.5, _WINDOWS - 0.5, _WINDOWS) / _WINDOWS
    quantiles = scale.of(np.quantile(sample, shares, method="lower"))
    return Column(usual, scale, step, median, sides[0], sides[1], tails, quantiles)


def _spreads(values: Floats, median: float, below: Side, above: Side) -> Floats:
    found, low = above.spreads(values), np.flatnonzero(values < median)
    found[low] = below.spreads(values[low])
    if below.scale.width and not below.scale.origin and median > 0:  # a logarithm ends at 0
        negative, plain = low[values[low] < 0], below.spread / below.scale.slope(np.array(median))
        found[negative] = np.minimum(found[negative], (values[negative] - median) / plain)
    return found


def _lower_scale(sample: Floats, step: float, scale: Scale) -> Scale:
    """A logarithm, for a column that keeps away from 0: there a thousandth of a value is far.

    On that scale its low quantile must lie no more spreads out than a bell curve's, or nearly.
    Other amounts stay as they are, so that a negative one is far.
    """
    found = logarithm(sample, step)
    if found is None:
        return scale
    if len(sample) < _FLOOR_ROWS:
        return scale if scale == found else PLAIN
    floor, low, middle = found.of(np.quantile(sample, (_FLOOR_QUANTILE, *_ONE_SPREAD[:2])))
    keeps_away = np.quantile(sample, _FLOOR_QUANTILE) > 3 * step
    return found if keeps_away and middle - floor <= _FLOOR_REACH * (middle - low) else PLAIN


def _has_ceiling(sample: Floats) -> bool:
    """Does the column end sooner than a bell curve? Then a logarithm would only hide excess."""
    middle, high, higher, highest = np.quantile(sample, _CEILING_QUANTILES)
    if higher - high > _SECOND_GROUP * (high - middle):
        return False
    return len(sample) >= _CEILING_ROWS and highest - higher < _CEILING_REACH * (higher - high)


def _nearly_constant(usual: float, others: Floats, rows: int) -> Column:
    """A handful of other values show no spread. The usual value's own size has to serve.

    Where that is 0, they are only ranked: a rare amount is no error.
    """
    spread = abs(usual) or float(np.abs(others).max())
    side, tail = Side(PLAIN, usual, spread), fit_tail(np.zeros(rows), rows)
    return Column(np.nan, PLAIN, spread, usual, side, side, Tails(tail, tail), np.full(4, usual))
