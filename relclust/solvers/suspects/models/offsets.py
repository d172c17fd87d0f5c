"""The values of a column whose rows all miss the trend by about the same amount.

Every flight on a very short route is slow for its distance. Such rows are a true group that the
trend does not serve, and each is judged beside the others of its group. A wrong value that many
rows share is different: its rows miss by as much as their true values vary.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.models.guess import Guess, Target
from relclust.solvers.suspects.models.trend import MAD_TO_SPREAD, spread_of
from relclust.solvers.suspects.sheet import Sheet, some_rows

_LOOKED_AT = 200_000  # rows
_ROWS = 25  # of one value, that are needed and that are measured
_MOST_VALUES = 1000  # with so many rows
_APART = 1.5  # spreads of the trend, by which a value's rows miss it at the median, or vary
_TIGHT = 0.4  # their misses vary by at most this share of the column's spread


@dataclass(frozen=True)
class Offsets:
    values: Floats  # ascending
    misses: Floats  # the median of each, on the guess's scale
    spreads: Floats

    def beside_their_group(self, guess: Guess, sheet: Sheet, values: Floats, rows: Ints) -> Floats:
        """How many spreads each of these rows is from its group, or infinity if it has none."""
        spots, found = np.searchsorted(self.values, values), np.full(len(rows), np.inf)
        ours = np.flatnonzero(np.append(self.values, np.nan)[spots] == values)
        misses = guess.scale.of(values[ours]) - guess.at(sheet, rows[ours])
        found[ours] = np.abs(misses - self.misses[spots[ours]]) / self.spreads[spots[ours]]
        return found


def fit_offsets(guess: Guess, sheet: Sheet, target: Target, sound: Ints) -> Offsets:
    """`sound` are the rows with a value."""
    rows = some_rows(sound, _LOOKED_AT)
    rows = rows[sheet.are_known(list(guess.trend.terms), rows)]
    values, counts = np.unique(target.values[rows], return_counts=True)
    common = some_rows(np.flatnonzero(counts >= _ROWS), _MOST_VALUES)
    if not len(common) or not guess.trend.terms:
        return Offsets(*np.empty((3, 0)))
    rows, firsts = np.random.default_rng(0).permutation(rows), np.cumsum(counts) - counts
    rows = rows[np.argsort(target.values[rows], kind="stable")]
    measured = rows[firsts[common, None] + np.arange(_ROWS)]
    first = guess.trend.at(guess.predictors, sheet.values, measured.ravel())
    misses = guess.scale.of(target.values[measured]) - first.reshape(measured.shape)
    middles = np.median(misses, axis=1)
    spreads = MAD_TO_SPREAD * np.median(np.abs(misses - middles[:, None]), axis=1)
    scaled = guess.scale.of(target.values[rows])
    is_tight = spreads <= _TIGHT * spread_of(scaled - np.median(scaled))
    kept = is_tight & (np.maximum(np.abs(middles), spreads) > _APART * guess.spread)
    return Offsets(values[common][kept], middles[kept], np.maximum(spreads, guess.spread)[kept])
