"""The clusters of any objective as groups: how large each is, and some real members."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.space.distance import Distance
from relclust.space.oracle import Points

TIE = 1e-12  # relative; a distance this close to the radius is a tie, whatever the rounding
EXAMPLES = 3  # for each cluster
_LOOKED_AT = 200  # of the nearest draws, among which examples that differ are sought


@dataclass(frozen=True)
class Groups:
    """The size of each cluster, and a few real results near each center."""

    sizes: Sequence[float]  # integers, unless they are sums of row weights
    size_errors: Floats  # standard errors; 0 where a size was counted
    examples: Points
    example_clusters: Ints


def nearest_members(
    points: Points, nearest: Ints, squares: Floats, is_kept: Bools, k: int
) -> tuple[Points, Ints]:
    """The examples: in each cluster, the few distinct kept points nearest to the center."""
    chosen: list[int] = []
    clusters: list[int] = []
    for c in range(k):
        rows = np.flatnonzero(is_kept & (nearest == c))
        if len(rows) > _LOOKED_AT:
            rows = np.sort(rows[np.argpartition(squares[rows], _LOOKED_AT)[:_LOOKED_AT]])
        distinct: dict[bytes, int] = {}
        for row in rows[np.argsort(squares[rows], kind="stable")].tolist():
            distinct.setdefault(points.coords[row].tobytes(), row)
            if len(distinct) == EXAMPLES:
                break
        chosen += distinct.values()
        clusters += [c] * len(distinct)
    return points[np.array(chosen, np.int64)], np.array(clusters, np.int32)


def is_within(squares: Floats, radius: float) -> Bools:
    """Which of these squared distances belong to a cluster. A tie with the radius does."""
    return np.sqrt(squares) <= radius * (1 + TIE)


def count_beyond(outliers: Points, centers: Points, radius: float, distance: Distance) -> int:
    """How many of the listed outliers belong to no cluster. The others tie with the radius."""
    squares = distance.nearest(outliers.coords, centers.coords)[1]
    return int(np.count_nonzero(~is_within(squares, radius)))
