"""Draw rows in proportion to their weights, within groups."""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Floats, Ints

_STEPS = 3  # rows tried after the guide's guess; the few draws that need more get a binary search


def draw_in_groups(
    weights: Floats | None, starts: Ints, rows: int, groups: Ints, rng: np.random.Generator
) -> Ints:
    """Draw one row from each group that `groups` names, and return the rows' numbers.

    Group g is the run of rows that begins at starts[g], and `rows` is the number of all rows. A
    named group must have some weight. If `weights` is None, the rows of a group are equally likely.

    Each row owns a stretch of its group's interval, and a draw is a random spot in that interval. A
    table of evenly spaced points says which row to try first (Chen and Asau's guide table), so the
    cost is the number of rows plus the number of draws.
    """
    sizes = np.diff(starts, append=rows)
    spots = starts[groups] + rng.random(len(groups)) * sizes[groups]
    last = (starts + sizes - 1)[groups]
    if weights is None or weights.min() == weights.max():
        return np.minimum(spots.astype(np.int64), last)
    # Every group is stretched to its number of rows, so that a light one keeps its precision.
    totals = np.add.reduceat(weights, starts)
    shares = weights / np.repeat(np.where(totals > 0, totals, 1.0), sizes)
    shares[starts[totals == 0]] = 1.0
    ends = np.cumsum(shares * np.repeat(sizes, sizes))
    guide = np.cumsum(np.bincount(np.ceil(ends).astype(np.int64), minlength=len(ends) + 1))
    found = np.minimum(guide[spots.astype(np.int64)], last)
    behind = np.flatnonzero(ends[found] <= spots)
    for _ in range(_STEPS):
        behind = behind[found[behind] < last[behind]]
        found[behind] += 1
        behind = behind[ends[found[behind]] <= spots[behind]]
    found[behind] = np.searchsorted(ends, spots[behind], side="right")
    # Rounding may carry a spot past the rows of its group that have weight.
    positions = np.arange(len(weights))
    lowest = np.minimum.reduceat(np.where(shares > 0, positions, len(weights)), starts)
    highest = np.maximum.reduceat(np.where(shares > 0, positions, -1), starts)
    return np.clip(found, lowest[groups], highest[groups])
