"""The oracle for any metric, which scans all points. A point's one coordinate is its position."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterator

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.arrays.spaces import Space
from relclust.space.oracle import (
    BestCenter,
    Farthest,
    Found,
    HeaviestBall,
    LeastCovered,
    Members,
    Points,
    Ranking,
    Search,
)

_REMEMBERED = 30_000_000  # distances


class ScanOracle:
    """Answers each search by a pass over all points, and remembers recent distances."""

    is_thread_safe = False

    def __init__(self, space: Space, sets: Ints) -> None:
        self.space, self.count = space, len(space)
        ids = np.arange(self.count)[:, None]
        self._points = Points(ids.astype(np.float64), ids, sets)
        self._rows: OrderedDict[int, Floats] = OrderedDict()

    def distances(self, first: Floats, second: Floats) -> Floats:
        rows, columns = (coords[:, 0].astype(np.int64) for coords in (first, second))
        if self.count**2 > _REMEMBERED:
            return self.space.between(rows, columns)
        return np.array([row[columns] for row in self._from(first)]).reshape(
            len(rows), len(columns)
        )

    def search(self, search: Search) -> Found:
        """Score every point. It is exact, and needs no triangle inequality."""
        assert isinstance(search, Ranking)  # only result outliers are ever counted
        scores, m = self._scores(search), len(search.points)
        seen = np.arange(self.count)
        if search.sample:
            seen = np.random.default_rng(search.sample.seed).choice(seen, search.sample.size)
        seen = seen[scores[seen] > search.floor]
        if search.removal.sets:
            seen = seen[~self._points[seen].within(search.removal.sets)]
        if search.n < len(seen):
            seen = seen[np.argpartition(-scores[seen], search.n)[: search.n]]
        best = seen[np.argsort(-scores[seen], kind="stable")]
        work = 1e5 + m * (3e3 + 2.0 * self.count) + 20.0 * self.count
        return Found(self._points[best], scores[best], -np.inf, work)

    def _scores(self, search: Ranking) -> Floats:
        m = len(search.points)
        scores = np.full(self.count, np.inf if isinstance(search, Farthest) and m else 0.0)
        for i, row in enumerate(self._from(search.points)):
            if isinstance(search, Farthest):
                np.minimum(scores, row, out=scores)
            elif isinstance(search, BestCenter):
                np.minimum(scores, -row, out=scores)
            elif isinstance(search, Members) and i == 0:
                scores = np.where(row <= search.reach, row, -np.inf)
            elif isinstance(search, Members):
                wins_ties = search.wins_ties is not None and search.wins_ties[i]
                scores[row <= scores if wins_ties else row < scores] = -np.inf
            else:
                assert isinstance(search, HeaviestBall | LeastCovered)
                sign = 1 if isinstance(search, HeaviestBall) else -1
                reach = search.reach[i] if isinstance(search.reach, np.ndarray) else search.reach
                scores += sign * search.weights[i] * (row <= reach)
        return scores

    def _from(self, coords: Floats) -> Iterator[Floats]:
        """For each of these points, its distances to all points. Recent rows are cached."""
        for position in coords.ravel().astype(np.int64).tolist():
            if position not in self._rows:
                self._rows[position] = self.space.between(np.array([position]))[0]
            self._rows.move_to_end(position)
            yield self._rows[position]
            if len(self._rows) * self.count > _REMEMBERED:
                self._rows.popitem(last=False)
