"""Listed results in the leaves of a k-d tree, each with its box, built level by level in NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.space.distance import Distance

_LEAF_RESULTS = 128  # at most; measuring a leaf then costs about as much as a call into NumPy
_ONE_LEAF = 1024  # so few results are quicker to measure than to prune


@dataclass(frozen=True)
class Leaves:
    """Equally large groups of nearby results, each with the box around it."""

    members: Ints  # (leaves, size): positions among the results, padded with -1
    low: Floats  # (features, leaves)
    high: Floats

    @classmethod
    def of(cls, coords: Floats, distance: Distance) -> Leaves:
        """Halve the results along their widest feature, until the groups are small."""
        count = len(coords)
        levels = math.ceil(math.log2(count / _LEAF_RESULTS)) if count > _ONE_LEAF else 0
        members = np.arange(-(-count // 2**levels) * 2**levels)[None]
        members[0, count:] = -1  # the padding lies where the last result does
        for level in range(levels + 1):
            values = coords.T.take(members, axis=1)
            low, high = values.min(axis=2), values.max(axis=2)
            if level < levels:
                with np.errstate(over="ignore", invalid="ignore"):
                    widest = distance.gaps((high - low).T).argmax(axis=1)
                along, half = values[widest, np.arange(len(members))], members.shape[1] // 2
                order = np.argsort(along, axis=1, kind="stable")
                members = np.take_along_axis(members, order, axis=1).reshape(-1, half)
        return cls(members, low, high)

    def nearest(self, points: Floats, distance: Distance) -> Floats:
        """For each point and leaf, a lower bound on the squared distance to the leaf's results."""
        return self._squares(points, distance, is_nearest=True)

    def farthest(self, points: Floats, distance: Distance) -> Floats:
        """For each point and leaf, an upper bound on the squared distance to the leaf's results."""
        return self._squares(points, distance, is_nearest=False)

    def _squares(self, points: Floats, distance: Distance, is_nearest: bool) -> Floats:
        """Rounded as `Distance.squares` is, so that the bounds hold to the last digit."""
        total, below, above = np.zeros((3, len(points), len(self.members)))
        for j, (weight, cap) in enumerate(zip(distance.weights, distance.caps, strict=True)):
            np.subtract(self.low[j], points[:, j, None], out=below)
            np.subtract(points[:, j, None], self.high[j], out=above)
            if is_nearest:
                gaps = np.maximum(np.maximum(below, above, out=below), 0.0, out=below)
            else:
                gaps = np.minimum(below, above, out=below)
            gaps *= weight
            if cap < math.inf:
                np.minimum(np.abs(gaps, out=gaps), cap, out=gaps)
            total += np.square(gaps, out=gaps)
        return total
