"""What is known of each row of a relation, in the forms that the models take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.problem import Key
from relclust.solvers.suspects.scales import PLAIN, Scale, best_scale, logarithm, step_of

_LEVELS = 60  # of a category that get a term of their own; the rest count as one
_LEVEL_ROWS = 4
_BENDS = ((2000, (0.03, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.97)), (150, (0.2, 0.5, 0.8)), (0, ()))
_RANKS = 200
_DIRECTIONS = 4  # in which the levels of a category are set apart


RESULTS = Key(-1)  # the logarithm of a row's number of results
Evidence = Mapping[Key, Floats]  # NaN where a value is unknown, or known to be wrong


@dataclass(frozen=True)
class Number:
    """A column of numbers as a predictor. Nothing is predicted beyond the range that was seen."""

    low: float
    high: float
    middle: float
    scale: Scale
    curves: tuple[Scale, ...]
    bends: Floats  # on the scale
    knots: Floats
    ranks: Floats  # of the knots, as quantiles of a bell curve

    @property
    def size(self) -> int:
        return len(self.curves) + len(self.bends)

    def terms(self, values: Floats, which: Ints) -> list[Floats]:
        """The functions of the column that a linear model may use."""
        values = self.known(values)
        scaled = self.scale.of(values) if (which >= len(self.curves)).any() else values
        return [
            self.curves[t].of(values)
            if t < len(self.curves)
            else np.maximum(scaled - self.bends[t - len(self.curves)], 0)
            for t in which
        ]

    def places(self, values: Floats) -> Floats:
        """Coordinates of spread 1, among which to look for similar rows."""
        return np.interp(self.known(values), self.knots, self.ranks)[:, None]

    def known(self, values: Floats) -> Floats:
        return np.clip(np.where(np.isnan(values), self.middle, values), self.low, self.high)


@dataclass(frozen=True)
class Levels:
    """A category as a predictor."""

    levels: Floats  # ascending

    @property
    def size(self) -> int:
        return len(self.levels)

    def terms(self, values: Floats, which: Ints) -> list[Floats]:
        return [(values == level) * 1.0 for level in self.levels[which]]

    def places(self, values: Floats) -> Floats:
        corners = np.random.default_rng(0).normal(size=(self.size + 1, _DIRECTIONS))
        corners /= np.linalg.norm(corners, axis=1, keepdims=True)
        return np.asarray(corners[self.numbers(values)])

    def numbers(self, values: Floats) -> Ints:
        """Each value's place among the levels; one past them for a rare value."""
        spots = np.searchsorted(self.levels, values)
        return np.where(np.append(self.levels, np.nan)[spots] == values, spots, self.size)


Predictor = Number | Levels


def fit_predictor(sample: Floats, is_category: bool) -> Predictor | None:
    """None for a column that never varies."""
    sample = sample[~np.isnan(sample)]
    if not len(sample) or np.ptp(sample) <= 1e-12 * np.abs(sample).max():
        return None
    if is_category:
        return fit_levels(sample)
    step = step_of(sample)
    scale = best_scale(sample, step)
    curves = tuple(dict.fromkeys([PLAIN, scale, logarithm(sample, step) or PLAIN]))
    shares = next(shares for rows, shares in _BENDS if len(sample) >= rows)
    bends = np.unique(scale.of(np.quantile(sample, shares)))
    levels = (np.arange(_RANKS) + 0.5) / _RANKS
    knots, numbers = np.unique(np.quantile(sample, levels), return_inverse=True)
    ranks = np.bincount(numbers, ndtri(levels)) / np.bincount(numbers)
    low, high = float(sample.min()), float(sample.max())
    # The rows past the last knot go on outwards, so that the farthest have no near neighbours.
    knots, ranks = np.r_[low, knots, high], np.r_[ranks[0] - 1, ranks, ranks[-1] + 1]
    distinct = np.r_[low < knots[1], np.ones(len(knots) - 2, bool), high > knots[-2]]
    middle = float(np.median(sample))
    return Number(low, high, middle, scale, curves, bends, knots[distinct], ranks[distinct])


def fit_levels(sample: Floats) -> Levels:
    levels, counts = np.unique(sample, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_LEVELS]
    return Levels(np.sort(levels[common[counts[common] >= _LEVEL_ROWS]]))


def are_known(evidence: Evidence, keys: list[Key], rows: Ints) -> Bools:
    known = np.ones(len(rows), bool)
    for key in keys:
        known &= ~np.isnan(evidence[key][rows])
    return known
