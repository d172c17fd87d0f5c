"""From a deviation, in spreads, to the chance that a sound row deviates as much.

The far end of the deviations is fitted with a generalized Pareto tail, from three of its quantiles
(Pickands, 1975). A heavy tail is so learned from the rows that lead up to it, and only rows that
lie beyond what those promise are surprising.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats

_TAIL_SHARE = 0.2  # of the rows; a small table gives up to half, to have _TAIL_ROWS
_TAIL_ROWS = 40
_LEAST_START = 0.6  # spreads; nearer rows say nothing of a tail
NORMAL_SCALE = 0.35  # spreads; about that of a bell curve's tail
_LEAST_SHAPE = 0.03
_TRUSTED_ROWS = 20  # a shape that is measured on twice this many rows counts half
_DOUBT = 10  # a tail of n rows is taken to be heavier by 1 / (n + this)
_SET_ASIDE = 4.0  # rows with this surprise do not shape the tail
_DEEPEST_SHARE, _DEEPEST_ROWS = 0.004, 6  # the last fit reaches out to all but so many rows
_GAP, _GAP_FROM = 1.8, 3.0  # nor do rows this many times as far as the next, and as so many spreads
_REFITS = 3
# A batch of wrong rows may be this share of a table. A larger group is part of the data.
_BATCH_SHARE, _LARGE_BATCH_SHARE, _BATCH_ROWS = 0.03, 0.01, 300
_FEW_ROWS, _FEW_SHARE = 5, 0.1  # in a small table, a handful is more than that share


@dataclass(frozen=True)
class Tail:
    start: float
    share: float  # of the rows that lie past the start
    scale: float
    shape: float

    def surprise(self, spreads: Floats) -> Floats:
        """-log10 of the chance of a larger deviation."""
        found = np.maximum(spreads * (-math.log10(_TAIL_SHARE) / self.start), 0)
        far = np.flatnonzero(spreads > self.start)
        growth = np.log10(1 + (spreads[far] - self.start) * (self.shape / self.scale))
        found[far] = growth / self.shape - math.log10(min(self.share, _TAIL_SHARE))
        return found


@dataclass(frozen=True)
class Tails:
    low: Tail
    high: Tail

    def surprise(self, spreads: Floats) -> Floats:
        """Of signed deviations, on either side."""
        either = self.low.surprise(-spreads) + self.high.surprise(spreads) - math.log10(2)
        return np.maximum(either, 0)


def fit_tails(spreads: Floats, table_rows: int) -> Tails:
    return Tails(fit_tail(-spreads, table_rows), fit_tail(spreads, table_rows))


def fit_tail(spreads: Floats, table_rows: int, least_scale: float = NORMAL_SCALE) -> Tail:
    """`spreads` has the deviations of a sample of a table's rows, the wrong ones among them."""
    ordered = -np.sort(-spreads)
    batch = largest_batch(len(ordered), table_rows)
    top = ordered[: batch + 1]
    gaps = np.flatnonzero(top[:-1] > _GAP * np.maximum(top[1:], _GAP_FROM))
    apart = int(gaps[-1]) + 1 if len(gaps) else 0
    tail = _through(ordered[apart:], batch + 1 - apart // 2, least_scale)
    deepest = min(batch + 1, max(_DEEPEST_ROWS, int(_DEEPEST_SHARE * len(ordered))))
    for _ in range(_REFITS):
        aside = max(apart, int(np.count_nonzero(tail.surprise(ordered[:batch]) > _SET_ASIDE)))
        tail = _through(ordered[aside:], deepest, least_scale)
    return tail


def largest_batch(rows: int, table_rows: int = 1) -> int:
    """How many rows of a sample may be wrong in one way."""
    share = min(_BATCH_SHARE, max(_LARGE_BATCH_SHARE, _BATCH_ROWS / table_rows))
    return int(max(share * rows, min(_FEW_ROWS, _FEW_SHARE * rows)))


def _through(ordered: Floats, outer: int, least_scale: float) -> Tail:
    """The tail of these descending deviations, whatever those before the rank `outer` are."""
    rows = len(ordered)
    inner = int(max(_TAIL_SHARE * rows, min(_TAIL_ROWS, rows / 2)))
    start = max(float(ordered[inner]), _LEAST_START)
    inner = max(1, int(np.count_nonzero(ordered > start)))
    share = min(inner / rows, 0.5)
    if inner <= outer:
        return Tail(
            start, share, max(least_scale, NORMAL_SCALE), _LEAST_SHAPE + 1 / max(rows / 2, 1)
        )
    middle = round(math.sqrt(inner * outer))
    near = max(ordered[middle - 1] - start, NORMAL_SCALE * math.log(inner / middle), 1e-9)
    ratio = max((ordered[outer - 1] - ordered[middle - 1]) / near, 1.0)
    used = inner - outer
    measured = min(math.log(ratio) / math.log(math.sqrt(inner / outer)), 1.0)
    shape = measured * used / (used + 2 * _TRUSTED_ROWS) + _LEAST_SHAPE + 1 / (used + _DOUBT)
    if not measured and middle - outer >= _TRUSTED_ROWS:  # a light tail: go by its outer part
        start, inner, share = float(ordered[middle - 1]), middle, middle / rows
    scale = (ordered[outer - 1] - start) * shape / ((inner / outer) ** shape - 1)
    return Tail(start, share, max(float(scale), least_scale), shape)
