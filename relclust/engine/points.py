"""The certified search on plain points: a join of one table, whose rows carry their sets."""

from __future__ import annotations

import numpy as np

from relclust.array_oracles import listed
from relclust.array_oracles.forest import Forest
from relclust.array_oracles.listed import ListedJoin
from relclust.base.arrays import Floats, Ints
from relclust.index.box_index import BoxIndex
from relclust.options.fit import FitOptions
from relclust.solvers.arrays.radii import Cover, Instance
from relclust.solvers.arrays.scan import ScanOracle
from relclust.solvers.arrays.spaces import Euclidean
from relclust.solvers.center.certified.search import certified
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Found, Oracle, Points, Search
from relclust.space.tables import Table


class _PointOracle:
    """An oracle for Euclidean points, which are searched as a join of one table is."""

    is_thread_safe = True

    def __init__(self, space: Euclidean, sets: Ints) -> None:
        self.count, self.distance = len(space), space.distance
        self._searcher = _searcher(space, sets)

    def distances(self, first: Floats, second: Floats) -> Floats:
        return self.distance.between(first, second)

    def search(self, search: Search) -> Found:
        return self._searcher.search(search)


def _searcher(space: Euclidean, sets: Ints) -> ListedJoin | BoxIndex:
    ids = np.arange(len(space))
    if listed.can_list(len(space), space.coords.shape[1], len(space)):
        return ListedJoin(Points(space.coords, ids[:, None], sets), space.distance)
    table = Table(len(space), {0: ids}, {}, dict(enumerate(space.coords.T)))
    corners = space.coords.min(axis=0), space.coords.max(axis=0)
    index = BoxIndex(Forest.of([table]), [table], corners, space.distance)
    index.tag([(0, column) for column in sets.T])
    return index


def solve_auto(instance: Instance, options: FitOptions) -> Cover:
    """The certified search: k centers, z sets, and a proven lower bound on the radius."""
    space, sets, deadline = instance.space, instance.sets, instance.deadline
    is_euclidean = isinstance(space, Euclidean)
    oracle: Oracle = (
        _PointOracle(space, sets) if isinstance(space, Euclidean) else ScanOracle(space, sets)
    )
    rng = np.random.default_rng(options.seed)
    problem = Problem(oracle, instance.k, instance.z, True, rng, deadline, is_metric=is_euclidean)
    solution, proof = certified(problem, options.gap)
    centers = solution.centers.ids[:, 0].tolist()
    radius = solution.radius if solution.exact else instance.radius(centers, list(solution.removed))
    return Cover(centers, list(solution.removed), radius, proof.radius if proof else 0.0)
