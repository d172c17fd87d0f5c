"""The few results that the search works on: witnesses to cover, and candidate centers."""

from __future__ import annotations

from collections import Counter

import numpy as np

from relclust.base.arrays import Array, Ints
from relclust.space.oracle import Points


class Pool:
    """Results without repeats. When it is too full, those unused for longest leave."""

    def __init__(self, points: Points, capacity: int) -> None:
        self.points, self.capacity = points[:0], capacity
        self._position: dict[tuple[bytes, int], int] = {}
        self._used = np.empty(0, np.int64)
        self._clock = 0
        self.add(points)

    def __len__(self) -> int:
        return len(self.points)

    def add(self, points: Points, *, drawn: bool = False) -> Ints:
        """The positions of the points. In a `drawn` sample one result can stand several times."""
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
        self._clock += 1
        self._used[positions] = self._clock

    def trim(self) -> None:
        """Positions are not valid across this call."""
        if len(self) > self.capacity:
            kept = np.sort(np.argsort(-self._used, kind="stable")[: self.capacity * 3 // 4])
            keys = list(self._position)
            self._position = {keys[old]: new for new, old in enumerate(kept)}
            self.points, self._used = self.points[kept], self._used[kept]
