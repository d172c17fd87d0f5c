"""Search by boxes: depth-first branch and bound on a k-d tree for each key group.

A state has, for each bag, a tree node or a single row, and stands for all results that combine
those. Its box puts their boxes side by side. If no score in the box can beat the cut, the state is
dropped. Otherwise its widest node is split. A bag stays closed until its parent is down to one row,
because only then is it known which of its groups joins.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.base.compiling import helper, kernel
from relclust.index import bounds, trees
from relclust.index import layout as at
from relclust.index.layout import Index, Question, Walk
from relclust.index.lazy_samples import binomial, mix
from relclust.space.distance import square

# Work, in about nanoseconds: to bound a state, and to bound one of its children.
_STATE_WORK, _STATE_POINT_WORK, _STATE_DIMENSION_WORK = 250, 12, 2  # once, a point, each dimension
_CHILD_WORK, _CHILD_POINT_WORK = 60, 4  # once, and a point; each dimension of a point adds 1


@kernel
def walk(ix: Index, q: Question, w: Walk, budget: float) -> int:
    """Search until it is DONE, the work reaches `budget` (PAUSED), or an array is FULL."""
    now, dims = len(w.states) - 1, len(ix.weight)
    while w.counts[at.TOP] > 0:
        top = w.counts[at.TOP] - 1
        if w.totals[at.WORK] >= budget:
            return at.PAUSED
        if (
            top + at.LEAF_ROWS > now
            or w.marks[top, at.LAST] + len(q.points) > len(w.lists)
            or ix.used[0] + 2 > len(ix.nodes)
            or ix.used[1] + 4 * dims > len(ix.boxes)
        ):
            return at.FULL
        w.counts[at.TOP] = top
        if w.numbers[top, at.BOUND] > w.totals[at.CUT]:
            copy_state(w, top, now)
            _expand(ix, q, w)
        if q.goal == bounds.COUNT and w.totals[at.TOTAL] >= q.wanted:
            w.counts[at.TOP] = 0
    return at.DONE


@helper
def begin(ix: Index, w: Walk, m: int, row: int, floor: float, draws: float, seed: int) -> None:
    """Put the first state on the stack: the whole join, or only `row` of bag 0 if that is not -1.

    It sees the question's first m points. `draws` is the size of the sample, or -1 for none.
    """
    for b in range(len(ix.bags)):
        w.states[0, b] = at.CLOSED
    w.states[0, 0] = ix.bags[0, at.ROOT] if row < 0 else -2 - row
    _copy_box(ix, 0, w.states[0, 0], w.boxes[0])
    for i in range(m):
        w.lists[i] = i
    w.marks[0, at.FIRST], w.marks[0, at.LAST] = 0, m
    w.marks[0, at.CHANGED], w.marks[0, at.SEED] = 0, seed
    w.numbers[0, at.BOUND], w.numbers[0, at.BASE], w.numbers[0, at.DRAWS] = math.inf, 0.0, draws
    w.counts[at.TOP], w.counts[at.KEPT] = 1, 0
    w.totals[at.CUT], w.totals[at.TOTAL] = floor, 0.0


@kernel
def spread_in_rows(
    ix: Index, q: Question, w: Walk, budget: float, progress: Array, rows: Array, coords: Floats
) -> int:
    """Run farthest-first among the results of each row of bag 0. It pauses as `walk` does.

    The chosen results go to `rows`, of the shape (root rows, size, bags) and filled with -1, and to
    `coords`, of the shape (root rows, size, dims). To go on after a pause, `progress` holds the
    root row, how many results it has so far, and whether a search is under way.
    """
    while progress[0] < len(rows):
        row, m = progress[0], progress[1]
        if not progress[2]:
            begin(ix, w, m, row, 0.0 if m else -math.inf, -1.0, 0)
            progress[2] = 1
        status = walk(ix, q, w, budget)
        if status != at.DONE:
            return status
        progress[1], progress[2] = m + 1, 0
        if w.counts[at.KEPT]:
            for b in range(len(ix.bags)):
                rows[row, m, b] = w.rows[0, b]
            for j in range(len(ix.weight)):
                coords[row, m, j] = q.points[m, j] = w.coords[0, j]
        if not w.counts[at.KEPT] or m + 1 == rows.shape[1]:
            progress[0], progress[1] = row + 1, 0
    return at.DONE


@helper
def _expand(ix: Index, q: Question, w: Walk) -> None:
    """Drop the current state, count it, record it as a result, or push its children."""
    now = len(w.states) - 1
    first = w.marks[now, at.FIRST]
    m = w.marks[now, at.LAST] - first
    w.totals[at.WORK] += _STATE_WORK + m * (
        _STATE_POINT_WORK + _STATE_DIMENSION_WORK * len(ix.weight)
    )
    if not _open_children(ix, q, w):
        return
    b = _widest(ix, w)
    dim = ix.bags[b, at.DIM] if b >= 0 else 0
    end = dim + ix.bags[b, at.DIMS] if b >= 0 else 0
    bounds.measure_state(ix, q, w, first, m, dim, end)
    corner = corner_score(q, w.boxes[now], 0, len(ix.weight), 0.0)
    best = bounds.bound(q, w, m, w.numbers[now, at.BASE], corner)[0]
    if best <= w.totals[at.CUT]:
        return
    inside = w.per_point[bounds.FAR, 0] <= w.per_point[bounds.REACH, 0]
    kept, covered = bounds.shorten_list(q, w, first, m, best, dim, end)
    if q.goal == bounds.COUNT:
        mass = 1.0
        for c in range(len(ix.bags)):
            mass *= ix.node_mass[w.states[now, c]] if w.states[now, c] >= 0 else 1.0
        whole = b < 0 or (inside and kept == 1 and len(q.removed) == 0)
        w.totals[at.TOTAL] += mass * whole
        if whole or mass < q.grain:
            return
    if b < 0:
        copies = abs(w.numbers[now, at.DRAWS])
        while copies > 0 and best > w.totals[at.CUT]:
            bounds.record(q, w, best)
            copies -= 1
        return
    w.marks[now, at.FIRST], w.marks[now, at.LAST] = first + m, first + m + kept
    w.numbers[now, at.BASE] += covered
    _branch(ix, q, w, b, kept, corner)


@helper
def _open_children(ix: Index, q: Question, w: Walk) -> bool:
    """Turn nodes that hold one row into that row, and open the groups that the row joins.

    Return False if removals leave the state without a result.
    """
    state, changed = w.states[len(w.states) - 1], w.marks[len(w.states) - 1, at.CHANGED]
    masked = len(q.removed) > 0 or q.chance > 0
    for b in range(changed, ix.bags[changed, at.END]):
        if b > changed:
            above = state[ix.bags[b, at.PARENT]]
            if above >= at.CLOSED:
                continue
            state[b] = ix.bags[b, at.ROOT] + ix.links[ix.bags[b, at.LINK_AT] - 2 - above]
        node = state[b]
        if node >= 0 and ix.nodes[node, at.STOP] - ix.nodes[node, at.START] == 1:
            state[b] = -2 - ix.order[ix.bags[b, at.ROW_AT] + ix.nodes[node, at.START]]
        if masked and ix.bags[b, at.TAGGED] and trees.all_removed(ix, q, b, state[b]):
            return False
    return True


@helper
def _widest(ix: Index, w: Walk) -> int:
    """Return the bag whose node has the longest diagonal, or -1 if every bag is at one row."""
    now, dims = len(w.states) - 1, len(ix.weight)
    chosen, longest = -1, -1.0
    for b in range(len(ix.bags)):
        if w.states[now, b] >= 0:
            diagonal = 0.0
            for j in range(ix.bags[b, at.DIM], ix.bags[b, at.DIM] + ix.bags[b, at.DIMS]):
                diagonal += square(
                    w.boxes[now, dims + j] - w.boxes[now, j], ix.weight[j], ix.cap[j]
                )
            if diagonal > longest:
                chosen, longest = b, diagonal
    return chosen


@helper
def _branch(ix: Index, q: Question, w: Walk, b: int, m: int, corner: float) -> None:
    """Split the current state in bag b, and push the children that might beat the cut.

    A small node splits into its rows, and a larger one in two. With a sample, the state's draws are
    dealt to the children. The most promising child is pushed last, and so is searched first.
    """
    now, dims = len(w.states) - 1, len(ix.weight)
    node, dim, own = w.states[now, b], ix.bags[b, at.DIM], ix.bags[b, at.DIMS]
    children = ix.nodes[node, at.STOP] - ix.nodes[node, at.START]
    if children > at.LEAF_ROWS:
        children = 2
        if not ix.nodes[node, at.LEFT]:
            trees.split(ix, b, node)
    bound, rank, dealt = 2 * dims, 2 * dims + 1, 2 * dims + 2
    draws, mass_left = w.numbers[now, at.DRAWS], ix.node_mass[node]
    w.random[0] = np.uint64(w.marks[now, at.SEED])
    for c in range(children):
        child, entry = _child(ix, b, node, c), w.children[c]
        entry[bound], entry[dealt] = -math.inf, draws
        if draws > 0:
            mass = ix.node_mass[child] if child >= 0 else 1.0
            if child < 0 and ix.bags[b, at.MASS_AT] >= 0:
                mass = ix.mass[ix.bags[b, at.MASS_AT] - 2 - child]
            if c + 1 < children:
                entry[dealt] = binomial(w.random, draws, mass / max(mass, mass_left))
            draws, mass_left = draws - entry[dealt], mass_left - mass
        if entry[dealt] != 0:
            _copy_box(ix, b, child, entry)
            bounds.measure_child(ix, w, entry, entry[own:], m, dim, dim + own)
            extreme = corner_score(q, entry, dim, own, corner)
            entry[bound], entry[rank] = bounds.bound(q, w, m, w.numbers[now, at.BASE], extreme)
    w.totals[at.WORK] += children * (_CHILD_WORK + m * (_CHILD_POINT_WORK + own))
    while True:
        worst = -1
        for c in range(children):
            if w.children[c, bound] > w.totals[at.CUT]:
                worst = c if worst < 0 or w.children[c, rank] <= w.children[worst, rank] else worst
        if worst < 0:
            return
        top, entry = w.counts[at.TOP], w.children[worst]
        w.counts[at.TOP] += 1
        copy_state(w, now, top)
        w.states[top, b], w.marks[top, at.CHANGED] = _child(ix, b, node, worst), b
        w.marks[top, at.SEED] = np.int64(mix(np.uint64(w.marks[now, at.SEED]), worst + 2))
        w.numbers[top, at.BOUND], w.numbers[top, at.DRAWS] = entry[bound], entry[dealt]
        for j in range(own):
            w.boxes[top, dim + j], w.boxes[top, dims + dim + j] = entry[j], entry[own + j]
        entry[bound] = -math.inf


@helper
def _child(ix: Index, b: int, node: int, c: int) -> int:
    """Return child c of a node as an entry of a state: a node if it is split, or else a row."""
    if ix.nodes[node, at.LEFT]:
        return ix.nodes[node, at.LEFT] + c
    return -2 - ix.order[ix.bags[b, at.ROW_AT] + ix.nodes[node, at.START] + c]


@helper
def _copy_box(ix: Index, b: int, state: int, out: Floats) -> None:
    """Write the low and then the high corner of a node or row of bag b to `out`."""
    own = ix.bags[b, at.DIMS]
    if state >= 0:
        for j in range(2 * own):
            out[j] = ix.boxes[ix.nodes[state, at.BOX_AT] + j]
    else:
        for j in range(own):
            cell = j * ix.bags[b, at.SIZE] - 2 - state
            out[j] = ix.x[ix.bags[b, at.X_AT] + cell]
            out[own + j] = ix.x[ix.bags[b, at.HIGH_AT] + cell]


@helper
def corner_score(q: Question, box: Floats, dim: int, dims: int, otherwise: float) -> float:
    """Return the box's best score along the question's axis.

    The box has `dims` dimensions from `dim`. If the axis is not among them, return `otherwise`.
    """
    j = abs(q.axis) - 1 - dim
    if not 0 <= j < dims:
        return otherwise
    return box[dims + j] if q.axis > 0 else -box[j]


@helper
def copy_state(w: Walk, source: int, target: int) -> None:
    """Copy one entry of the stack over another."""
    for i in range(w.states.shape[1]):
        w.states[target, i] = w.states[source, i]
    for i in range(w.boxes.shape[1]):
        w.boxes[target, i] = w.boxes[source, i]
    for i in range(4):
        w.marks[target, i] = w.marks[source, i]
    for i in range(3):
        w.numbers[target, i] = w.numbers[source, i]
