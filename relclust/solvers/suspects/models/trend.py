"""A robust additive fit of one column on the others, with only the terms that earn their place."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.models.predictors import Predictor
from relclust.solvers.suspects.sheet import Key

_ROUNDS = 6  # of fitting and weighting the rows anew; the terms are chosen in every second one
_ROUGH_ROUNDS = 2  # enough to compare two scales
_MOST_TERMS, _ROWS_PER_TERM = 70, 8  # so that the trend cannot learn single rows
_IGNORED = 5.0  # spreads; a row this far off has no weight in the next round
_NEW = 1e-7  # the share of a term that the chosen ones must leave unexplained
_MOST_LEVERAGE = 0.99  # a row that alone decides a term would divide by 0
MAD_TO_SPREAD = 1.4826  # for a bell curve
Columns = Mapping[Key, Floats]


@dataclass(frozen=True)
class Trend:
    """A constant plus a sum of curves, one for each predictor that it uses."""

    constant: float
    terms: dict[Key, tuple[Ints, Floats]]  # which terms of each predictor, and their factors
    effects: dict[Key, float]  # how much each predictor moves the fit

    def at(self, predictors: Mapping[Key, Predictor], values: Columns, rows: Ints) -> Floats:
        found = np.full(len(rows), self.constant)
        for key, (which, factors) in self.terms.items():
            terms = predictors[key].terms(values[key][rows], which)
            for term, factor in zip(terms, factors, strict=True):
                found += factor * term
        return found


class Design:
    """Every term of some predictors at some rows, standardized."""

    def __init__(self, predictors: Mapping[Key, Predictor], values: Columns, rows: Ints) -> None:
        self.names = [(key, t) for key, found in predictors.items() for t in range(found.size)]
        terms = [
            term
            for key, found in predictors.items()
            for term in found.terms(values[key][rows], np.arange(found.size))
        ]
        matrix = np.array(terms).reshape(len(terms), len(rows))
        self.means = matrix.mean(axis=1)
        matrix -= self.means[:, None]
        self.sizes = np.maximum(np.abs(matrix).max(axis=1), 1e-300)
        self.matrix = matrix / self.sizes[:, None]


def fit_trend(design: Design, target: Floats, least_spread: float) -> tuple[Trend, Floats]:
    """The fit, and for each row what it would predict had it not seen that row."""
    middle = float(np.median(target))
    target = target - middle
    chosen, factors, unseen = _fit(design.matrix, target, least_spread, _ROUNDS)
    own = factors[1:] / design.sizes[chosen]
    keys = [design.names[t][0] for t in chosen]
    parts, effects = {}, {}
    for key in dict.fromkeys(keys):
        ours = np.flatnonzero([other == key for other in keys])
        parts[key] = np.array([design.names[chosen[t]][1] for t in ours]), own[ours]
        effects[key] = float(np.std(factors[1:][ours] @ design.matrix[chosen[ours]]))
    constant = middle + factors[0] - float(own @ design.means[chosen])
    return Trend(constant, parts, effects), middle + target - unseen


def rough_guesses(design: Design, target: Floats, least_spread: float) -> Floats:
    """What a quick fit would predict for each row, had it not seen that row."""
    return target - _fit(design.matrix, target - np.median(target), least_spread, _ROUGH_ROUNDS)[2]


def _fit(
    matrix: Floats, target: Floats, least_spread: float, rounds: int
) -> tuple[Ints, Floats, Floats]:
    """The chosen terms, the factors of a constant and of them, and each row's miss if unseen."""
    unseen = target
    for turn in range(rounds):
        # In the early rounds, a far row may belong to a group that no term serves yet.
        reach, is_early = _IGNORED if turn else 2 * _IGNORED, turn < _ROUNDS - 1
        weights = _weights(unseen, least_spread, reach, keep_all=is_early)
        if turn % 2 == 0:
            chosen = _choose(matrix, target, weights, least_spread)
            terms = np.vstack([np.ones(len(target)), matrix[chosen]])
        inverse = np.linalg.pinv((terms * weights) @ terms.T, 1e-13, hermitian=True)
        factors = inverse @ (terms @ (weights * target))
        leverage = weights * np.einsum("ij,ij->j", inverse @ terms, terms)
        unseen = (target - factors @ terms) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    return np.array(chosen, np.int64), factors, unseen


def spread_of(residuals: Floats) -> float:
    """The median miss, as the spread of a bell curve. It is called too often for `np.median`."""
    misses, half = np.abs(residuals), len(residuals) // 2
    misses.partition(half)
    below = misses[half] if len(misses) % 2 else misses[:half].max()
    return MAD_TO_SPREAD * float(below + misses[half]) / 2


def _weights(residuals: Floats, least_spread: float, reach: float, keep_all: bool) -> Floats:
    """Huber's weights if all rows are kept, and else Cauchy's, which fall off faster."""
    far = np.abs(residuals) / (reach * max(spread_of(residuals), least_spread))
    return 1 / np.maximum(4 * far, 1) if keep_all else 1 / (1 + (2 * far) ** 2)


def _choose(matrix: Floats, target: Floats, weights: Floats, least_spread: float) -> list[int]:
    """Forward selection, for as long as a term gains more than the best useless one would."""
    if not len(matrix):
        return []
    rows, total = len(target), weights.sum()
    centered = target - weights @ target / total
    means, shared = matrix @ weights / total, matrix @ (weights * centered)
    # As in Cholesky's method, each chosen term is taken out of the others, and out of the target.
    # Few are chosen, so only their products with the others are computed.
    squares = np.einsum("ij,ij,j->i", matrix, matrix, weights)
    left, unexplained = squares - total * means**2, float(weights @ centered**2)
    most, chosen = min(_MOST_TERMS, rows // _ROWS_PER_TERM, len(matrix)), list[int]()
    least, taken = _NEW * squares, np.empty((most, len(matrix)))
    price = math.log(rows) + 2 * math.log(len(matrix) + 1)
    noise = total * least_spread**2 / 100
    for count in range(most):
        gains = shared**2 / np.where(left > least, left, np.inf)
        best = int(gains.argmax())
        unexplained -= gains[best]
        if rows * gains[best] <= price * (max(unexplained, 0) + noise):
            break
        chosen.append(best)
        products, size = matrix @ (weights * (matrix[best] - means[best])), math.sqrt(left[best])
        taken[count] = (products - taken[:count, best] @ taken[:count]) / size
        shared -= taken[count] * (shared[best] / size)
        left -= taken[count] ** 2
    return chosen
