"""Kernel parts that bound each goal on a box, from its least and greatest distance to each point.

Distances are squared. On a box that is one result, the bound is that result's score.
"""

from __future__ import annotations

import math

from relclust.base.arrays import Floats
from relclust.base.compiling import helper
from relclust.index import layout as at
from relclust.index.layout import Index, Question, Walk
from relclust.space.distance import square

FARTHEST, BEST_CENTER, HEAVIEST_BALL, LEAST_COVERED, MEMBER, COUNT = range(6)  # Question.goal
NEAR, FAR, NEAR_REST, FAR_REST, WEIGHT, REACH = range(6)


@helper
def measure_state(ix: Index, q: Question, w: Walk, first: int, m: int, dim: int, end: int) -> None:
    """Distances from the current box to the listed points, in all and outside dim..end."""
    box, dims = w.boxes[len(w.boxes) - 1], len(ix.weight)
    for i in range(m):
        p = w.lists[first + i]
        for j in range(dims):
            w.across[j, i] = q.points[p, j]
        w.sums[WEIGHT, i], w.sums[REACH, i] = q.weight[p], q.reach[p]
        w.sums[NEAR_REST, i] = w.sums[FAR_REST, i] = q.weight[p] if q.goal == BEST_CENTER else 0.0
    for j in range(dims):
        if not dim <= j < end:
            _add(
                w.sums[NEAR_REST],
                w.sums[FAR_REST],
                w.across[j],
                m,
                box[j],
                box[dims + j],
                ix,
                j,
            )
    measure_part(ix, w, box[dim:], box[dims + dim :], m, dim, end)


@helper
def measure_part(ix: Index, w: Walk, low: Floats, high: Floats, m: int, dim: int, end: int) -> None:
    """Distances from the current box with dim..end replaced by these corners."""
    for i in range(m):
        w.sums[NEAR, i], w.sums[FAR, i] = w.sums[NEAR_REST, i], w.sums[FAR_REST, i]
    for j in range(dim, end):
        _add(w.sums[NEAR], w.sums[FAR], w.across[j], m, low[j - dim], high[j - dim], ix, j)


@helper
def _add(
    near: Floats, far: Floats, xs: Floats, m: int, low: float, high: float, ix: Index, j: int
) -> None:
    """Each step is one point, so vector instructions leave the order of every sum as written."""
    weight, cap = ix.weight[j], ix.cap[j]
    for i in range(m):
        below, above = low - xs[i], xs[i] - high
        outside = below if below > above else above
        near[i] += square(outside if outside > 0.0 else 0.0, weight, cap)
        far[i] += square(below if below < above else above, weight, cap)


@helper
def bound(q: Question, w: Walk, m: int, base: float, corner: float) -> tuple[float, float]:
    """The best score in the measured box, and a rank by which to try boxes."""
    near, far, weight, reach = w.sums[NEAR], w.sums[FAR], w.sums[WEIGHT], w.sums[REACH]
    if q.goal == FARTHEST:
        least = math.inf if m else 0.0
        for i in range(m):
            least = min(least, far[i])
        return least, least
    if q.goal == BEST_CENTER:
        most = 0.0
        for i in range(m):
            most = max(most, near[i])
        return -most, -most
    if q.goal == HEAVIEST_BALL or q.goal == LEAST_COVERED:
        maybe, surely = base, base
        for i in range(m):
            maybe += weight[i] * (near[i] <= reach[i])
            surely += weight[i] * (far[i] <= reach[i])
        return (maybe, maybe + surely) if q.goal == HEAVIEST_BALL else (-surely, -maybe - surely)
    least = min(far[0], reach[0])
    for i in range(1, m):
        if far[i] < near[0] or (far[i] == near[0] and weight[i] > 0):
            return -math.inf, 0.0
        least = min(least, far[i])
    if near[0] > reach[0]:
        return -math.inf, 0.0
    if q.goal == COUNT:
        return 0.0, -far[0]
    return (corner, corner) if q.axis else (least, least)


@helper
def shorten_list(
    q: Question, w: Walk, first: int, m: int, best: float, dim: int, end: int
) -> tuple[int, float]:
    """Append the points that still matter inside the measured box to the lists.

    Gives their number, and the weight of those that every result in the box reaches.
    """
    kept, settled, own = 0, 0.0, w.sums[FAR, 0]
    for i in range(m):
        near, far = w.sums[NEAR, i], w.sums[FAR, i]
        if q.goal == FARTHEST:
            matters = near <= best
        elif q.goal == BEST_CENTER:
            matters = far >= -best
        elif q.goal == HEAVIEST_BALL or q.goal == LEAST_COVERED:
            matters = near <= w.sums[REACH, i] < far
            settled += w.sums[WEIGHT, i] * (far <= w.sums[REACH, i])
        else:
            matters = i == 0 or near < own or (near == own and w.sums[WEIGHT, i] > 0)
        if matters:
            w.lists[first + m + kept] = w.lists[first + i]
            if kept < i:
                for row in range(NEAR_REST, REACH + 1):
                    w.sums[row, kept] = w.sums[row, i]
                for j in range(dim, end):
                    w.across[j, kept] = w.across[j, i]
            kept += 1
    return kept, settled


@helper
def record(q: Question, w: Walk, score: float) -> None:
    """Put the current state, which is one result, into the heap of the best."""
    size, hole = w.counts[at.KEPT], 0
    if size < len(w.scores):
        slot = hole = size
        w.counts[at.KEPT] = size = size + 1
        while hole and w.scores[(hole - 1) // 2] > score:
            w.scores[hole], w.slots[hole] = w.scores[(hole - 1) // 2], w.slots[(hole - 1) // 2]
            hole = (hole - 1) // 2
    else:
        slot = w.slots[0]
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            child += child + 1 < size and w.scores[child + 1] < w.scores[child]
            if w.scores[child] >= score:
                break
            w.scores[hole], w.slots[hole], hole = w.scores[child], w.slots[child], child
    w.scores[hole], w.slots[hole] = score, slot
    now = len(w.states) - 1
    for b in range(w.rows.shape[1]):
        w.rows[slot, b] = -2 - w.states[now, b]
    for j in range(w.coords.shape[1]):
        w.coords[slot, j] = w.boxes[now, j]
    if q.climb or size == len(w.scores):
        least = score if q.climb else w.scores[0]
        w.totals[at.CUT] = max(w.totals[at.CUT], least + q.slack * abs(least))
