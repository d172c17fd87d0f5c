"""A first guess of one column from the others: a trend, on the scale that suits it best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.models.predictors import Predictor
from relclust.solvers.suspects.models.scales import Scale
from relclust.solvers.suspects.models.trend import Design, Trend, fit_trend, spread_of
from relclust.solvers.suspects.sheet import Key, Sheet

_FINEST = 0.005  # of the column's own spread; an exact rule is not held more tightly than this
FINEST_STEPS = 0.3  # nor more tightly than this share of the gap between neighbouring values
WIDE = 0.9  # the quantile of the errors that counts as a wide one


@dataclass(frozen=True)
class Target:
    """A column to predict."""

    values: Floats  # NaN where there is nothing to judge
    step: float = 0.0  # the usual gap between neighbouring values
    noise: Floats | None = None  # the least spread of each row, where that is known


@dataclass(frozen=True)
class Guess:
    """A wrong value pulls the trend towards itself, so each row gets the guess made without it."""

    predictors: Mapping[Key, Predictor]
    scale: Scale
    trend: Trend
    spread: float  # of its errors, on the scale
    finest: float  # the least spread that is believed
    ids: Ints  # of the rows that it was fitted on
    unseen: Floats  # how the guess for each of them would change, had it not seen that one

    def at(self, sheet: Sheet, rows: Ints) -> Floats:
        """The guess for some rows in ascending order, on the scale."""
        found = self.trend.at(self.predictors, sheet.values, rows)
        if len(rows):
            ids = sheet.ids[rows]
            spots = np.minimum(np.searchsorted(ids, self.ids), len(rows) - 1)
            is_here = ids[spots] == self.ids
            found[spots[is_here]] += self.unseen[is_here]
        return found


def fit_guess(
    predictors: Mapping[Key, Predictor],
    sheet: Sheet,
    target: Target,
    sample: Ints,
    scales: Sequence[Scale],
) -> Guess:
    """Fit a trend on each scale, and keep that under which the sample is likeliest."""
    design, values = Design(predictors, sheet.values, sample), target.values[sample]
    guesses, ids = [], sheet.ids[sample]
    for scale in dict.fromkeys(scales):
        scaled, slopes = scale.of(values), scale.slope(values)
        whole = spread_of(scaled - np.median(scaled)) or float(np.std(scaled)) or 1.0
        finest = max(_FINEST * whole, FINEST_STEPS * target.step * float(np.median(slopes)))
        trend, unseen = fit_trend(design, scaled, finest)
        errors = np.abs(scaled - unseen)
        spread = max(spread_of(errors), finest)
        # The likelihood under Student's t, in the column's own units so that scales compare.
        wide = max(float(np.quantile(errors, WIDE)), spread)
        loss = np.mean(3 * np.log1p((errors / wide) ** 2 / 2) - np.log(slopes)) + math.log(wide)
        change = unseen - trend.at(predictors, sheet.values, sample)
        guesses.append((loss, Guess(predictors, scale, trend, spread, finest, ids, change)))
    return min(guesses, key=lambda pair: pair[0])[1]
