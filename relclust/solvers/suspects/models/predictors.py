"""A predictor is a column in the forms that a model of another column takes.

A trend wants terms, such as the column's logarithm. A search for similar rows wants coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.models.scales import PLAIN, Scale, best_scale, logarithm, step_of
from relclust.solvers.suspects.sheet import Key, Sheet, highest, some_rows

_SAMPLE_VALUES, LEAST_SAMPLE = 25_000, 1000  # with many features, fewer rows
_PREDICTORS = 16  # of a feature; of more, those that go with it most are used
_LEVELS = 60  # of a category that get a term of their own; the rest count as one
_LEVEL_ROWS = 4  # a level needs so many rows for that
# From so many rows, a curve may bend at these quantiles.
_BENDS = ((2000, (0.03, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.97)), (150, (0.2, 0.5, 0.8)), (0, ()))
_WIDEST = 1e100
_RANKS = 200  # quantiles between which a rank is interpolated
_DIRECTIONS = 4  # in which the levels of a category are set apart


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

    @property
    def corners(self) -> Floats:
        """A point on the unit sphere for each level, and one for all rare values."""
        points = np.random.default_rng(0).normal(size=(self.size + 1, _DIRECTIONS))
        return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))

    def places(self, values: Floats) -> Floats:
        return self.corners[self.numbers(values)]

    def numbers(self, values: Floats) -> Ints:
        """Each value's place among the levels; one past them for a rare value."""
        spots = np.searchsorted(self.levels, values)
        return np.where(np.append(self.levels, np.nan)[spots] == values, spots, self.size)


Predictor = Number | Levels


class Predictors:
    """Every column of a sheet that varies, as a predictor."""

    def __init__(self, sheet: Sheet) -> None:
        sample = some_rows(np.arange(len(sheet)), sample_size(sheet))
        keys = [key for key, f in sheet.fields.items() if not (f.is_label or f.is_total)]
        columns = {key: sheet.values[key][sample] for key in keys}
        fitted = {k: fit_predictor(v, sheet.fields[k].is_category) for k, v in columns.items()}
        self._all = {key: found for key, found in fitted.items() if found and found.size}
        self._likeness = _correlations({k: p.places(columns[k]) for k, p in self._all.items()})

    def of(self, feature: int) -> dict[Key, Predictor]:
        """The predictors of one feature: the other columns that go with it most."""
        keys = [key for key in self._all if key.feature != feature]
        likeness = self._likeness.get(Key(feature), {})
        keys.sort(key=lambda key: -likeness.get(key, 0.0))
        return {key: self._all[key] for key in keys[:_PREDICTORS]}


def sample_size(sheet: Sheet) -> int:
    """How many rows of a table a model is fitted on."""
    return max(
        min(sheet.care.learnt_from, _SAMPLE_VALUES // max(len(sheet.stated), 1)), LEAST_SAMPLE
    )


def can_be_modelled(values: Floats) -> bool:
    """Do these values vary, and by an amount whose square is still a number?"""
    return bool(len(values) and 1 / _WIDEST < np.ptp(values) < _WIDEST)


def fit_predictor(sample: Floats, is_category: bool) -> Predictor | None:
    """None for a column that never varies."""
    sample = np.sort(sample[~np.isnan(sample)])  # its quantiles are then quick
    if not can_be_modelled(sample) or np.ptp(sample) <= 1e-12 * np.abs(sample).max():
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


def _correlations(places: dict[Key, Floats]) -> dict[Key, dict[Key, float]]:
    """For each column, the others whose ranks go with its own most, and how much."""
    keys = list(places)
    if len(keys) < 3:
        return {}
    ranks = np.array([column[:, 0] for column in places.values()])
    ranks -= ranks.mean(axis=1, keepdims=True)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-300)
    return {
        key: {keys[i]: float(row[i]) for i in highest(row, _PREDICTORS + 1)}
        for key, row in zip(keys, np.abs(ranks @ ranks.T), strict=True)
    }
