"""What is expected of a number in each row, and how surprising a miss is.

A trend gives the first guess. The rows most like this one then correct it, and say how far off
such rows usually are. The misses of the sample, each in its own spread, give the tails.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.check import Opinion
from relclust.solvers.suspects.models.guess import FINEST_STEPS, WIDE, Guess, Target
from relclust.solvers.suspects.models.neighbours import Neighbours
from relclust.solvers.suspects.models.screening import screened
from relclust.solvers.suspects.models.tails import Tails, fit_tails, largest_batch
from relclust.solvers.suspects.models.trend import spread_of
from relclust.solvers.suspects.sheet import RESULTS, Key, Sheet

_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 36
_AXES = 6  # predictors among which neighbours are sought; in more, none would be near
_IDLE_WEIGHT = 0.25  # of a predictor that the trend does not use, beside 1 for its main one
_GAIN = 0.97  # the share of the error that must be left at most, for a correction to be used
_COUNTED = 0.85  # the share of the neighbours, least wrong first, that give the local spread
_MEAN_TO_SPREAD = 1.7  # from that mean, for a bell curve
_COMPANY, _COMPANY_SPREADS = 3, 1.8  # a miss that so many neighbours share is at most so wide
_QUIETEST = 0.3  # no row's spread is below this share of a wide error
# Rows that share their partners predict each other too well. So neighbours may only halve the
# trend's spread, unless they cut it to this share, as a rule that the trend lacks would.
_TRUSTED_GAIN, _RULE = 0.5, 0.12
_PAST_A_BATCH, _OTHER_SIDE = 1.3, 0.6  # such a miss counts for this much in the other direction
_PRIOR_ROWS = 4  # the spread of all rows counts as this many neighbours
_REMOTE = 0.9  # rows whose neighbours are farther than this quantile get more room
_OUT_OF_REACH, _LEAST_SHARE = 8, 1e-3  # spreads; and the share that 0 itself counts as
_NOT_SHARED = 1.1 * _COMPANY_SPREADS  # spreads; a miss that neighbours share is never so wide
_BLOCK = 20_000  # rows whose neighbours are held at a time


@dataclass(frozen=True)
class Axes:
    """The space in which rows are near each other: the main predictors, and the guess itself."""

    guess: Guess
    weights: dict[Key, float]
    guess_spread: float

    def places(self, sheet: Sheet, rows: Ints) -> Floats:
        """They must not depend on the value that is judged, as a guess that left it out does."""
        predictors, trend = self.guess.predictors, self.guess.trend
        axes = [w * predictors[k].places(sheet.values[k][rows]) for k, w in self.weights.items()]
        first = trend.at(predictors, sheet.values, rows)
        return np.column_stack([*axes, first / self.guess_spread * bool(trend.terms)])


@dataclass(frozen=True)
class Errors:
    """How far the sample's rows are from their guesses, on the guess's scale."""

    of_trend: Floats
    left: Floats  # after the neighbours' correction, if that is used
    corrects: bool
    spread: float  # of those that are left
    least: float  # no row is given a smaller spread
    shared: Floats  # nor one smaller than these, for a miss downwards and upwards
    remote: float  # the distance to its neighbours from which a row is given more room
    bounds: tuple[float, float]  # nothing is expected farther out than was seen, or than the value


@dataclass(frozen=True)
class Expectation:
    axes: Axes
    neighbours: Neighbours
    errors: Errors
    tails: Tails

    @property
    def guess(self) -> Guess:
        return self.axes.guess

    @property
    def corrects(self) -> bool:
        return self.errors.corrects

    def opinion(self, sheet: Sheet, target: Target, rows: Ints) -> Opinion:
        """Judge some rows, in ascending order. Of many, those near the trend are left out."""
        first = self.guess.at(sheet, rows)

        def misses() -> Floats:
            found = np.abs(self.guess.scale.of(target.values[rows]) - first)
            return found if target.noise is None else found / target.noise[rows]

        def closely(far: Ints) -> Opinion:
            return self._judge(sheet, target, rows[far], first[far])

        is_rough = self.errors.spread < _TRUSTED_GAIN * self.guess.spread
        return screened(sheet, len(rows), misses, closely, is_rough)

    def _judge(self, sheet: Sheet, target: Target, rows: Ints, first: Floats) -> Opinion:
        spreads, expected = np.empty(len(rows)), np.empty(len(rows))
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            places, ids = self.axes.places(sheet, rows[block]), sheet.ids[rows[block]]
            near = self.neighbours.nearest(places, ids, _neighbour_count(len(self.guess.ids)))
            spreads[block], expected[block] = _missed(
                self.guess, self.errors, target, rows[block], first[block], near
            )
        surprise = self.tails.surprise(spreads)
        return Opinion(rows, surprise, np.abs(spreads), target.values[rows], expected)


def fit_expectation(
    guess: Guess, sheet: Sheet, target: Target, sample: Ints, table_rows: int
) -> Expectation:
    """`sample` has the rows that the guess was fitted on, out of `table_rows` with a value."""
    first, scaled = guess.at(sheet, sample), guess.scale.of(target.values[sample])
    guess_spread = spread_of(first - np.median(first)) or float(np.std(first)) or 1.0
    axes = Axes(guess, _axis_weights(guess, target), guess_spread)
    neighbours = Neighbours(axes.places(sheet, sample), guess.ids)
    near = neighbours.nearest(neighbours.places, guess.ids, _neighbour_count(len(sample)))
    errors = _fit_errors(guess, scaled, first, near)
    # The tails see every drop towards 0 at its full depth, so that a gap before those shows.
    spreads, _ = _missed(guess, errors, target, sample, first, near, least_drop=0.0)
    return Expectation(axes, neighbours, errors, fit_tails(spreads, table_rows))


def _fit_errors(guess: Guess, scaled: Floats, first: Floats, near: tuple[Floats, Ints]) -> Errors:
    (distances, spots), of_trend = near, scaled - first
    corrected = of_trend - _medians(of_trend[spots])
    before, after = (_loss(errors, guess.spread) for errors in (of_trend, corrected))
    corrects = after < _GAIN * before
    left = corrected if corrects else of_trend
    spread = max(spread_of(left), guess.finest)
    least = max(_QUIETEST * float(np.quantile(np.abs(left), WIDE)), guess.finest)
    if spread > _RULE * guess.spread:
        least = max(least, _TRUSTED_GAIN * guess.spread)
    # A miss that more rows share than a batch could, belongs to the data wherever it occurs.
    past, ordered = round(_PAST_A_BATCH * largest_batch(len(left))) + 1, np.sort(left)
    sides = _QUIETEST * np.array([-ordered[past], ordered[-1 - past]])
    shared = np.maximum(sides, _OTHER_SIDE * sides[::-1])
    remote = max(float(np.quantile(distances.mean(axis=1), _REMOTE)), _IDLE_WEIGHT)
    bounds = float(scaled.min()), float(scaled.max())
    return Errors(of_trend, left, corrects, spread, least, shared, remote, bounds)


def _missed(
    guess: Guess,
    errors: Errors,
    target: Target,
    rows: Ints,
    first: Floats,
    near: tuple[Floats, Ints],
    least_drop: float = _NOT_SHARED,
) -> tuple[Floats, Floats]:
    """By how many spreads each row misses what is expected, and that value.

    A value that is more than `least_drop` spreads too low is also measured as a factor.
    """
    (distances, spots), scale, values = near, guess.scale, target.values[rows]
    theirs = errors.of_trend[spots]
    shift = _medians(theirs) if errors.corrects else np.zeros(len(rows))
    scaled, (least_seen, most_seen) = scale.of(values), errors.bounds
    expected = np.clip(first + shift, np.minimum(least_seen, scaled), np.maximum(most_seen, scaled))
    miss, own_units = scaled - expected, scale.back(expected)
    spread = _local_spread(errors.left[spots], miss, errors.spread)
    if errors.corrects:  # neighbours may each be well predicted, and still disagree
        spread = np.maximum(spread, _local_spread(theirs - shift[:, None], miss, errors.spread))
    slopes = scale.slope(own_units)
    least = np.maximum(FINEST_STEPS * target.step * slopes, errors.least)
    spread = np.maximum(spread, np.where(miss < 0, *errors.shared))
    spread = np.maximum(spread, least if target.noise is None else target.noise[rows])
    spread *= (1 + np.maximum(distances.mean(axis=1) / errors.remote, 1)) / 2
    spreads, to_zero = miss / spread, own_units * slopes / spread
    if target.noise is None:  # where 0 is out of reach, a thousandth is farther than a half
        low = np.flatnonzero((to_zero > _OUT_OF_REACH) & (spreads < -least_drop))
        shares = np.maximum(values[low] / own_units[low], _LEAST_SHARE)
        spreads[low] = np.minimum(spreads[low], to_zero[low] * np.log(shares))
    return spreads, own_units


def _local_spread(errors: Floats, miss: Floats, overall: float) -> Floats:
    """The spread around each row, given a row of its neighbours' errors."""
    k = errors.shape[1]
    counted = np.sort(np.abs(errors), axis=1)[:, : math.ceil(_COUNTED * k)]
    squares = k * (_MEAN_TO_SPREAD * counted.mean(axis=1) / overall) ** 2
    usual = overall * np.sqrt((squares + _PRIOR_ROWS) / (k + _PRIOR_ROWS))
    same_way = np.sort(errors * np.sign(miss)[:, None], axis=1)[:, -_COMPANY]
    return np.asarray(np.maximum(usual, same_way / _COMPANY_SPREADS))


def _medians(errors: Floats) -> Floats:
    """The median of each row. To sort short rows takes a third of the time of `np.median`."""
    ordered, k = np.sort(errors, axis=1), errors.shape[1]
    return np.asarray((ordered[:, (k - 1) // 2] + ordered[:, k // 2]) / 2)


def _neighbour_count(sample: int) -> int:
    return min(int(np.clip(math.sqrt(sample), _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)), sample - 1)


def _axis_weights(guess: Guess, target: Target) -> dict[Key, float]:
    effects = guess.trend.effects
    largest = max([*effects.values(), guess.spread])
    weights = {
        key: max(math.sqrt(effects.get(key, 0.0) / largest), _IDLE_WEIGHT)
        for key in guess.predictors
    }
    if RESULTS in weights:  # a mean over few results says less than one over many
        weights[RESULTS] = max(weights[RESULTS], 2 * _IDLE_WEIGHT if target.noise is None else 1.0)
    return dict(sorted(weights.items(), key=lambda pair: -pair[1])[:_AXES])


def _loss(errors: Floats, spread: float) -> float:
    return float(np.log1p(np.abs(errors) / spread).mean())
