"""The flat arrays that the kernels work on.

Bags are numbered depth first, and features are ordered likewise, so the features below a bag are
one range of dimensions. A bag's rows are sorted by the key shared with its parent, and each such
group has a k-d tree whose nodes are split when a search first needs them. How a node splits
depends on its rows alone, so earlier searches never change an answer.
"""

from __future__ import annotations

from typing import NamedTuple

from relclust.base.arrays import Array, Floats, Ints

# Columns of Index.bags. A row's box is DIMS columns of x from X_AT, and as many from HIGH_AT.
X_AT, HIGH_AT, SIZE, DIM, DIMS, ROW_AT, MASS_AT, LINK_AT = range(8)
ROOT, GROUPS, PARENT, END, TAGGED = range(8, 13)
# Columns of Index.nodes. The right child follows the left one, and LEFT is 0 before the split.
START, STOP, LEFT, BOX_AT = range(4)
LEAF_ROWS = 8  # so few rows are cheaper to try one by one than to split again
REMOVAL_SLOTS = 4093  # a prime, so that keys spread evenly, and small enough to stay in cache


class Index(NamedTuple):
    """The rows of every bag, and the k-d trees over them."""

    bags: Ints  # (bags, 13)
    weight: Floats  # (dims,) multiplies differences
    cap: Floats  # (dims,) the most that a scaled difference counts for
    x: Floats  # the columns of every bag; a leaf bag's rows are points, and HIGH_AT is X_AT
    mass: Floats  # results below each row of an inner bag, from MASS_AT; -1 for a leaf bag
    links: Array  # int32, from a bag's LINK_AT: the group that each row of its parent joins
    order: Array  # int32, from ROW_AT: each node holds a run of these rows
    nodes: Ints  # (capacity, 4); from a bag's ROOT, one for each of its groups
    node_mass: Floats  # (capacity,)
    boxes: Floats  # from a node's BOX_AT: DIMS low corners, then DIMS high corners
    used: Ints  # how much of nodes and of boxes is taken
    tags: Ints  # the keys of removable sets, by row
    tag_at: Ints  # (sources, 2): the bag, and where its tags start


# Columns of Walk.marks and Walk.numbers, and entries of Walk.counts and Walk.totals.
FIRST, LAST, CHANGED, SEED = range(4)
BOUND, BASE, DRAWS = range(3)
TOP, KEPT = range(2)
CUT, TOTAL, WORK = range(3)
CLOSED = -1  # a bag whose parent is not yet one row; row r is -2 - r; a node is itself
DONE, PAUSED, FULL, PRODUCT_FULL = range(4)


class Question(NamedTuple):
    """A search, in the form that the kernels take."""

    goal: int
    points: Floats  # (m, dims)
    weight: Floats  # (m,); for a best center, added to the squared distance
    reach: Floats  # (m,) squared
    wanted: float
    climb: bool
    slack: float
    axis: int
    grain: float
    removed: Ints  # sorted
    maybe_removed: Array  # bool, at key % REMOVAL_SLOTS: false if the key is not in `removed`
    chance: float
    removal_seed: int


class Walk(NamedTuple):
    """A depth-first search that can be paused. Its last stack entry holds the current state."""

    states: Ints  # (stack, bags)
    boxes: Floats  # (stack, 2 dims)
    marks: Ints  # (stack, 4)
    numbers: Floats  # (stack, 3)
    lists: Array  # int32: for each state, the points that can still matter in its box
    counts: Ints
    totals: Floats
    scores: Floats  # (n,) a heap, least first
    slots: Ints  # (n,) where each entry of the heap is stored
    rows: Array  # (n, bags) int32
    coords: Floats  # (n, dims)
    sums: Floats  # (6, m) scratch: near, far, both outside the split bag, weight, reach
    across: Floats  # (dims, m) scratch: the listed points, transposed
    parts: Floats  # (LEAF_ROWS, 2 dims + 3) scratch: each child's box, bound, rank and draws
    random: Array  # (1,) uint64
