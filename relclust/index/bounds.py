"""Bound the score of every result in a box, for each kind of search.

All that a bound needs is the least and the greatest distance from the box to each point of the
question, `near` and `far`. Distances are squared. If the box is a single result, the two are equal,
and the bound is that result's score.
"""

from __future__ import annotations

import math

from relclust.base.arrays import Floats
from relclust.base.compiling import helper
from relclust.index import layout as at
from relclust.index.layout import Index, Question, Walk
from relclust.space.distance import square

FARTHEST, BEST_CENTER, HEAVIEST_BALL, LEAST_COVERED, MEMBER, COUNT = range(6)  # Question.goal
# Rows of Walk.per_point. NEAR_REST and FAR_REST leave out the dimensions that are being split, so
# that each child need only add its own.
NEAR, FAR, NEAR_REST, FAR_REST, WEIGHT, REACH = range(6)


@helper
def measure_state(ix: Index, q: Question, w: Walk, first: int, m: int, dim: int, end: int) -> None:
    """Compute `near` and `far` for the current state and its m points, from w.lists[first].

    The dimensions from `dim` to `end` are those that will be split.
    """
    box, dims = w.boxes[len(w.boxes) - 1], len(ix.weight)
    near, far = w.per_point[NEAR_REST], w.per_point[FAR_REST]
    for i in range(m):
        p = w.lists[first + i]
        for j in range(dims):
            w.across[j, i] = q.points[p, j]
        w.per_point[WEIGHT, i], w.per_point[REACH, i] = q.weight[p], q.reach[p]
        near[i] = far[i] = 0.0
    for j in range(dims):
        if not dim <= j < end:
            _add(near, far, w.across[j], m, box[j], box[dims + j], ix, j)
    measure_child(ix, w, box[dim:], box[dims + dim :], m, dim, end)


@helper
def measure_child(
    ix: Index, w: Walk, low: Floats, high: Floats, m: int, dim: int, end: int
) -> None:
    """Compute `near` and `far` for the current box with other corners in dimensions dim to end."""
    near, far = w.per_point[NEAR], w.per_point[FAR]
    for i in range(m):
        near[i], far[i] = w.per_point[NEAR_REST, i], w.per_point[FAR_REST, i]
    for j in range(dim, end):
        _add(near, far, w.across[j], m, low[j - dim], high[j - dim], ix, j)


@helper
def _add(
    near: Floats, far: Floats, xs: Floats, m: int, low: float, high: float, ix: Index, j: int
) -> None:
    """Add what dimension j gives to `near` and `far`, for points with the coordinates `xs`.

    The loop runs over the points, so vector instructions do not change the order of any sum.
    """
    weight, cap = ix.weight[j], ix.cap[j]
    for i in range(m):
        below, above = low - xs[i], xs[i] - high
        outside = below if below > above else above
        near[i] += square(outside if outside > 0.0 else 0.0, weight, cap)
        far[i] += square(below if below < above else above, weight, cap)


@helper
def bound(q: Question, w: Walk, m: int, base: float, corner: float) -> tuple[float, float]:
    """Return the best score that the measured box might hold, and how promising the box is.

    `base` is the weight of points that were dropped because they reach the whole box. `corner` is
    the box's score along the question's axis, if it has one.
    """
    near, far = w.per_point[NEAR], w.per_point[FAR]
    weight, reach = w.per_point[WEIGHT], w.per_point[REACH]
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
    """List the points that can still change a score inside the measured box, for its children.

    A point that is nowhere the nearest, for example, cannot matter to a farthest search. The new
    list follows the old one in w.lists. Return its length, and the weight of the dropped points
    that reach every result in the box.
    """
    kept, covered, own = 0, 0.0, w.per_point[FAR, 0]
    for i in range(m):
        near, far = w.per_point[NEAR, i], w.per_point[FAR, i]
        if q.goal == FARTHEST:
            matters = near <= best
        elif q.goal == BEST_CENTER:
            matters = far >= -best
        elif q.goal == HEAVIEST_BALL or q.goal == LEAST_COVERED:
            matters = near <= w.per_point[REACH, i] < far
            covered += w.per_point[WEIGHT, i] * (far <= w.per_point[REACH, i])
        else:
            matters = i == 0 or near < own or (near == own and w.per_point[WEIGHT, i] > 0)
        if matters:
            w.lists[first + m + kept] = w.lists[first + i]
            if kept < i:
                for row in range(NEAR_REST, REACH + 1):
                    w.per_point[row, kept] = w.per_point[row, i]
                for j in range(dim, end):
                    w.across[j, kept] = w.across[j, i]
            kept += 1
    return kept, covered


@helper
def record(q: Question, w: Walk, score: float) -> None:
    """Add the current state, which is one result, to the heap of the best, and raise the cut."""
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
