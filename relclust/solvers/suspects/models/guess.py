"""A first guess of one column from the others: a trend, on the scale that suits it best."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.models.predictors import Predictor
from relclust.solvers.suspects.models.scales import Scale
from relclust.solvers.suspects.models.trend import (
    Design,
    Trend,
    fit_trend,
    rough_guesses,
    spread_of,
)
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
    """Fit a trend on that of the scales under which the sample is likeliest."""
    design, values = Design(predictors, sheet.values, sample), target.values[sample]
    scale, *others = dict.fromkeys(scales)
    if others:
        scale = min([scale, *others], key=lambda one: _loss(design, values, target.step, one))
    scaled, finest = scale.of(values), _finest(values, target.step, scale)
    trend, unseen = fit_trend(design, scaled, finest)
    spread = max(spread_of(scaled - unseen), finest)
    change = unseen - trend.at(predictors, sheet.values, sample)
    return Guess(predictors, scale, trend, spread, finest, sheet.ids[sample], change)


def _loss(design: Design, values: Floats, step: float, scale: Scale) -> float:
    """How unlikely the misses of a rough trend are under Student's t.

    It is in the column's own units, so that scales compare.
    """
    scaled, finest = scale.of(values), _finest(values, step, scale)
    errors = np.abs(scaled - rough_guesses(design, scaled, finest))
    wide = max(float(np.quantile(errors, WIDE)), spread_of(errors), finest)
    each = 3 * np.log1p((errors / wide) ** 2 / 2) - np.log(scale.slope(values))
    return float(each.mean()) + math.log(wide)


def _finest(values: Floats, step: float, scale: Scale) -> float:
    scaled = scale.of(values)
    whole = spread_of(scaled - np.median(scaled)) or float(np.std(scaled)) or 1.0
    return max(_FINEST * whole, FINEST_STEPS * step * float(np.median(scale.slope(values))))
