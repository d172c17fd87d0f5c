"""Judge a value by what the row's other features and its profile lead one to expect.

A trend gives the first guess. The rows most like this one then correct it, and say how far off
such rows usually are.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.evidence import RESULTS, Evidence, Predictor
from relclust.solvers.suspects.neighbours import Neighbours
from relclust.solvers.suspects.problem import Key, Opinion
from relclust.solvers.suspects.scales import Scale
from relclust.solvers.suspects.tails import Tails, fit_tails, largest_batch
from relclust.solvers.suspects.trend import Design, Trend, fit_trend, spread_of

_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 36
_AXES = 6  # predictors among which neighbours are sought; in more, none would be near
_IDLE_WEIGHT = 0.25  # of a predictor that the trend does not use, beside 1 for its main one
_FINEST = 0.005  # of the column's own spread; an exact rule is not held more tightly than this
_FINEST_STEPS = 0.3
_GAIN = 0.97  # the share of the error that must be left at most, for a correction to be used
_COUNTED = 0.85  # the share of the neighbours, least wrong first, that give the local spread
_MEAN_TO_SPREAD = 1.7  # from that mean, for a bell curve
_COMPANY, _COMPANY_SPREADS = 3, 1.8  # a miss that so many neighbours share is at most so wide
_WIDE, _QUIETEST = 0.9, 0.3  # no row's spread is below this share of this quantile of all errors
# Rows that share their partners predict each other too well. So neighbours may only halve the
# trend's spread, unless they cut it to this share, as a rule that the trend lacks would.
_TRUSTED_GAIN, _RULE = 0.5, 0.12
_PAST_A_BATCH, _OTHER_SIDE = 1.3, 0.6  # such a miss counts for this much in the other direction
_PRIOR_ROWS = 4  # the spread of all rows counts as this many neighbours
_REMOTE = 0.9  # rows whose neighbours are farther than this quantile get more room
_OUT_OF_REACH, _LEAST_SHARE = 8, 1e-3  # spreads; and the share that 0 itself counts as
_SHARED_MISS = 0.4  # a miss that a row's siblings share counts as this much of its width
_BLOCK = 20_000


@dataclass(frozen=True)
class Target:
    """A column to predict."""

    values: Floats  # NaN where there is nothing to judge
    scales: tuple[Scale, ...]  # to choose from
    step: float = 0.0
    noise: Floats | None = None  # the least spread of each row, where that is known


@dataclass(frozen=True)
class Guess:
    """The trend, on the scale that suits it best."""

    predictors: Mapping[Key, Predictor]
    scale: Scale
    trend: Trend
    spread: float
    finest: float
    sample: Ints  # the rows that it was fitted on
    unseen: Floats  # how the guess for each of them would change, had it not seen that one

    def at(self, evidence: Evidence, rows: Ints) -> Floats:
        found = self.trend.at(self.predictors, evidence, rows)
        spots = np.minimum(np.searchsorted(rows, self.sample), len(rows) - 1)
        is_here = rows[spots] == self.sample
        found[spots[is_here]] += self.unseen[is_here]
        return found


def fit_guess(
    predictors: Mapping[Key, Predictor], evidence: Evidence, target: Target, sample: Ints
) -> Guess:
    design, values = Design(predictors, evidence, sample), target.values[sample]
    guesses = []
    for scale in target.scales:
        scaled, slopes = scale.of(values), scale.slope(values)
        whole = spread_of(scaled - np.median(scaled)) or float(np.std(scaled)) or 1.0
        finest = max(_FINEST * whole, _FINEST_STEPS * target.step * float(np.median(slopes)))
        trend, unseen = fit_trend(design, scaled, finest)
        errors = np.abs(scaled - unseen)
        spread = max(spread_of(errors), finest)
        # The likelihood under Student's t, in the column's own units so that scales compare.
        wide = max(float(np.quantile(errors, _WIDE)), spread)
        loss = np.mean(3 * np.log1p((errors / wide) ** 2 / 2) - np.log(slopes)) + math.log(wide)
        change = unseen - trend.at(predictors, evidence, sample)
        guesses.append((loss, Guess(predictors, scale, trend, spread, finest, sample, change)))
    return min(guesses, key=lambda pair: pair[0])[1]


class Context:
    """What is expected of a column in each row, and how surprising a miss is."""

    def __init__(self, guess: Guess, evidence: Evidence, target: Target, table_rows: int) -> None:
        self.guess, sample = guess, guess.sample
        self._k = int(np.clip(math.sqrt(len(sample)), _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
        self._k = min(self._k, len(sample) - 1)
        self._weights = _axis_weights(guess, target)
        first, scaled = guess.at(evidence, sample), guess.scale.of(target.values[sample])
        self._first_spread = spread_of(first - np.median(first)) or float(np.std(first)) or 1.0
        self._range = float(scaled.min()), float(scaled.max())
        places = self._places(evidence, sample)
        self._neighbours = Neighbours(places, sample)
        distances, spots = self._neighbours.nearest(places, sample, self._k)
        self._residuals = scaled - first
        corrected = self._residuals - np.median(self._residuals[spots], axis=1)
        before, after = (_loss(errors, guess.spread) for errors in (self._residuals, corrected))
        self._corrects = after < _GAIN * before
        self.is_useful = self._corrects or bool(guess.trend.terms)
        self._errors = corrected if self._corrects else self._residuals
        self._spread = max(spread_of(self._errors), guess.finest)
        self._least = max(_QUIETEST * float(np.quantile(np.abs(self._errors), _WIDE)), guess.finest)
        if self._spread > _RULE * guess.spread:
            self._least = max(self._least, _TRUSTED_GAIN * guess.spread)
        # A miss that more rows share than a batch could, belongs to the data wherever it occurs.
        shared = round(_PAST_A_BATCH * largest_batch(len(sample))) + 1
        ordered = np.sort(self._errors)
        sides = _QUIETEST * np.array([-ordered[shared], ordered[-1 - shared]])
        self._shared = np.maximum(sides, _OTHER_SIDE * sides[::-1])
        self._remote = max(float(np.quantile(distances.mean(axis=1), _REMOTE)), _IDLE_WEIGHT)
        spreads = self._missed(target, sample, first, distances, spots)[0]
        self._tails: Tails = fit_tails(spreads, table_rows)

    def opinion(self, evidence: Evidence, target: Target, rows: Ints) -> Opinion:
        """Of some rows, in ascending order."""
        spreads, expected = np.empty(len(rows)), np.empty(len(rows))
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            first = self.guess.at(evidence, rows[block])
            places = self._places(evidence, rows[block])
            near = self._neighbours.nearest(places, rows[block], self._k)
            spreads[block], expected[block] = self._missed(target, rows[block], first, *near)
        return Opinion(self._tails.surprise(spreads), np.abs(spreads), expected)

    def as_one_miss(self, opinion: Opinion, target: Target, rows: Ints, at: Ints) -> None:
        """Lower the surprise of `rows[at]`, whose miss is shared. They still rank high."""
        sides = np.sign(target.values[rows[at]] - opinion.expected[at])
        lowered = self._tails.surprise(sides * opinion.spreads[at] * _SHARED_MISS)
        opinion.surprise[at] = lowered

    def _places(self, evidence: Evidence, rows: Ints) -> Floats:
        """They must not depend on the value that is judged, as a guess that left it out does."""
        first = self.guess.trend.at(self.guess.predictors, evidence, rows)
        axes = [
            weight * self.guess.predictors[key].places(evidence[key][rows])
            for key, weight in self._weights.items()
        ]
        return np.column_stack([*axes, first / self._first_spread * bool(self.guess.trend.terms)])

    def _missed(
        self, target: Target, rows: Ints, first: Floats, distances: Floats, spots: Ints
    ) -> tuple[Floats, Floats]:
        """By how many spreads each row misses what is expected, and that value."""
        scale, values, theirs = self.guess.scale, target.values[rows], self._residuals[spots]
        shift = np.median(theirs, axis=1) if self._corrects else np.zeros(len(rows))
        expected = np.clip(first + shift, *self._range)
        miss, own_units = scale.of(values) - expected, scale.back(expected)
        # Neighbours may each be well predicted, and still disagree with each other.
        spread = self._local_spread(self._errors[spots], miss)
        if self._corrects:
            spread = np.maximum(spread, self._local_spread(theirs - shift[:, None], miss))
        slopes = scale.slope(own_units)
        least = np.maximum(_FINEST_STEPS * target.step * slopes, self._least)
        spread = np.maximum(spread, np.where(miss < 0, *self._shared))
        spread = np.maximum(spread, least if target.noise is None else target.noise[rows])
        spread *= (1 + np.maximum(distances.mean(axis=1) / self._remote, 1)) / 2
        spreads, to_zero = miss / spread, own_units * slopes / spread
        if target.noise is None:  # where 0 is out of reach, a thousandth is farther than a half
            low = np.flatnonzero((to_zero > _OUT_OF_REACH) & (miss < 0))
            shares = np.maximum(values[low] / own_units[low], _LEAST_SHARE)
            spreads[low] = np.minimum(spreads[low], to_zero[low] * np.log(shares))
        return spreads, own_units

    def _local_spread(self, errors: Floats, miss: Floats) -> Floats:
        counted = np.sort(np.abs(errors), axis=1)[:, : math.ceil(_COUNTED * self._k)]
        squares = self._k * (_MEAN_TO_SPREAD * counted.mean(axis=1) / self._spread) ** 2
        usual = self._spread * np.sqrt((squares + _PRIOR_ROWS) / (self._k + _PRIOR_ROWS))
        same_way = np.sort(errors * np.sign(miss)[:, None], axis=1)[:, -_COMPANY]
        return np.asarray(np.maximum(usual, same_way / _COMPANY_SPREADS))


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
