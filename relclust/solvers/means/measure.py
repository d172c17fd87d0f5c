"""The cost of some centers and the sizes of their clusters, on results that the fit did not see.

A standard error from a sample knows nothing of the results that the sample missed, and one wild
result can outweigh all the others. So results are drawn by an upper bound on their own cost (see
`array_oracles/anchors.py`). No single draw can then add more than a known amount to the mean, and
whatever adds several times that amount is drawn. The stated error includes that amount.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.groups import Groups, is_within, nearest_members
from relclust.solvers.means.task import Task
from relclust.solvers.means.trimming import without_costliest
from relclust.space.distance import Distance
from relclust.space.products import Products
from relclust.space.summaries import Focus, Weighted

# Results worth this many largest terms count as one standard error. The chance that a sample
# misses results worth six such errors is then e^-18.
_MISSED_TERMS = 3
_NEGLIGIBLE = 1e-3  # of the cost; no more anchors are spent on a smaller error
_MORE_ANCHORS, _MOST_ANCHORS = 32, 512  # each anchor costs a pass over the tables
_CAP_ERRORS = 4  # standard errors by which a sample may overstate the share of the outliers
_ROUNDING = 1e-12  # relative; two sums of the same row weights are this close
_SURE_DRAWS = 40  # a result that is expected this often is missed with a chance of e^-40


@dataclass(frozen=True)
class Assigned:
    """A sample of `count` results, with each point's nearest center and squared distance to it.

    With row weights, `count` is the sum of those.
    """

    sample: Weighted
    is_counted: Bools  # the points that stand for themselves alone, and so add no error
    count: float
    nearest: Ints
    squares: Floats
    k: int

    @classmethod
    def of(cls, sample: Weighted, count: float, distance: Distance, centers: Floats) -> Assigned:
        sample, is_counted = _with_sure_results_counted(sample, count)
        coords = sample.points.coords
        nearest = Products(distance, coords).first_nearest(centers)
        squares = distance.squares(coords, centers[nearest])
        return cls(sample, is_counted, count, nearest, squares, len(centers))

    def within(self, radius: float | None) -> Floats:
        """The weights, with 0 for the results beyond the radius."""
        return self.sample.weights * (radius is None or is_within(self.squares, radius))


@dataclass(frozen=True)
class Outliers:
    """The farthest results, which are left out of the cost."""

    count: int = 0
    radius: float | None = None  # the distance of the farthest result that stays
    beyond: int | None = 0  # how many are not tied with the radius; None if that is an estimate


@dataclass(frozen=True)
class Estimate:
    """A mean cost with its standard error, in the oracle's units, and the sample behind it."""

    cost: float
    error: float
    assigned: Assigned


def estimate(
    task: Task,
    centers: Floats,
    removed: tuple[int, ...],
    count: int,
    weight: float,
    outliers: Outliers,
) -> Estimate:
    """Measure the centers on the `count` results that the removed sets leave, of this `weight`.

    One anchor is enough for most data. More are taken while what the sample may have missed is
    the greater part of the error, as where groups or wild values lie far apart.
    """
    distance, ordered = task.oracle.distance, anchors_among(centers, task.oracle.distance)
    cap = math.inf if outliers.radius is None else outliers.radius**task.power
    anchors = 1
    while True:
        sample = task.draw_to_measure(removed, count, Focus(ordered[:anchors], task.power, cap))
        assigned = Assigned.of(sample, weight, distance, centers)
        cost, seen, unseen = _cost(assigned, task.power, outliers)
        if unseen <= max(seen, _NEGLIGIBLE * cost) or anchors >= len(ordered):
            return Estimate(cost, math.hypot(seen, unseen), assigned)
        anchors *= _MORE_ANCHORS


def anchors_among(centers: Floats, distance: Distance) -> Floats:
    """The centers in farthest-first order, so that the first few stand in well for the rest."""
    order, least = [0], distance.squares(centers, centers[0])
    while len(order) < _MOST_ANCHORS and least.any():
        order.append(int(least.argmax()))
        least = np.minimum(least, distance.squares(centers, centers[order[-1]]))
    return centers[order]


def groups_of(found: Assigned, outliers: Outliers) -> Groups:
    """The sizes and examples of the clusters. A result tied with the radius is in its cluster."""
    is_inside, k = found.within(outliers.radius) > 0, found.k
    examples = nearest_members(found.sample.points, found.nearest, found.squares, is_inside, k)
    clusters = np.where(is_inside, found.nearest, k)  # the outliers are cluster k
    is_used, total, kinds = np.ones(len(clusters), bool), found.count, k + 1
    if outliers.beyond is not None:
        is_used, total, kinds = is_inside, found.count - outliers.beyond, k
    is_sure, own = is_used & found.is_counted, found.sample.row_weights
    counted = np.bincount(clusters[is_sure], None if own is None else own[is_sure], kinds).tolist()
    if found.sample.is_whole or sum(counted) >= total * (1 if own is None else 1 - _ROUNDING):
        return Groups(counted[:k], np.zeros(k), *examples)
    is_drawn = is_used & ~found.is_counted
    weights = found.sample.weights[is_drawn]
    is_missed = np.bincount(clusters[is_used], minlength=kinds) == 0
    drawn, errors = _shared_out(total - sum(counted), clusters[is_drawn], weights, is_missed)
    return Groups([a + b for a, b in zip(counted, drawn, strict=True)][:k], errors[:k], *examples)


def _with_sure_results_counted(sample: Weighted, count: float) -> tuple[Weighted, Bools]:
    """Keep one copy, at its own weight, of each result that no sample would miss, and mark it.

    Wild results and tiny clusters are then exact. The other weights add up to the other results.
    """
    if sample.is_whole:
        return sample, np.ones(len(sample.weights), bool)
    own = np.ones(len(sample.weights)) if sample.row_weights is None else sample.row_weights
    is_sure = sample.weights <= own / _SURE_DRAWS
    sure, others = np.flatnonzero(is_sure), np.flatnonzero(~is_sure)
    sure = sure[np.unique(sample.points.ids[sure], axis=0, return_index=True)[1]]
    rest = sample.weights[others] / sample.weights[others].sum()
    rest *= max(0.0, float(count) - own[sure].sum())
    order = np.append(sure, others)
    points = sample.points[order] if len(sure) else sample.points
    counted = replace(sample, points=points, weights=np.append(own[sure], rest))
    if sample.row_weights is not None:
        counted = replace(counted, row_weights=own[order])
    return counted, np.arange(len(points)) < len(sure)


def _cost(found: Assigned, power: int, outliers: Outliers) -> tuple[float, float, float]:
    """The mean cost without the outliers, its error within the sample, and that of missed results.

    Costs are capped at that of the radius, so each outlier costs just the cap. Their sum is then
    known, and need not be in the sample. Where the radius is an estimate, the sample tells the
    cap, and the error is that of the highest cap that is likely.
    """
    costs, dropped = found.squares ** (power / 2), outliers.count
    if found.sample.is_whole and found.sample.row_weights is not None:
        return float(costs @ (found.sample.weights / found.count)), 0.0, 0.0
    if found.sample.is_whole:
        return float(np.sort(costs)[: len(costs) - dropped].mean()), 0.0, 0.0
    shares = found.sample.weights / float(found.count)
    cap = high_cap = math.inf if outliers.radius is None else outliers.radius**power
    if outliers.beyond is None:
        cap, high_cap = _likely_caps(shares, costs, dropped / found.count)
    mean, spare = float((shares * np.minimum(costs, cap)).sum()), dropped / (found.count - dropped)
    shares, capped = shares[~found.is_counted], np.minimum(costs, high_cap)[~found.is_counted]
    usual = float((shares * capped).sum() / (shares.sum() or 1.0))
    seen = float(np.linalg.norm(shares * (capped / (usual or 1) - 1))) * usual
    unseen = _MISSED_TERMS * found.sample.largest_term
    cost = max(0.0, mean - (cap - mean) * spare) if dropped else mean
    return cost, seen * (1 + spare), unseen * (1 + spare)


def _likely_caps(shares: Floats, costs: Floats, dropped: float) -> tuple[float, float]:
    """The greatest cost that stays once this share is dropped, and how high that may truly be."""
    kept = without_costliest(shares, costs, dropped)
    surely = dropped - _CAP_ERRORS * float(np.linalg.norm(shares[kept < shares]))
    perhaps_kept = without_costliest(shares, costs, max(0.0, surely))
    return float(costs[kept > 0].max()), float(costs[perhaps_kept > 0].max())


def _shared_out(
    total: float, clusters: Ints, weights: Floats, is_missed: Bools
) -> tuple[list[float], Floats]:
    """Split a known total among the clusters by the weights of their draws, with standard errors.

    A few draws understate their own variance. So each cluster that was not counted is charged one
    more draw, as heavy as the heaviest of all, since the sample may have met only its light
    members. A total that is an integer is split into integers.
    """
    weights = weights / (weights.sum() or 1.0)
    draws = np.bincount(clusters, minlength=len(is_missed))
    heaviest = np.where(is_missed | (draws > 0), weights.max(initial=0.0), 0.0)
    shares, own = (np.bincount(clusters, w, len(is_missed)) for w in (weights, weights**2))
    own = own + heaviest**2
    errors = np.sqrt(own * (1 - shares) ** 2 + (own.sum() - own) * shares**2) * float(total)
    if np.count_nonzero(own) == 1:
        errors[:] = 0.0  # one cluster has all that was not counted
    wanted = [Fraction(share) * total for share in shares.tolist()]
    sizes: list[float] = [round(size) if isinstance(total, int) else size for size in wanted]
    sizes[int(shares.argmax())] += total - sum(sizes)
    if not len(weights):  # the outliers took every draw, so the split is anyone's guess
        return sizes, np.full(len(sizes), float(total))
    rounding = [min(1.0, abs(float(a - b))) for a, b in zip(sizes, wanted, strict=True)]
    return sizes, np.where(errors > 0, np.hypot(errors, rounding), 0.0)
