"""The clusters of any objective as groups: how large each is, and some real members."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Array, Bools, Floats, Ints
from relclust.space.oracle import Points

TIE = 1e-12  # relative; a distance this close to the radius is a tie, whatever the rounding
EXAMPLES = 3  # for each cluster
_LOOKED_AT = 200  # of the nearest draws, among which examples that differ are sought


@dataclass(frozen=True)
class Groups:
    sizes: list[int]
    size_errors: Floats  # standard errors; 0 where a size was counted
    examples: Points
    example_clusters: Ints


def nearest_members(
    points: Points, nearest: Ints, squares: Floats, is_kept: Bools, k: int
) -> tuple[Points, Ints]:
    """For each cluster, its few kept points that are nearest to its center, and differ."""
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


def shared_out(total: int, shares: Array) -> list[int]:
    """Whole numbers in these proportions that add up to the total, which may be of any size."""
    parts = [round(share / max(shares) * 2**53) for share in shares]
    ends = np.cumsum(np.array(parts, object)) * total // sum(parts)
    return np.diff(ends, prepend=0).tolist()
