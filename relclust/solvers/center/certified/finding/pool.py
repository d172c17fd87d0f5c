"""A small, changing set of results, on which the search works in place of the whole join.

There are two pools: the *witnesses*, far results that the centers must cover, and the *candidates*,
results that might be good centers.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from relclust.base.arrays import Array, Ints
from relclust.space.oracle import Points


class Pool:
    """Results without repeats. When there are too many, those unused for longest are dropped."""

    def __init__(self, points: Points, capacity: int) -> None:
        self.points, self.capacity = points[:0], capacity
        self._position: dict[tuple[bytes, int], int] = {}
        self._used = np.empty(0, np.int64)
        self._clock = 0
        self.add(points)

    def __len__(self) -> int:
        return len(self.points)

    def add(self, points: Points, *, drawn: bool = False) -> Ints:
        """Add the points that are new, and give the positions of all of them.

        A sample is drawn with replacement, so if the points are `drawn`, their repeats are kept.
        """
        seen: Counter[bytes] = Counter()
        positions, new = np.empty(len(points), np.int64), []
        for i, ids in enumerate(points.ids):
            key = ids.tobytes()
            seen[key] += drawn
            size = len(self._position)
            positions[i] = self._position.setdefault((key, max(1, seen[key])), size)
            new += [i] if positions[i] == size else []
        if new:
            self.points += points[new]
            self._used = np.append(self._used, np.zeros(len(new), np.int64))
        self.touch(positions)
        return positions

    def touch(self, positions: Array) -> None:
        """Mark these positions as just used, so that `trim` keeps them."""
        self._clock += 1
        self._used[positions] = self._clock

    def trim(self) -> None:
        """Drop the least recently used if the pool is over capacity. Positions then change."""
        if len(self) > self.capacity:
            kept = np.sort(np.argsort(-self._used, kind="stable")[: self.capacity * 3 // 4])
            keys = list(self._position)
            self._position = {keys[old]: new for new, old in enumerate(kept)}
            self.points, self._used = self.points[kept], self._used[kept]
