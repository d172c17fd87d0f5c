"""Find the greatest sum over the results of a join, where each row adds a value of its own.

A squared distance is such a sum, with one part from each bag. One pass from the leaves up gives the
greatest sum below each key group. Unlike the corner of a box, that is the sum of a real result.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relclust.base.arrays import Array, Bools, Floats, Ints
from relclust.base.compiling import helper, kernel
from relclust.index import layout as at
from relclust.index.layout import Index


class Groups(NamedTuple):
    """The shape of a join without its features: the key groups, and which group each row joins.

    Rows and groups are numbered through all bags, and parents come before their children.
    """

    parents: Ints  # (bags,)
    group_at: Ints  # (bags + 1,) each bag's first group; the root has one
    starts: Ints  # (groups + 1,) each group's first row
    link_at: Ints  # (bags,) links[link_at[b] + row] is the group of b that its parent's row joins
    links: Array  # uint32

    @property
    def row_at(self) -> Ints:
        """Each bag's first row, and the number of all rows."""
        return self.starts[self.group_at]

    def joined(self, b: int) -> Array:
        """Return the group of bag b that each row of its parent joins."""
        first, last = self.row_at[self.parents[b] : self.parents[b] + 2] + self.link_at[b]
        return self.links[first:last]


def groups_of(ix: Index) -> Groups:
    """Return the groups of an index. Row r of bag b gets the number ROW_AT + r."""
    bags = ix.bags
    group_at = np.append(0, np.cumsum(bags[:, at.GROUPS]))
    starts = [ix.nodes[bag[at.ROOT] :][: bag[at.GROUPS], at.START] + bag[at.ROW_AT] for bag in bags]
    links = [
        ix.links[bags[b, at.LINK_AT] :][: bags[bags[b, at.PARENT], at.SIZE]] + group_at[b]
        for b in range(1, len(bags))
    ]
    starts.append(bags[:, at.SIZE].sum(keepdims=True))
    return _linked(bags[:, at.PARENT].copy(), group_at, np.concatenate(starts), links)


def one_group(rows: int) -> Groups:
    """Return the groups of a single table, in which each row is a result."""
    return _linked(np.array([-1]), np.array([0, 1]), np.array([0, rows]), [])


def with_rows(groups: Groups, rows: Ints) -> Groups:
    """Keep only these rows, which must ascend. Groups keep their numbers, and may become empty."""
    starts = np.searchsorted(rows, groups.starts)
    row_at = starts[groups.group_at]
    links = [
        groups.links[groups.link_at[b] + rows[row_at[parent] : row_at[parent + 1]]]
        for b, parent in enumerate(groups.parents)
        if b
    ]
    return _linked(groups.parents, groups.group_at, starts, links)


def _linked(parents: Ints, group_at: Ints, starts: Ints, links: list[Array]) -> Groups:
    link_at = np.zeros(len(parents), np.int64)
    link_at[1:] = np.cumsum([0, *map(len, links)])[:-1] - starts[group_at[parents[1:]]]
    flat = np.concatenate([np.empty(0, np.uint32), *links], dtype=np.uint32, casting="unsafe")
    return Groups(parents, group_at, starts, link_at, flat)


def own_columns(ix: Index) -> list[Floats]:
    """Return each bag's own features, without its children's, as a view of (features, rows)."""
    own = ix.bags[:, at.DIMS].copy()
    np.subtract.at(own, ix.bags[1:, at.PARENT], ix.bags[1:, at.DIMS])
    return [
        ix.x[first:][: width * size].reshape(width, size)
        for width, (first, size) in zip(own, ix.bags[:, [at.X_AT, at.SIZE]], strict=True)
    ]


def coordinates(ix: Index, rows: Array) -> Floats:
    """Return the coordinates, by dimension, of the results that have these rows in each bag."""
    return np.hstack([columns[:, rows[:, b]].T for b, columns in enumerate(own_columns(ix))])


def kept_rows(groups: Groups, is_kept: Bools) -> Ints:
    """Return the numbers of the kept rows that still join a kept row in every bag below them."""
    is_kept, row_at = is_kept.copy(), groups.row_at
    for b in reversed(range(1, len(groups.parents))):
        before = np.append(0, np.cumsum(is_kept[row_at[b] : row_at[b + 1]]))
        starts = groups.starts[groups.group_at[b] : groups.group_at[b + 1] + 1] - row_at[b]
        has_rows, parent = np.diff(before[starts]) > 0, groups.parents[b]
        joined = groups.joined(b) - groups.group_at[b]
        is_kept[row_at[parent] : row_at[parent + 1]] &= has_rows[joined]
    return np.flatnonzero(is_kept)


@kernel
def greatest_sums(groups: Groups, values: Floats, sign: float, below: Floats, out: Floats) -> None:
    """Write the greatest sum of sign * values from each row down to `below`.

    `out` gets the greatest of each group, so out[0] is the greatest over the whole join.
    """
    for b in range(len(groups.parents) - 1, -1, -1):
        first, last = groups.starts[groups.group_at[b]], groups.starts[groups.group_at[b + 1]]
        sum_rows(groups, b, first, values[first:last], sign, out, below[first:last])
        for group in range(groups.group_at[b], groups.group_at[b + 1]):
            out[group] = greatest(below[groups.starts[group] : groups.starts[group + 1]])


@helper
def sum_rows(
    groups: Groups, b: int, first: int, values: Floats, sign: float, best: Floats, out: Floats
) -> None:
    """For rows of bag b from `first`, write sign * value plus the `best` of the groups joined."""
    for i in range(len(values)):
        out[i] = sign * values[i]
    for child in range(b + 1, len(groups.parents)):
        if groups.parents[child] == b:
            links = groups.links[groups.link_at[child] + first :]
            for i in range(len(values)):
                out[i] += best[links[i]]


@helper
def greatest(values: Floats) -> float:
    """Return the greatest value. Four separate maxima let the processor work on four at once."""
    a = b = c = d = -math.inf
    for i in range(len(values) // 4):
        a, b = max(a, values[4 * i]), max(b, values[4 * i + 1])
        c, d = max(c, values[4 * i + 2]), max(d, values[4 * i + 3])
    for value in values[len(values) // 4 * 4 :]:
        a = max(a, value)
    return max(max(a, b), max(c, d))
