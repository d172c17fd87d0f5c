"""The arrays that `product_walk` searches: one k-d tree for each bag, and the edges between bags.

Where many-to-many edges are on different keys, a row joins so many others that its box spans nearly
all their values, and trees for key groups prune nothing. These trees ignore the keys and cover only
a bag's own features. The keys are kept beside them, as lists of the rows that have each key.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.index import layout as at
from relclust.index.columns import inverse, places_by_group
from relclust.index.layout import Index
from relclust.index.sums import own_columns

# Columns of `edges`: the two bags, where their rows' keys start in `keys`, where the edge starts in
# `starts` and `members`, and its number of keys. Each edge is there in both directions: first all
# that lead up the tree, deepest first, and then all that lead down.
SOURCE, TARGET, SOURCE_KEYS, TARGET_KEYS, STARTS_AT, MEMBERS_AT, GROUPS = range(7)
NODES, CLOCK = range(2)  # entries of ProductTrees.used: the nodes taken, and a count of semi-joins
_FIRST_NODES = 4096  # the arrays double when they are full


class ProductTrees(NamedTuple):
    """One k-d tree for each bag, and the adjacency lists of the edges."""

    own: Ints  # (bags,) the number of a bag's own features
    edges: Ints  # (2 (bags - 1), 7)
    keys: Array  # int32: each row's key on an edge
    starts: Ints  # from STARTS_AT: where each key's rows of the target start among the members
    members: Array  # int32
    rows: Array  # int32: from a bag's ROW_AT the runs of its tree; after those, a stack of lists
    nodes: Ints  # (capacity, 3) START, STOP, LEFT; node b is the root of bag b
    boxes: Floats  # (capacity, 2 widest) the low corner, and from the middle the high one
    seen: Ints  # by key: the CLOCK of the last semi-join that met it
    used: Ints


def product_trees(ix: Index) -> ProductTrees:
    """Build the adjacency lists, and an unsplit tree for each bag."""
    bags, sizes = ix.bags, ix.bags[:, at.SIZE]
    own = np.array([len(columns) for columns in own_columns(ix)], np.int64)
    keys: list[Array] = []
    starts: list[Array] = []
    members: list[Array] = []
    upward, downward = [], []
    for child in range(1, len(bags)):
        parent = bags[child, at.PARENT]
        groups = ix.nodes[bags[child, at.ROOT] :][: bags[child, at.GROUPS]]
        below = np.repeat(
            np.arange(len(groups), dtype=np.int32), groups[:, at.STOP] - groups[:, at.START]
        )
        places = []
        for column in (below, ix.links[bags[child, at.LINK_AT] :][: sizes[parent]]):
            places.append([sum(map(len, arrays)) for arrays in (keys, starts, members)])
            sorted_places, firsts = places_by_group(column, len(groups))
            keys.append(column)
            starts.append(firsts)
            members.append(inverse(sorted_places))
        upward.append([child, parent, places[0][0], *places[1], len(groups)])
        downward.append([parent, child, places[1][0], *places[0], len(groups)])
    edges = np.array(upward[::-1] + downward, np.int64)
    rows = np.empty(int(sizes.sum() + 2 * sizes[edges[:, TARGET]].sum()), np.int32)
    nodes, boxes = np.zeros((_FIRST_NODES, 3), np.int64), np.zeros((_FIRST_NODES, 2 * own.max()))
    for b, (first, size) in enumerate(bags[:, [at.ROW_AT, at.SIZE]]):
        rows[first : first + size] = np.arange(size, dtype=np.int32)
        nodes[b, at.START], nodes[b, at.STOP] = first, first + size
        root, dims = ix.boxes[bags[b, at.DIM] :], bags[0, at.DIMS]
        boxes[b, : own[b]], boxes[b, own.max() :][: own[b]] = root[: own[b]], root[dims:][: own[b]]
    seen, used = np.zeros(edges[:, GROUPS].max(), np.int64), np.array([len(bags), 0])
    adjacency = np.concatenate(keys), np.concatenate(starts), np.concatenate(members)
    return ProductTrees(own, edges, *adjacency, rows, nodes, boxes, seen, used)
