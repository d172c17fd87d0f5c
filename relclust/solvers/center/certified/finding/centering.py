"""Move each center to the result that is the best center of its witnesses.

This is Lloyd's step for k-center: assign the witnesses to centers, then ask the join for the result
whose farthest witness is nearest. It never raises the radius on the witnesses.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.certified.finding.layout import Layout
from relclust.solvers.center.measure import distinct
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import BestCenter, Points, Removal

_QUICK = 1.5e6  # the work of one search
_REMEMBERED = 4096  # best centers; bounds the memory
_CENTER_WORK = 2e4  # of the Python around one center


class Centering:
    """Finds best centers. It remembers them, as most clusters do not change between sweeps."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[bytes, Points] = {}

    def sweep(self, layout: Layout, witnesses: Floats, distances: Floats, slack: float) -> Layout:
        """Move every center once. `distances` is from centers to witnesses, and is updated.

        Centers move in turn, or on a remote join all at once, to spare round trips.
        """
        problem = self._problem
        centers = [layout.centers[[c]] for c in range(len(layout.centers))]
        owner = distances.argmin(axis=0)
        order, everyone = problem.rng.permutation(len(centers)), np.arange(len(witnesses))
        for batch in order[None] if problem.remote else order[:, None]:
            if problem.seconds_left <= 0:
                break
            members = {c: owner == c for c in batch if c in owner}
            clusters = [(witnesses[mine], distances[c, mine].max()) for c, mine in members.items()]
            for c, found in zip(members, self.best(clusters, layout.removed, slack), strict=True):
                if len(found):
                    centers[c], distances[c] = found, problem.distances(found.coords, witnesses)[0]
                    changed = (owner == c) | (distances[c] < distances[owner, everyone])
                    owner[changed] = distances[:, changed].argmin(axis=0)
                problem.work += _CENTER_WORK
        return Layout(distinct(problem, Points.concat(centers)), layout.removed, np.inf)

    def best(
        self, clusters: Sequence[tuple[Floats, float]], removed: tuple[int, ...], slack: float
    ) -> list[Points]:
        """For each pair of points and ceiling, find a kept result that is nearer than that to all.

        An entry of the answer is empty where a quick search finds none.
        """
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        keys, searches = [], {}
        for coords, ceiling in clusters:
            keys.append(coords.tobytes() + np.float64(ceiling).tobytes())
            known = self._known.get(keys[-1])
            if known is None or (removed and known.within(removed).any()):
                searches[keys[-1]] = BestCenter(
                    coords, floor=-ceiling * (1 - 1e-9), slack=slack, removal=Removal(removed)
                )
        answers = self._problem.search_all(list(searches.values()), _QUICK)
        self._known |= {key: found.points for key, found in zip(searches, answers, strict=True)}
        return [self._known[key] for key in keys]
