"""A complete k-d tree in heap order.

It describes a ball or a box by its canonical nodes: the few highest nodes that lie inside it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.arrays.spaces import Euclidean

_QUERIES_AT_ONCE = 2048  # bounds the memory for pairs of a query and a node
Test = Callable[[Ints, Floats, Floats], tuple[Bools, Bools]]  # -> inside, touching


class KdTree:
    """Node 1 is the root, node i has the children 2i and 2i + 1, and each leaf is one point."""

    def __init__(self, space: Euclidean, in_turn: bool = False) -> None:
        """Cut the widest dimension, which suits balls, or each `in_turn`, which suits boxes."""
        self.coords, self.distance = np.ascontiguousarray(space.coords), space.distance
        n = len(space)
        self.size = size = 1 << (n - 1).bit_length()
        order = np.arange(size)  # positions past n repeat points, and hold none
        columns = np.ascontiguousarray(self.coords[order % n].T)
        for level in range(size.bit_length() - 1):
            rows = columns.reshape(len(columns), 1 << level, -1)
            widest = self.distance.gaps(np.ptp(rows, axis=2).T).argmax(axis=1)
            widest = np.full_like(widest, level % len(columns)) if in_turn else widest
            moves = np.argpartition(rows[widest, np.arange(1 << level)], rows.shape[2] // 2, axis=1)
            moves = (moves + np.arange(0, size, rows.shape[2])[:, None]).ravel()
            order, columns = order[moves], np.take(columns, moves, axis=1)
        self.point_at = np.where(order < n, order, -1)
        self.leaf_of = size + np.argsort(order)[:n]
        self.low, self.high = (self._fold(columns.T, pick) for pick in (np.minimum, np.maximum))

    def sums_up(self, values: Floats) -> Floats:
        """For each node, the sum of a value per point."""
        leaves = np.zeros(self.size)
        leaves[self.leaf_of - self.size] = values
        return self._fold(leaves, np.add)

    def sums_down(self, values: Floats) -> Floats:
        """For each point, the sum of a value per node along its path. Overwrites `values`."""
        for level in range(self.size.bit_length() - 1):
            for side in range(2):
                values[(2 << level) + side : 4 << level : 2] += values[1 << level : 2 << level]
        return values[self.leaf_of]

    def balls(self, points: Ints, radius: float, outer: float) -> Any:
        """A sparse matrix of nodes that hold all within `radius` and none beyond `outer`."""

        def test(queries: Ints, low: Floats, high: Floats) -> tuple[Bools, Bools]:
            centers = self.coords[points[queries]]
            below, above = low - centers, centers - high
            near, far = np.maximum(np.maximum(below, above), 0), np.minimum(below, above)
            near, far = (np.sqrt((self.distance.gaps(d) ** 2).sum(axis=1)) for d in (near, far))
            return far <= outer, near <= radius

        return self._canonical(len(points), test)

    def boxes(self, corners: Floats) -> Any:
        """A sparse matrix of nodes that hold exactly the points in each closed box."""

        def test(queries: Ints, low: Floats, high: Floats) -> tuple[Bools, Bools]:
            least, most = corners[queries, 0], corners[queries, 1]
            inside = ((low >= least) & (high <= most)).all(axis=1)
            return inside, ((high >= least) & (low <= most)).all(axis=1)

        return self._canonical(len(corners), test)

    def members(self, canonical: Any) -> tuple[Ints, Ints]:
        """Every pair of a row of the matrix and a point under its nodes."""
        rows, nodes = canonical.nonzero()
        widths = self.size >> (np.frexp(nodes)[1].astype(np.int64) - 1)
        starts = nodes * widths - self.size - (np.cumsum(widths) - widths)
        points = self.point_at[np.repeat(starts, widths) + np.arange(widths.sum())]
        return np.repeat(rows, widths)[points >= 0].astype(np.int64), points[points >= 0]

    def matrix(self, rows: Ints, nodes: Ints, count: int) -> Any:
        """A sparse matrix of `count` rows by all nodes, with a 1 at each of these pairs."""
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(rows)), (rows, nodes)), shape=(count, 2 * self.size))

    def _canonical(self, count: int, test: Test) -> Any:
        """Walk down for all queries at once, and collect the highest nodes inside each."""
        found = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        for start in range(0, count, _QUERIES_AT_ONCE):
            queries = np.arange(start, min(count, start + _QUERIES_AT_ONCE))
            nodes = np.ones(len(queries), np.int64)
            while len(queries):
                inside, touching = test(queries, self.low[nodes], self.high[nodes])
                found.append((queries[inside & touching], nodes[inside & touching]))
                deeper = touching & ~inside & (nodes < self.size)
                queries = np.repeat(queries[deeper], 2)
                nodes = np.column_stack([2 * nodes[deeper], 2 * nodes[deeper] + 1]).ravel()
        rows, columns = (np.concatenate(part) for part in zip(*found, strict=True))
        return self.matrix(rows, columns, count)

    def _fold(self, leaves: Floats, combine: Any) -> Floats:
        """A value for every node, by combining its two children's, from the leaves up."""
        nodes = np.zeros((2 * self.size, *leaves.shape[1:]))
        nodes[self.size :] = leaves
        for level in reversed(range(self.size.bit_length() - 1)):
            children = nodes[2 << level : 4 << level]
            combine(children[::2], children[1::2], out=nodes[1 << level : 2 << level])
        return nodes
