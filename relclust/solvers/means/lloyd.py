"""Lloyd's method on a weighted sample: assign, set the outliers aside, move the centers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.means.trimming import Budget, trim
from relclust.space.distance import Distance
from relclust.space.places import on_surface
from relclust.space.products import Products
from relclust.space.summaries import Weighted

_MANY_FEATURES = 16  # from here one matrix product sums the clusters faster than a pass for each
_STEPS_PER_REMOVAL = 4  # choosing sets costs several steps, and they seldom change


@dataclass(frozen=True)
class Fit:
    """Centers, and how they do on one sample."""

    centers: Floats
    nearest: Ints
    costs: Floats  # of each point
    kept: Floats  # each point's weight, less what is set aside as outliers
    removed: tuple[int, ...]

    @property
    def cost(self) -> float:
        return float((self.kept * self.costs).sum() / self.kept.sum())


class Lloyd:
    """Lloyd's method on one weighted sample, with the layouts that all its steps share.

    `power` is 2 for k-means and 1 for k-median, whose centers move by Weiszfeld's step. In the
    features `places`, a step ends at the nearest point of the globe, which is the best one on it.
    """

    def __init__(
        self,
        sample: Weighted,
        distance: Distance,
        power: int,
        budget: Budget,
        places: Sequence[slice] = (),
    ) -> None:
        self._places = places
        self.sample, self.distance, self.power, self.budget = sample, distance, power, budget
        self.coords = sample.points.coords
        self.products = Products(distance, self.coords)
        self._origin = np.median(self.coords[:: 1 + len(self.coords) // 999], axis=0)
        self._offsets = np.asfortranarray(self.coords - self._origin)  # sums keep their digits
        self._levels = {
            j: np.unique(self.coords[:, j], return_inverse=True)
            for j in np.flatnonzero(distance.is_category)
        }

    def costs(self, squares: Floats) -> Floats:
        """What a point costs at each of these squared distances from its center."""
        return squares if self.power == 2 else np.sqrt(squares)

    def assess(self, centers: Floats, like: Fit | None = None) -> Fit:
        """Assign each point to its nearest center, and choose the outliers.

        Choosing sets is slow. Given `like`, the sets that it removed are removed again.
        """
        nearest, squares = self.products.nearest(centers)
        costs = self.costs(squares)
        if like is not None and self.budget.by_sets:
            return Fit(centers, nearest, costs, like.kept, like.removed)
        return Fit(centers, nearest, costs, *trim(self.sample, costs, self.budget))

    def converge(self, centers: Floats, tolerance: float, steps: int) -> Fit:
        """Move the centers until a step lowers the cost by less than the share `tolerance`."""
        best = self.assess(centers)
        for step in range(1, steps + 1):
            like = best if step % _STEPS_PER_REMOVAL else None
            fit, goal = self.assess(self.moved(best), like), best.cost * (1 - tolerance)
            if fit.cost >= goal and like is not None and self.budget.by_sets:
                fit = min(fit, self.assess(fit.centers), key=lambda found: found.cost)
            if fit.cost >= goal:
                return fit if fit.cost <= best.cost * (1 + tolerance) else best
            best = fit
        return best

    def moved(self, fit: Fit) -> Floats:
        """The centers after one step. A center with no kept point stays where it is."""
        k, pull, stay = len(fit.centers), fit.kept, np.zeros(len(fit.centers))
        if self.power == 1:
            is_apart = fit.costs > 0
            pull = np.divide(fit.kept, fit.costs, out=np.zeros(len(pull)), where=is_apart)
            stay[:] = np.bincount(fit.nearest, fit.kept * ~is_apart, k)
        totals = np.bincount(fit.nearest, pull, k)
        live, centers = totals > 0, fit.centers.copy()
        goals = self._origin + self._sums(fit.nearest, pull, k)[live] / totals[live, None]
        if stay.any():  # points on the center hold it back (Vardi and Zhang)
            steps = np.where(self.distance.is_category, 0.0, goals - centers[live])
            force = np.sqrt(self.distance.squares(steps, np.zeros(1))) * totals[live]
            share = np.maximum(0.0, 1 - stay[live] / np.maximum(force, 1e-300))
            goals = centers[live] + share[:, None] * steps
        centers[live] = goals
        for axes in self._places:
            centers[:, axes] = on_surface(centers[:, axes])
        for j, (levels, codes) in self._levels.items():
            centers[:, j] = _most_common(fit, levels, codes, fit.centers[:, j])
        return centers

    def _sums(self, nearest: Ints, weights: Floats, k: int) -> Floats:
        """For each cluster, the weighted sum of its points' offsets from the origin."""
        if self._offsets.shape[1] < _MANY_FEATURES:
            return np.column_stack([np.bincount(nearest, weights * x, k) for x in self._offsets.T])
        from scipy.sparse import csc_array

        members = csc_array((weights, nearest, np.arange(len(nearest) + 1)), (k, len(nearest)))
        return np.asarray(members @ self._offsets)


def _most_common(fit: Fit, levels: Floats, codes: Ints, otherwise: Floats) -> Floats:
    """The value of a category with the most weight in each cluster.

    A tie goes to the first value. A cluster with no weight keeps its value in `otherwise`.
    """
    pairs, numbers = fit.nearest * len(levels) + codes, np.arange(len(otherwise) * len(levels))
    if len(numbers) > 4 * len(pairs):
        numbers, pairs = np.unique(pairs, return_inverse=True)
    weights = np.bincount(pairs, fit.kept, len(numbers))
    order = np.lexsort((-weights, numbers // len(levels)))
    clusters, first = np.unique(numbers[order] // len(levels), return_index=True)
    best, modes = order[first], otherwise.copy()
    modes[clusters] = np.where(
        weights[best] > 0, levels[numbers[best] % len(levels)], modes[clusters]
    )
    return modes
