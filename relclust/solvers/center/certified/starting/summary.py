"""A *summary* is a weighted stand-in for the join, which is exact far from some centers.

A uniform sample cannot tell z wild results from z + 1, and misses a small cluster. So here the far
results are listed, and only the cluster around each center is sampled. A point's weight is the
number of outliers that it would take to leave it uncovered.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.arrays.hitting import hitting_set, numbered
from relclust.solvers.center.heavy_balls import Summary
from relclust.solvers.center.outlier_choice import ChosenOutliers, choose_outliers
from relclust.solvers.center.problem import Problem, center_first
from relclust.space.oracle import ANY_WILL_DO, Members, Points, Removal

DRAWN = 3000  # results in the sample; a cluster of 1% of the join then has enough of them
_EDGE = 64  # the farthest members of each cluster, which are listed
_TRUSTED_HITS = 30  # a cluster with fewer in the sample is counted
_MOST_LISTS = 4  # lists of members after which a cluster is taken to outweigh z sets
_SPARE_SETS = 32  # listed beyond 2z, so that a small z still shows the clusters' edges
_SPARE_RESULTS = 256  # the same for results, which are cheaper to list
_EDGE_SLACK = 0.02  # the edge need only be nearly the farthest members
_LISTED_PER_SET, _LISTED = 4, 1024  # members in one list, which then often shows over z sets
_COMPARED, _NEIGHBOR = 200, 3  # a far result is dense if its third neighbor of 200 is near
_MOST_ROUNDS = 24  # each lists the outliers, so with more centers a round adds several anchors


def far_outliers(problem: Problem) -> int:
    """Give how many far outliers to list: so many that at least half belong to clusters."""
    return 2 * problem.z + (_SPARE_SETS if problem.by_sets else _SPARE_RESULTS)


def survey(problem: Problem, drawn: Points) -> Summary:
    """Build a summary without knowing the centers.

    It is built around *anchors*, which are added wherever the results that are far from the earlier
    anchors lie densely, since such a place may be a cluster.
    """
    anchors, z = drawn[:1], far_outliers(problem)
    far = choose_outliers(problem, anchors, z, spare=False)
    at_once = math.ceil(problem.k / _MOST_ROUNDS)
    for _ in range(math.ceil(problem.k / at_once) + 1):
        if not far.radius or not len(far.points) or problem.is_spent:
            break
        some = far.points[problem.rng.permutation(len(far.points))[: _COMPARED + 4 * at_once]]
        between = problem.distances(some.coords, some.coords)
        sparsity = np.sort(between, axis=1)[:, min(_NEIGHBOR, len(some) - 1)]
        for _ in range(2 * at_once):
            row = int(sparsity.argmin())
            if sparsity[row] < np.inf:
                anchors += some[[row]]
                sparsity[between[row] <= far.radius] = np.inf
        far = choose_outliers(problem, anchors, z, far.seen, spare=False)
    return summarize(problem, anchors, far, drawn)


def summarize(problem: Problem, centers: Points, far: ChosenOutliers, drawn: Points) -> Summary:
    """Build the summary around these centers, from their outliers `far` and a uniform sample.

    Each outlier weighs 1. Each cluster adds its farthest members, and its part of the sample, which
    shares the rest of the cluster's weight.
    """
    total = problem.sample.size if problem.sample else problem.oracle.count
    share = min(total / len(drawn), problem.z + 1.0)
    between = problem.distances(centers.coords, drawn.coords)
    is_near = (between.min(axis=0) <= far.radius) & ~drawn.within(far.removed)
    owner = np.where(is_near, between.argmin(axis=0), -1)
    parts, weights = [far.points], [np.ones(len(far.points))]
    for c in range(len(centers)):
        cluster = _Cluster(problem, centers, c, far)
        edge, hits = cluster.members(_EDGE, far.removed), drawn[owner == c]
        listed = _cost(problem, edge)[0]
        parts.append(edge)
        weights.append(np.full(len(edge), listed / max(1, len(edge))))
        if len(edge) < _EDGE and not problem.is_spent:
            continue
        if problem.is_spent or (not problem.by_sets and len(hits) >= _TRUSTED_HITS):
            size = max(len(hits) * share, 1.0)
        else:
            size = cluster.cost()
            size = max(size, len(hits) * share) if size > problem.z else size
        parts.append(hits + centers[[c]])
        weights.append(np.full(len(hits) + 1, max(0.0, size - listed) / (len(hits) + 1)))
    return Summary(Points.concat(parts), np.concatenate(weights))


class _Cluster:
    """The results that are nearest to one center, and are not among the outliers."""

    def __init__(self, problem: Problem, centers: Points, c: int, far: ChosenOutliers) -> None:
        self._problem, self._far, self._none = problem, far, centers[:0]
        self._coords, self._wins_ties = center_first(centers, c)

    def members(self, n: int, removed: tuple[int, ...], slack: float = _EDGE_SLACK) -> Points:
        """List about the n farthest members that are in none of the removed sets."""
        problem = self._problem
        if problem.is_spent:
            return self._none
        members = Members(
            self._coords,
            wins_ties=self._wins_ties,
            reach=self._far.radius * (1 + 1e-12),
            n=n,
            slack=slack,
            removal=Removal(removed),
            sample=problem.sample,
        )
        return problem.search(members).points

    def cost(self) -> float:
        """Count the outliers that it would take to drop the whole cluster, stopping past z."""
        problem, z, removed = self._problem, self._problem.z, self._far.removed
        if not problem.by_sets:
            return len(self.members(z + _EDGE + 1, (), slack=ANY_WILL_DO))
        total, n = 0.0, _LISTED_PER_SET * z + _LISTED
        for _ in range(_MOST_LISTS):
            members = self.members(n, removed, slack=ANY_WILL_DO)
            cost, keys = _cost(problem, members)
            total, removed = total + cost, (*removed, *keys.tolist())
            if len(members) < n or total > z:
                return total
        return z + _EDGE + 1.0


def _cost(problem: Problem, points: Points) -> tuple[float, Ints]:
    """Count the outliers that it would take to drop these results, and give those sets' keys."""
    if not problem.by_sets:
        return float(len(points)), np.empty(0, np.int64)
    keys, numbers = numbered(points.sets)
    chosen = hitting_set(numbers)
    return (problem.z + 1.0, keys[:0]) if chosen is None else (float(len(chosen)), keys[chosen])
