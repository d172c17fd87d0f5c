"""Find many centers on a small join, by swaps alone.

With many centers, moving each to the middle of its cluster takes a search apiece, and gains little.
A small join can be measured whole in one step instead. So this keeps thousands of candidates, and
after each round of swaps it takes many of the results that were missed as witnesses at once.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.solvers.center.certified.finding.layout import Layout
from relclust.solvers.center.certified.finding.swaps import swap_search
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_FEWEST_CENTERS, _MOST_CENTERS = 16, 300
_FEWEST_RESULTS, _MOST_VALUES = 1200, 1_000_000  # with fewer, all are witnesses and candidates
_MOST_DISTANCES = 1e7  # from the centers to all results
_MOST_OUTLIERS = 200
_CANDIDATES, _MOST_WITNESSES = 3000, 6000  # their distances then take 72 MB
_FIRST_WITNESSES, _NEW_WITNESSES = 6, 2  # for each center and outlier
_FARTHEST = 1500  # of the missed results, among which new witnesses are spread
_APART = 0.6  # of the radius; nearer witnesses would say the same
_FIRST_STRIDE, _LEAST_STRIDE = 0.12, 0.002  # how far below the best radius a round aims
_SWAP_WORK = 2e7
_RENEWED = 300  # candidates that give way to results near the centers, after a round that failed
_NEARBY = 0.15  # the share of the results that count as near


def suits(problem: Problem) -> bool:
    count, distance = problem.oracle.count, problem.distance
    if distance is None or problem.remote or problem.z > _MOST_OUTLIERS:
        return False
    is_small = (
        _FEWEST_RESULTS
        < count
        <= min(_MOST_VALUES / len(distance.weights), _MOST_DISTANCES / problem.k)
    )
    return is_small and _FEWEST_CENTERS <= problem.k <= _MOST_CENTERS


class Covering:
    """Candidates and witnesses are positions among all results.

    It keeps the distance from each candidate to each witness, and the weight that the swaps left on
    each witness, which is high where that was often uncovered.
    """

    def __init__(self, problem: Problem, start: Layout) -> None:
        self._problem, self._results = problem, problem.everything()
        self._sets, coords = problem.sets_of(self._results), self._results.coords
        to_start = problem.distances(start.centers.coords, coords)
        drawn = problem.rng.permutation(len(coords))[:_CANDIDATES]
        self._candidates = np.r_[to_start.argmin(axis=1), drawn]
        self._centers, self._removed = np.arange(len(start.centers)), start.removed
        self._witnesses, self._weights = np.empty(0, np.int64), np.empty(0)
        self._distances: Array = np.empty((len(self._candidates), 0), np.float32)
        self._stride, self._target = _FIRST_STRIDE, start.radius * (1 - _FIRST_STRIDE)
        self._add_witnesses(to_start.min(axis=0), 0.0, _FIRST_WITNESSES)

    @property
    def hardest(self) -> Points:
        """The witnesses that the last swaps found hardest to cover."""
        most = _FIRST_WITNESSES * (self._problem.k + self._problem.z)
        return self._results[self._witnesses[np.argsort(-self._weights, kind="stable")[:most]]]

    def round(self, best: float) -> Layout:
        """Aim below the best radius. The layout that comes of it has its true radius."""
        problem, coords = self._problem, self._results.coords
        sets = (
            self._sets[self._witnesses]
            if problem.by_sets
            else np.arange(len(self._witnesses))[:, None]
        )
        center_sets = self._results.sets[self._candidates]
        center_sets = center_sets if problem.by_sets else center_sets[:, :0]
        holds, start = self._distances <= self._target, (self._centers, self._removed)
        swapped = swap_search(
            holds, sets, center_sets, start, (problem.k, problem.z), _SWAP_WORK, problem.seed()
        )
        problem.work += swapped.work
        self._centers, self._removed, self._weights = swapped.centers, swapped.sets, swapped.weights
        centers, removed = (
            self._results[self._candidates[self._centers]],
            swapped.sets if problem.by_sets else (),
        )
        if not len(centers):  # the sets take every witness
            return Layout(centers, removed, np.inf)
        nearest = problem.distances(centers.coords, coords).min(axis=0)
        nearest[self._results.within(removed)] = 0
        radius = float(np.sort(nearest)[-1 - (0 if problem.by_sets else problem.z)])
        if swapped.uncovered:
            self._stride = max(self._stride / 2, _LEAST_STRIDE)
            self._renew_candidates(nearest)
        else:
            self._add_witnesses(nearest, self._target, _NEW_WITNESSES)
        best = min(best, radius)
        is_reached = best * (1 - _LEAST_STRIDE) < self._target
        if swapped.uncovered or is_reached:
            self._target = best * (1 - self._stride)
        return Layout(centers, removed, radius)

    def _add_witnesses(self, nearest: Floats, beyond: float, each: int) -> None:
        """Take results that lie beyond a distance from the centers, and apart from each other."""
        problem, coords = self._problem, self._results.coords
        scores = nearest.copy()
        scores[self._witnesses] = 0
        far = np.argsort(-scores, kind="stable")[: _FARTHEST if beyond else _CANDIDATES]
        far, new = far[scores[far] > beyond], list[int]()
        scores, places = scores[far], coords[far]
        # Outliers take the farthest witnesses, so there their neighbours are needed too.
        least = 0.0 if problem.z else _APART * beyond
        while len(new) < each * (problem.k + problem.z) and scores.max(initial=0) > least:
            new.append(int(scores.argmax()))
            scores = np.minimum(scores, problem.distances(places[new[-1:]], places)[0])
        kept: Ints | slice = slice(None)
        if len(self._witnesses) + len(new) > _MOST_WITNESSES:
            kept = np.argsort(nearest[self._witnesses], kind="stable")[-_MOST_WITNESSES // 2 :]
            self._removed = self._removed if problem.by_sets else ()
        self._witnesses = np.r_[self._witnesses[kept], far[new]]
        self._weights = np.r_[self._weights[kept], np.ones(len(new))]
        added = problem.distances(coords[self._candidates], places[new]).astype(np.float32)
        self._distances = np.hstack([self._distances[:, kept], added])

    def _renew_candidates(self, nearest: Floats) -> None:
        problem, coords = self._problem, self._results.coords
        idle = np.setdiff1d(np.arange(len(self._candidates)), self._centers)
        replaced = problem.rng.permutation(idle)[:_RENEWED]
        near = np.flatnonzero(nearest <= np.quantile(nearest, _NEARBY))
        self._candidates[replaced] = new = problem.rng.choice(near, len(replaced))
        self._distances[replaced] = problem.distances(coords[new], coords[self._witnesses])
