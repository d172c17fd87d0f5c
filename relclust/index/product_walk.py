"""Search by boxes on `ProductTrees`, where the keys are checked as late as possible.

A state has a run of rows in each bag, and stands for the results among all their combinations. Its
box ignores the keys, which costs nearly nothing and loses little where most combinations join. A
semi-join drops the rows of one run that match no row of a neighbouring run. It is run once it is
cheap, or once the search has spent more on the state's sibling than the semi-join would cost.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.compiling import helper, kernel
from relclust.index import bounds, trees
from relclust.index import layout as at
from relclust.index import product_trees as on
from relclust.index.layout import Index, Question, Walk
from relclust.index.product_trees import ProductTrees
from relclust.index.walk import copy_state, corner_score
from relclust.space.distance import square

# A state is three numbers for each bag: its node (or LISTED), and where its run starts and stops.
# Then comes a flag for each edge whose source has changed since its last semi-join.
LISTED = -1  # the run is a list of rows that a semi-join left, and no node of a tree
FREE = at.SEED  # in Walk.marks: where the stack of lists ends
PUSHED = at.DRAWS  # in Walk.numbers: the work done when the state was pushed
_CHEAP = 512  # rows in a semi-join that is always run
_SEMI_JOIN_SHARE = 1 / 4  # of the work since a state was pushed, which a semi-join on it may take
_LONG_LIST, _LITTLE_GAIN = 4 * _CHEAP, 1 / 8  # rows, and a share of the node's rows
_TINY = 1e-300  # stands in for a squared width that is positive but rounds to 0
# Work, in about nanoseconds. Each dimension of a point or of a row adds 1.
_SEMI_JOIN_WORK, _ROW_WORK = 20, 3.0  # for a semi-join: once, and a row
_STATE_WORK, _BAG_WORK, _POINT_WORK = 200, 10, 10  # to bound a state: once, a bag, and a point
_SPLIT_ROW_WORK = 2  # to split a list, for a row


def state_width(product: ProductTrees) -> int:
    """Return how many numbers a state has: three for each bag, and a flag for each edge."""
    return 3 * len(product.own) + len(product.edges)


def begin_on_product(product: ProductTrees, w: Walk) -> None:
    """Turn the first state, as `walk.begin` made it, into the one with all rows of every bag."""
    bags = len(product.own)
    runs = product.nodes[:bags, [at.START, at.STOP]]
    w.states[0] = np.concatenate([np.arange(bags), *runs.T, np.ones(len(product.edges), np.int64)])
    w.marks[0, FREE], w.numbers[0, PUSHED] = runs.max(), 0.0


@kernel
def walk_product(ix: Index, product: ProductTrees, q: Question, w: Walk, budget: float) -> int:
    """Search and return as `walk.walk` does. It cannot count, or search a sample."""
    now, bags = len(w.states) - 1, len(product.own)
    while w.counts[at.TOP] > 0:
        top = w.counts[at.TOP] - 1
        if w.numbers[top, at.BOUND] <= w.totals[at.CUT]:
            w.counts[at.TOP] = top
            continue
        if w.totals[at.WORK] >= budget:
            return at.PAUSED
        needed = w.marks[top, FREE]
        for e in range(len(product.edges)):
            target = product.edges[e, on.TARGET]
            needed += w.states[top, 2 * bags + target] - w.states[top, bags + target]
        if needed > len(product.rows) or product.used[on.NODES] + 2 > len(product.nodes):
            return at.PRODUCT_FULL
        if top + at.LEAF_ROWS > now or w.marks[top, at.LAST] + len(q.points) > len(w.lists):
            return at.FULL
        w.counts[at.TOP] = top
        copy_state(w, top, now)
        if _reduce(ix, product, q, w, top):
            _expand(ix, product, q, w)
    return at.DONE


@helper
def _reduce(ix: Index, product: ProductTrees, q: Question, w: Walk, before: int) -> bool:
    """Run the semi-joins that pay, and shrink the current state's box to the rows that are left.

    Return False if no result is left. Row `before` of the stack has the state as it was.
    """
    now, bags, dims = len(w.states) - 1, len(product.own), len(ix.weight)
    state, box, flags = w.states[now], w.boxes[now], w.states[now, 3 * bags :]
    is_point = True
    for j in range(dims):
        is_point = is_point and box[j] == box[dims + j]
    spent = math.inf if is_point else w.totals[at.WORK] - w.numbers[now, PUSHED]
    earned = _SEMI_JOIN_SHARE * spent / _ROW_WORK
    for e in range(len(product.edges)):
        if flags[e] and not _semi_join(ix, product, q, w, e, earned):
            return False
    for b in range(bags):
        start, stop = state[bags + b], state[2 * bags + b]
        had = w.states[before, 2 * bags + b] - w.states[before, bags + b]
        if stop - start == had:
            continue
        if (
            w.states[before, b] != LISTED
            and stop - start > max(_LONG_LIST, _LITTLE_GAIN * had)
            and not is_point
        ):
            # Go back to the node: its splits are kept, and a list costs a pass for each split.
            for field in range(3):
                state[field * bags + b] = w.states[before, field * bags + b]
            for e in range(len(product.edges)):
                flags[e] |= product.edges[e, on.TARGET] == b
        else:
            dim = ix.bags[b, at.DIM]
            _measure(ix, product, b, start, stop, box[dim:], box[dims + dim :])
            w.totals[at.WORK] += (stop - start) * product.own[b]
    return True


@helper
def _semi_join(
    ix: Index, product: ProductTrees, q: Question, w: Walk, e: int, earned: float
) -> bool:
    """Along edge e, keep only the target's rows that share a key with a row of the source.

    It does nothing if it is not cheap and would read more than `earned` rows. Return False if it
    finds that no row is left.
    """
    now, bags, dims, edge = len(w.states) - 1, len(product.own), len(ix.weight), product.edges[e]
    state, source, target = w.states[now], edge[on.SOURCE], edge[on.TARGET]
    sources = product.rows[state[bags + source] : state[2 * bags + source]]
    targets = product.rows[state[bags + target] : state[2 * bags + target]]
    allowed = max(earned, _CHEAP if len(sources) <= 2 * edge[on.GROUPS] else 0)
    if len(sources) > allowed or (state[target] == LISTED and len(targets) > allowed):
        return True
    keys, starts = product.keys[edge[on.SOURCE_KEYS] :], product.starts[edge[on.STARTS_AT] :]
    masked = (len(q.removed) > 0 or q.chance > 0) and ix.bags[source, at.TAGGED] != 0
    product.used[on.CLOCK] += 2
    clock, adjacent = product.used[on.CLOCK], 0
    for row in sources:
        key = np.uint32(keys[np.uint32(row)])
        if product.seen[key] != clock and not (masked and trees.is_removed(ix, q, source, row)):
            adjacent += starts[key + 1] - starts[key]
            product.seen[key] = clock
    by_key = state[target] != LISTED and 2 * adjacent < len(targets)
    w.totals[at.WORK] += _SEMI_JOIN_WORK + _ROW_WORK * len(sources)
    if adjacent == 0 or (adjacent if by_key else len(targets)) > allowed:
        return adjacent > 0
    kept, out = 0, product.rows[w.marks[now, FREE] :]
    if by_key:  # look up the rows of each key, and keep those in the node, that is, in its box
        members, size = product.members[edge[on.MEMBERS_AT] :], ix.bags[target, at.SIZE]
        for row in sources:
            key = keys[row]
            if product.seen[key] == clock:
                product.seen[key] += 1
                for member in members[starts[key] : starts[key + 1]]:
                    out[kept] = member
                    kept += 1
        for j in range(product.own[target]):
            values, dim = ix.x[ix.bags[target, at.X_AT] + j * size :], ix.bags[target, at.DIM] + j
            low, high, inside = w.boxes[now, dim], w.boxes[now, dims + dim], 0
            for row in out[:kept]:
                out[inside] = row
                inside += (values[np.uint32(row)] >= low) & (values[np.uint32(row)] <= high)
            kept = inside
    else:
        keys = product.keys[edge[on.TARGET_KEYS] :]
        for row in targets:
            out[kept] = row
            kept += product.seen[np.uint32(keys[np.uint32(row)])] == clock
    w.totals[at.WORK] += _ROW_WORK * (2 * adjacent if by_key else len(targets))
    state[3 * bags + e] = 0
    if kept < len(targets):
        state[target], state[bags + target] = LISTED, w.marks[now, FREE]
        state[2 * bags + target] = w.marks[now, FREE] = w.marks[now, FREE] + kept
        for other in range(len(product.edges)):
            if (
                product.edges[other, on.SOURCE] == target
                and product.edges[other, on.TARGET] != source
            ):
                state[3 * bags + other] = 1
    return kept > 0


@helper
def _expand(ix: Index, product: ProductTrees, q: Question, w: Walk) -> None:
    """Drop the current state, record it as a result, or split its widest run."""
    now, bags, dims = len(w.states) - 1, len(product.own), len(ix.weight)
    state, box, first = w.states[now], w.boxes[now], w.marks[now, at.FIRST]
    m = w.marks[now, at.LAST] - first
    b, longest, pending = -1, -1.0, False
    for c in range(bags):
        diagonal = 0.0
        for j in range(ix.bags[c, at.DIM], ix.bags[c, at.DIM] + product.own[c]):
            diagonal += max(
                square(box[dims + j] - box[j], ix.weight[j], ix.cap[j]),
                _TINY * (box[dims + j] > box[j]),
            )
        if diagonal > longest and state[2 * bags + c] - state[bags + c] > 1:
            b, longest = c, diagonal
    for e in range(len(product.edges)):
        pending = pending or state[3 * bags + e] != 0
    dim, own = (ix.bags[b, at.DIM], product.own[b]) if b >= 0 else (0, 0)
    w.totals[at.WORK] += _STATE_WORK + _BAG_WORK * bags + m * (_POINT_WORK + dims + own)
    bounds.measure_state(ix, q, w, first, m, dim, dim + own)
    corner = corner_score(q, box, 0, dims, 0.0)
    best = bounds.bound(q, w, m, w.numbers[now, at.BASE], corner)[0]
    if best <= w.totals[at.CUT]:
        return
    if longest <= 0 and pending:  # it has just shrunk to a point, and comes back to be joined
        copy_state(w, now, w.counts[at.TOP])
        w.counts[at.TOP] += 1
    elif b < 0:
        for c in range(bags):
            state[c] = -2 - product.rows[state[bags + c]]
        bounds.record(q, w, best)
    else:
        kept, covered = bounds.shorten_list(q, w, first, m, best, dim, dim + own)
        w.marks[now, at.FIRST], w.marks[now, at.LAST] = first + m, first + m + kept
        w.numbers[now, at.BASE] += covered
        _branch(ix, product, q, w, b, kept, corner, longest > 0)


@helper
def _branch(
    ix: Index,
    product: ProductTrees,
    q: Question,
    w: Walk,
    b: int,
    m: int,
    corner: float,
    is_wide: bool,
) -> None:
    """Split the run of bag b in two, and push the halves that might beat the cut, best last.

    `is_wide` is False if the state's box is a point, and only rows that tie are left to tell apart.
    """
    now, bags, dims = len(w.states) - 1, len(product.own), len(ix.weight)
    state, dim, own = w.states[now], ix.bags[b, at.DIM], product.own[b]
    node, start, stop = state[b] if is_wide else LISTED, state[bags + b], state[2 * bags + b]
    high_at = product.boxes.shape[1] // 2
    left = product.nodes[node, at.LEFT] if node != LISTED else 0
    split_at = (
        product.nodes[left, at.STOP]
        if left
        else start + _partition(ix, product, w.boxes[now], b, start, stop)
    )
    if node == LISTED:
        w.totals[at.WORK] += (stop - start) * (_SPLIT_ROW_WORK + own)
    elif not left:
        product.nodes[node, at.LEFT] = product.used[on.NODES]
        product.used[on.NODES] += 2
    bound, rank = 2 * dims, 2 * dims + 1
    for side in range(2):
        entry, first, last = (
            w.children[side],
            split_at if side else start,
            stop if side else split_at,
        )
        if not left:
            _measure(ix, product, b, first, last, entry, entry[own:])
        if node != LISTED:
            child = product.nodes[node, at.LEFT] + side
            if not left:
                product.nodes[child, at.START], product.nodes[child, at.STOP] = first, last
                product.nodes[child, at.LEFT] = 0
                for j in range(own):
                    product.boxes[child, j] = entry[j]
                    product.boxes[child, high_at + j] = entry[own + j]
            for j in range(own):
                entry[j] = product.boxes[child, j]
                entry[own + j] = product.boxes[child, high_at + j]
        bounds.measure_child(ix, w, entry, entry[own:], m, dim, dim + own)
        extreme = corner_score(q, entry, dim, own, corner)
        entry[bound], entry[rank] = bounds.bound(q, w, m, w.numbers[now, at.BASE], extreme)
    for e in range(len(product.edges)):
        state[3 * bags + e] |= product.edges[e, on.SOURCE] == b
    w.numbers[now, PUSHED] = w.totals[at.WORK]
    for turn in range(2):
        side = turn ^ (w.children[0, rank] >= w.children[1, rank])
        top, entry = w.counts[at.TOP], w.children[side]
        if entry[bound] > w.totals[at.CUT]:
            w.counts[at.TOP] += 1
            copy_state(w, now, top)
            w.states[top, b] = LISTED if node == LISTED else product.nodes[node, at.LEFT] + side
            w.states[top, (2 - side) * bags + b], w.numbers[top, at.BOUND] = split_at, entry[bound]
            for j in range(own):
                w.boxes[top, dim + j], w.boxes[top, dims + dim + j] = entry[j], entry[own + j]


@helper
def _partition(ix: Index, product: ProductTrees, box: Floats, b: int, start: int, stop: int) -> int:
    """Reorder a run so that its lower half comes first, and return the size of that half.

    It is split in the middle of its widest feature, or by row number if all its rows are equal.
    """
    dims, rows, size = len(ix.weight), product.rows[start:stop], ix.bags[b, at.SIZE]
    widest, column, middle = -1.0, -1, 0.0
    for j in range(product.own[b]):
        dim = ix.bags[b, at.DIM] + j
        low, high = box[dim], box[dims + dim]
        width = min((high - low) * ix.weight[dim], ix.cap[dim])
        if high > low and width > widest:
            widest, column, middle = width, j, low + (high - low) / 2
            middle = middle if middle < high else low
    if column < 0:
        least, most = size, 0
        for row in rows:
            least, most = min(least, row), max(most, row)
        middle = (least + most) / 2
    values, split_at = ix.x[ix.bags[b, at.X_AT] + max(0, column) * size :], 0
    for i in range(len(rows)):
        row = rows[i]
        rows[i] = rows[split_at]
        rows[split_at] = row
        split_at += (row if column < 0 else values[np.uint32(row)]) <= middle
    return split_at


@helper
def _measure(
    ix: Index, product: ProductTrees, b: int, start: int, stop: int, low: Floats, high: Floats
) -> None:
    """Write the corners of the box around this run of bag b to `low` and `high`."""
    for j in range(product.own[b]):
        values = ix.x[ix.bags[b, at.X_AT] + j * ix.bags[b, at.SIZE] :]
        low[j], high[j] = trees.extent(values, values, product.rows[start:stop])
