"""The search kernel: depth-first branch and bound over products of k-d tree nodes.

A state has, for each bag, a node, a row, or nothing while its parent is still a node. It stands
for a product of results, and its box is the concatenation of theirs. The widest part is split.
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


@kernel
def begin(ix: Index, w: Walk, m: int, row: int, floor: float, draws: float, seed: int) -> None:
    """Start at the root with the first m points, or if `row` is not -1, at that row of bag 0."""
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
    """Farthest-first points among the results of each row of bag 0. It pauses as `walk` does.

    rows (root rows, size, bags) starts as -1, and coords is (root rows, size, dims). `progress`
    holds the root row, the number of its points, and whether a search is under way.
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
    now = len(w.states) - 1
    first = w.marks[now, at.FIRST]
    m = w.marks[now, at.LAST] - first
    w.totals[at.WORK] += 250 + m * (12 + 2 * len(ix.weight))
    if not _settle(ix, q, w):
        return
    b = _widest(ix, w)
    dim = ix.bags[b, at.DIM] if b >= 0 else 0
    end = dim + ix.bags[b, at.DIMS] if b >= 0 else 0
    bounds.measure_state(ix, q, w, first, m, dim, end)
    corner = corner_score(q, w.boxes[now], 0, len(ix.weight), 0.0)
    best = bounds.bound(q, w, m, w.numbers[now, at.BASE], corner)[0]
    if best <= w.totals[at.CUT]:
        return
    inside = w.sums[bounds.FAR, 0] <= w.sums[bounds.REACH, 0]
    kept, settled = bounds.shorten_list(q, w, first, m, best, dim, end)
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
    w.numbers[now, at.BASE] += settled
    _branch(ix, q, w, b, kept, corner)


@helper
def _settle(ix: Index, q: Question, w: Walk) -> bool:
    """Turn nodes of one row into rows, and open their children. False if no result is left."""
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
    """The bag whose node has the longest diagonal, or -1 if every bag is at a row."""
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
    """Push the children of the current state's node in bag b, the most promising last."""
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
        child, part = _child(ix, b, node, c), w.parts[c]
        part[bound], part[dealt] = -math.inf, draws
        if draws > 0:
            mass = ix.node_mass[child] if child >= 0 else 1.0
            if child < 0 and ix.bags[b, at.MASS_AT] >= 0:
                mass = ix.mass[ix.bags[b, at.MASS_AT] - 2 - child]
            if c + 1 < children:
                part[dealt] = binomial(w.random, draws, mass / max(mass, mass_left))
            draws, mass_left = draws - part[dealt], mass_left - mass
        if part[dealt] != 0:
            _copy_box(ix, b, child, part)
            bounds.measure_part(ix, w, part, part[own:], m, dim, dim + own)
            extreme = corner_score(q, part, dim, own, corner)
            part[bound], part[rank] = bounds.bound(q, w, m, w.numbers[now, at.BASE], extreme)
    w.totals[at.WORK] += children * (60 + m * (4 + own))
    while True:
        worst = -1
        for c in range(children):
            if w.parts[c, bound] > w.totals[at.CUT]:
                worst = c if worst < 0 or w.parts[c, rank] <= w.parts[worst, rank] else worst
        if worst < 0:
            return
        top, part = w.counts[at.TOP], w.parts[worst]
        w.counts[at.TOP] += 1
        copy_state(w, now, top)
        w.states[top, b], w.marks[top, at.CHANGED] = _child(ix, b, node, worst), b
        w.marks[top, at.SEED] = np.int64(mix(np.uint64(w.marks[now, at.SEED]), worst + 2))
        w.numbers[top, at.BOUND], w.numbers[top, at.DRAWS] = part[bound], part[dealt]
        for j in range(own):
            w.boxes[top, dim + j], w.boxes[top, dims + dim + j] = part[j], part[own + j]
        part[bound] = -math.inf


@helper
def _child(ix: Index, b: int, node: int, c: int) -> int:
    if ix.nodes[node, at.LEFT]:
        return ix.nodes[node, at.LEFT] + c
    return -2 - ix.order[ix.bags[b, at.ROW_AT] + ix.nodes[node, at.START] + c]


@helper
def _copy_box(ix: Index, b: int, state: int, out: Floats) -> None:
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
    """The score of the box along the question's axis, if it spans that."""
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
