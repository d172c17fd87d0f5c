"""An upper bound on each result's distance to the nearest of some points, as a sum over bags.

The sampler can draw results in proportion to any sum that has one part from each bag. The squared
distance to one point is such a sum. The distance to the nearest of several points, here called
anchors, is not: two rows can each look ordinary and still join to a result far from every anchor.

So a result is moved to an anchor in steps. First each row moves to the anchor that is nearest in
the features of its own bag. Then, edge by edge up the tree, the two sides move to the one anchor
that is nearest to the pair. By the triangle inequality the steps add up to at least the true
distance. They also stay within a multiple of it that depends only on the number of bags.

A step at an edge depends only on the keys and on the two anchors. Each such combination becomes a
row of a new bag, which is put between the two sides. The new join has the same results as the old
one, and every step is a number on a row of one of its bags.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.arrays import JoinArrays
from relclust.array_oracles.columns import blocks, dense_keys, matches
from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats
from relclust.space.distance import Distance
from relclust.space.products import Products

# The new bags may have this many rows, or twice the join's own. That bounds their memory.
_ADDED_ROWS = 2_000_000


@dataclass(frozen=True)
class Steps:
    """The steps that take each result of `arrays` to an anchor."""

    arrays: JoinArrays
    squares: dict[Bag, Floats]  # the squared length of the step at each row
    edge_steps: int = 0  # how many of those bags stand for an edge
    ends: tuple[Bag, Array] | None = None  # a bag whose rows tell the anchor that is reached


def steps_to(anchors: Floats, arrays: JoinArrays, distance: Distance) -> Steps:
    """The steps to these anchors. Where they would not fit in memory, to the first few of them."""
    while len(anchors) > 1:
        try:
            return _Builder(arrays, distance, anchors).steps()
        except _TooManyRows:
            anchors = anchors[: len(anchors) // 2]
    bags = [bag for bag in arrays.forest.bags if arrays.features_of(bag)]
    return Steps(arrays, {bag: _squares_to(anchors[0], arrays, bag, distance) for bag in bags})


def _squares_to(point: Floats, arrays: JoinArrays, bag: Bag, distance: Distance) -> Floats:
    """Each row's part of the squared distance to one point."""
    part = np.zeros(bag.size)
    for t, rows in bag.rows.items():
        table = arrays.tables[t]
        if table.values:
            own, squares = distance.of(list(table.values)), np.empty(table.size)
            for block in blocks(table.size):
                coords = np.array([values[block] for values in table.values.values()]).T
                squares[block] = own.squares(coords, point[list(table.values)])
            for block in blocks(bag.size):
                part[block] += squares[rows[block] if len(rows) else block]
    return part


class _TooManyRows(Exception):
    """The new bags would outgrow their allowance."""


@dataclass(frozen=True)
class _Side:
    """A subtree whose steps are made. Each row of its top bag has reached one anchor."""

    top: Bag
    anchor_of: Array
    features: list[int]  # of the whole subtree


class _Builder:
    """Builds the new join from the leaves up. The arrays of the old one are shared, not changed."""

    def __init__(self, arrays: JoinArrays, distance: Distance, anchors: Floats) -> None:
        self._old, self._distance, self._anchors = arrays, distance, anchors
        self._forest = Forest([], dict(arrays.forest.groups))
        self._squares: dict[Bag, Floats] = {}
        self._rows_left = max(_ADDED_ROWS, 2 * sum(bag.size for bag in arrays.forest.bags))

    def steps(self) -> Steps:
        old = self._old
        whole = self._subtree(max(old.forest.bags, key=lambda bag: bag.size), None)
        edge_steps = sum(not bag.rows for bag in self._squares)
        arrays = JoinArrays(self._forest, old.tables, old.tags)
        return Steps(arrays, self._squares, edge_steps, (whole.top, whole.anchor_of))

    def _subtree(self, bag: Bag, up: int | None) -> _Side:
        side = self._own_step(bag)
        for edge in sorted(bag.keys.keys() - {up}):
            below = self._subtree(self._old.forest.across(bag, edge), edge)
            side = self._edge_step(side, below, edge)
        return side

    def _own_step(self, bag: Bag) -> _Side:
        places = self._old.features_of(bag)
        features = [j for _, j in places]
        anchor_of, squares = np.zeros(bag.size, np.int32), np.zeros(bag.size)
        for block in blocks(bag.size if features else 0):
            rows = np.arange(block.start, block.stop)
            columns = [bag.column(t, self._old.tables[t].values[j], rows) for t, j in places]
            anchor_of[block], squares[block] = self._nearest(np.array(columns).T, features)
        return self._add(Bag(bag.size, bag.rows, dict(bag.keys)), anchor_of, squares, features)

    def _edge_step(self, upper: _Side, lower: _Side, edge: int) -> _Side:
        """Put a bag between the two sides, with a row for each two kinds of row that join."""
        upper_edge, upper_keys, upper_anchors = self._by_kind(upper)
        lower_edge, lower_keys, lower_anchors = self._by_kind(lower)
        wanted, keys = upper_keys.pop(edge), lower_keys[edge]
        self._rows_left -= np.bincount(keys, minlength=self._forest.groups[edge])[wanted].sum()
        if self._rows_left < 0:
            raise _TooManyRows
        above, below = (rows.astype(np.int32) for rows in matches(wanted, keys))
        links = {e: column[above] for e, column in upper_keys.items()}
        bag = Bag(len(above), {}, links | {upper_edge: above, lower_edge: below})

        firsts, seconds = upper_anchors[above], lower_anchors[below]
        pair_of, samples = _numbered([firsts, seconds])
        features = upper.features + lower.features
        anchor_of, squares = np.zeros(len(samples), np.int32), np.zeros(len(samples))
        for block in blocks(len(samples) if features else 0):
            halves = (
                self._anchors[:, upper.features][firsts[samples[block]]],
                self._anchors[:, lower.features][seconds[samples[block]]],
            )
            anchor_of[block], squares[block] = self._nearest(np.hstack(halves), features)
        return self._add(bag, anchor_of[pair_of], squares[pair_of], features)

    def _by_kind(self, side: _Side) -> tuple[int, dict[int, Array], Array]:
        """Replace the top bag's open edges by one, whose key is the kind of the row.

        Rows are of one kind if they agree in those keys and in their anchor. Returns the new edge,
        and the old keys and the anchor of each kind, in the order of the keys.
        """
        old_edges = [edge for edge in side.top.keys if edge in self._old.forest.groups]
        keys = {edge: side.top.keys.pop(edge) for edge in old_edges}
        edge = max(self._forest.groups) + 1
        side.top.keys[edge], samples = _numbered([*keys.values(), side.anchor_of])
        self._forest.groups[edge] = len(samples)
        return edge, {e: column[samples] for e, column in keys.items()}, side.anchor_of[samples]

    def _nearest(self, coords: Floats, features: list[int]) -> tuple[Array, Floats]:
        return Products(self._distance.of(features), coords).nearest(self._anchors[:, features])

    def _add(self, bag: Bag, anchor_of: Array, squares: Floats, features: list[int]) -> _Side:
        self._forest.bags.append(bag)
        if squares.any():
            self._squares[bag] = squares
        return _Side(bag, anchor_of, features)


def _numbered(columns: list[Array]) -> tuple[Array, Array]:
    """Number the distinct rows of these columns in order. Also gives a row with each number."""
    numbers, count = np.zeros(len(columns[0]), np.int32), 1
    for column in columns:
        codes = numbers.astype(np.int64) * (int(column.max()) + 1) + column
        numbers, _, count = dense_keys(codes, codes[:0])
    samples = np.empty(count - 1, np.int64)
    samples[numbers] = np.arange(len(numbers))
    return numbers, samples
