"""What some centers cost, and what their clusters hold, on results that the fit did not see.

The draws are independent, so each figure is a ratio of two sums with the usual standard error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.groups import TIE, Groups, nearest_members, shared_out
from relclust.solvers.means.trimming import without_costliest
from relclust.space.distance import Distance
from relclust.space.products import Products
from relclust.space.summaries import Weighted


@dataclass(frozen=True)
class Assigned:
    """A sample, with each point's nearest center and its squared distance from it."""

    sample: Weighted
    nearest: Ints
    squares: Floats
    k: int

    @classmethod
    def of(cls, sample: Weighted, distance: Distance, centers: Floats) -> Assigned:
        coords = sample.points.coords
        nearest = Products(distance, coords).first_nearest(centers)
        return cls(sample, nearest, distance.squares(coords, centers[nearest]), len(centers))

    def within(self, radius: float | None) -> Floats:
        """The weights, with 0 for the result outliers."""
        is_inside = radius is None or np.sqrt(self.squares) <= radius * (1 + TIE)
        return self.sample.weights * is_inside


def cost_of(
    found: Assigned, power: int, count: int, dropped: int, radius: float | None
) -> tuple[float, float]:
    """The mean cost of `count` results less the `dropped` farthest, and its standard error.

    With costs capped at the edge of the outliers, each of those costs just the cap. So their sum
    is known, and need not be in the sample. Without a `radius`, the sample tells that edge; the
    result then changes only with the square of that guess's error.
    """
    weights = found.sample.weights / found.sample.weights.sum()
    costs = found.squares if power == 2 else np.sqrt(found.squares)
    if found.sample.is_whole:
        return float(np.sort(costs)[: len(costs) - dropped].mean()), 0.0
    if dropped and radius is None:
        cap = float(costs[without_costliest(weights, costs, dropped / count) > 0].max())
    else:
        cap = math.inf if radius is None else radius**power
    capped, spare = np.minimum(costs, cap), dropped / (count - dropped)
    mean = float((weights * capped).sum())
    error = float(np.linalg.norm(weights * (capped / (mean or 1) - 1))) * mean
    return max(0.0, mean - (cap - mean) * spare if dropped else mean), error * (1 + spare)


def groups_of(found: Assigned, kept: int, radius: float | None) -> Groups:
    """`kept` results are not outliers. One that is tied with the radius counts for its cluster."""
    weights = found.within(radius)
    examples = nearest_members(
        found.sample.points, found.nearest, found.squares, weights > 0, found.k
    )
    if found.sample.is_whole:
        sizes = np.bincount(found.nearest[weights > 0], minlength=found.k)
        return Groups(sizes.tolist(), np.zeros(found.k), *examples)
    weights /= weights.sum() or 1.0
    shares, own = (np.bincount(found.nearest, w, found.k) for w in (weights, weights**2))
    variances = own * (1 - shares) ** 2 + (own.sum() - own) * shares**2
    if not shares.all():  # a cluster that no draw met may hold about as much as one does
        variances += float(weights.max(initial=0.0) or 1.0) ** 2
    return Groups(shared_out(kept, shares + 1e-300), np.sqrt(variances) * float(kept), *examples)
