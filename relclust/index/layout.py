"""The flat arrays that the kernels work on, and the names of their columns.

Kernels cannot allocate or follow Python objects, so the join, the search and its progress are each
a tuple of arrays. Other modules import this one as `at`, so `bags[b, at.SIZE]` is bag b's size.

Bags are numbered depth first, and a dimension is a feature in that same order. So the features of a
bag and all bags below it are one range of dimensions. A bag's rows are sorted into groups by the
key that they share with its parent. Each group has a k-d tree, whose nodes are split when a search
first needs them. A split depends only on the node's rows, so earlier searches change no answer.
"""

from __future__ import annotations

from typing import NamedTuple

from relclust.base.arrays import Array, Floats, Ints

# Columns of Index.bags. Each row of a bag has a box, which holds all the results below that row.
X_AT, HIGH_AT = 0, 1  # where the low and the high corners start in Index.x, as (DIMS, SIZE)
SIZE = 2  # the number of rows
DIM, DIMS = 3, 4  # the bag's first dimension, and how many it has with all the bags below it
ROW_AT, MASS_AT, LINK_AT = 5, 6, 7  # where it starts in Index.order, Index.mass and Index.links
ROOT, GROUPS = 8, 9  # the root node of its first group, and the number of groups
PARENT, END = 10, 11  # the bag above it, and one past the last bag below it
TAGGED = 12  # 1 if its rows belong to removable sets
# Columns of Index.nodes. A node holds the rows from START to STOP in its bag's part of Index.order.
# LEFT is its first child, or 0 before it is split. The second child is the next node.
START, STOP, LEFT, BOX_AT = range(4)
LEAF_ROWS = 8  # so few rows are cheaper to try one by one than to split again
REMOVAL_SLOTS = 4093  # a prime, so that keys spread evenly, and small enough to stay in cache


class Index(NamedTuple):
    """The rows of every bag, and the k-d trees over them."""

    bags: Ints  # (bags, 13)
    weight: Floats  # (dims,) multiplies differences
    cap: Floats  # (dims,) the most that a scaled difference counts for
    x: Floats  # the columns of every bag; a leaf bag's rows are points, and HIGH_AT is X_AT
    mass: Floats  # the number of results below each row; a leaf bag has none, and MASS_AT -1
    links: Array  # int32, from a bag's LINK_AT: the group that each row of its parent joins
    order: Array  # int32, from ROW_AT: each node holds a run of these rows
    nodes: Ints  # (capacity, 4); from a bag's ROOT, one for each of its groups
    node_mass: Floats  # (capacity,) the number of results below each node
    boxes: Floats  # from a node's BOX_AT: DIMS low corners, then DIMS high corners
    used: Ints  # how much of nodes and of boxes is taken
    tags: Ints  # the keys of removable sets, by row
    tag_at: Ints  # (sources, 2): the bag, and where its tags start


# Columns of Walk.marks: where a state's points start and end in Walk.lists, the bag that was split
# to make the state, and the seed from which it deals out its draws.
FIRST, LAST, CHANGED, SEED = range(4)
# Columns of Walk.numbers: the best score that a state might hold, the weight of the points that
# reach all of it, and how many draws of the sample fell in it (-1 without a sample).
BOUND, BASE, DRAWS = range(3)
TOP, KEPT = range(2)  # entries of Walk.counts: the states on the stack, and the results in the heap
CUT, TOTAL, WORK = range(3)  # entries of Walk.totals: the score to beat, the count, and the work
# An entry of Walk.states is a node's number, or -2 - r for the single row r, or CLOSED.
CLOSED = -1  # the bag's parent is not yet one row, so it is not known which group joins
DONE, PAUSED, FULL, PRODUCT_FULL = range(4)  # why a kernel returned; FULL asks for larger arrays


class Question(NamedTuple):
    """A search, in the form that the kernels take."""

    goal: int  # one of those in `bounds`
    points: Floats  # (m, dims)
    weight: Floats  # (m,) of each point; among members, above 0 if the point wins ties
    reach: Floats  # (m,) squared
    wanted: float  # Search.n
    climb: bool  # this and the next three are as in `space.oracle`
    slack: float
    axis: int
    grain: float
    removed: Ints  # the sorted keys of the removed sets
    maybe_removed: Array  # bool, at key % REMOVAL_SLOTS: false if the key is not in `removed`
    chance: float
    removal_seed: int


class Walk(NamedTuple):
    """A search by boxes that is under way: a stack of the states that are still to be searched.

    The last row of the first four arrays is not part of the stack. It holds the current state.
    """

    states: Ints  # (stack, bags)
    boxes: Floats  # (stack, 2 dims)
    marks: Ints  # (stack, 4)
    numbers: Floats  # (stack, 3)
    lists: Array  # int32: for each state, the points that can still matter in its box
    counts: Ints
    totals: Floats
    scores: Floats  # (n,) the best scores so far, as a heap with the least on top
    slots: Ints  # (n,) for each entry of the heap, its place in `rows` and `coords`
    rows: Array  # (n, bags) int32
    coords: Floats  # (n, dims)
    per_point: Floats  # (6, m) scratch: the rows are named in `bounds`
    across: Floats  # (dims, m) scratch: the listed points, transposed
    children: Floats  # (LEAF_ROWS, 2 dims + 3) scratch: each child's box, bound, rank and draws
    random: Array  # (1,) uint64: the state of the random generator
