"""Row profiles: for every row of a relation, the number of its results and sums over them.

Counts go up the tree and down again. A sum then travels from its feature's bag to the relation's.
That is exact, and costs the input times the features.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from relclust.array_oracles.arrays import JoinArrays
from relclust.array_oracles.columns import gather, group_sums
from relclust.array_oracles.forest import EXACT_IN_FLOAT, Bag, Messages
from relclust.base.arrays import Array, Floats, Ints
from relclust.space.summaries import Profiles, Term


def row_profiles(
    arrays: JoinArrays, relation: int, terms: Sequence[Term], removed: tuple[int, ...]
) -> Profiles:
    """Of the relation's rows that have a result once these sets are gone."""
    rows = _Rows(arrays, relation, removed)
    means = np.empty((len(rows.ids), len(terms)), order="F")
    for term, column in zip(terms, means.T, strict=True):
        t = _table_of(arrays, term.feature)
        values = arrays.values(t, term.feature)
        values = (values == term.value) * 1.0 if term.is_share else values - term.value
        column[:] = rows.means(arrays.forest.holder(t), values)
    results = rows.results
    if results.max(initial=0) >= EXACT_IN_FLOAT:
        exact = Messages(arrays.forest, rows.messages.alive, exact=True).results(rows.bag)
        return Profiles(rows.ids, rows.summed(exact), means)
    return Profiles(rows.ids, results.astype(np.int64), means)


def category_counts(
    arrays: JoinArrays, relation: int, feature: int, levels: int
) -> tuple[Ints, Any, Any]:
    """The relation's rows that have a result, and two sparse matrices.

    Their product has, for each row and each value of the category, the number of such results.
    It can be as large as the join, so the caller takes it a few rows at a time.
    """
    from scipy.sparse import csr_array

    rows, t = _Rows(arrays, relation, ()), _table_of(arrays, feature)
    forest, keys, width = arrays.forest, arrays.values(t, feature).astype(np.int64), levels
    heard, came = None, None
    for bag, edge in rows.path(forest.holder(t)):
        keys = keys if came is None else bag.keys[came]
        weights = rows.messages.product(bag, {came, edge})
        weights = np.ones(bag.size) if weights is None else weights
        if edge is None:
            shape = (rows.groups, width)
            step = csr_array((weights, (rows.numbers, keys)), shape)[rows.live]
            identity = csr_array((np.ones(levels), (np.arange(levels),) * 2))
            return rows.ids, step, identity if heard is None else heard
        step = csr_array((weights, (bag.keys[edge], keys)), (forest.groups[edge], width))
        heard, came, width = step if heard is None else step @ heard, edge, forest.groups[edge]
    raise AssertionError("a path ends at its bag")


class _Rows:
    """The rows of one relation, each of which may stand in several rows of its bag."""

    def __init__(self, arrays: JoinArrays, relation: int, removed: tuple[int, ...]) -> None:
        t = next(t for t, table in enumerate(arrays.tables) if relation in table.ids)
        self.forest, self.bag = arrays.forest, arrays.forest.holder(t)
        self.messages = Messages(self.forest, arrays.alive(removed))
        ids, numbers = (
            arrays.tables[t].ids[relation],
            np.arange(arrays.tables[t].size, dtype=np.int32),
        )
        if len(arrays.tables[t].ids) > 1:
            ids, numbers[:] = np.unique(ids, return_inverse=True)
        self.numbers, self.groups = self.bag.column(t, numbers), len(ids)
        totals = group_sums(self.numbers, self.groups, self.messages.results(self.bag))
        self.live = np.flatnonzero((totals > 0) & (ids >= 0))
        self.ids, self.results = ids[self.live], totals[self.live]

    def summed(self, values: Array | None) -> Array:
        return group_sums(self.numbers, self.groups, values)[self.live]

    def path(self, start: Bag) -> list[tuple[Bag, int | None]]:
        """The bags from `start` to the relation's, each with the edge by which it is left."""
        towards, steps = dict(self.forest.walk(self.bag)), list[tuple[Bag, int | None]]()
        while True:
            steps.append((start, towards[start]))
            if (edge := towards[start]) is None:
                return steps
            start = self.forest.across(start, edge)

    def means(self, start: Bag, values: Floats) -> Floats:
        """`values` has a number for each row of the bag `start`."""
        for bag, edge in self.path(start):
            weights = self.messages.results(bag, edge)
            values = values if weights is None else values * weights
            if edge is not None:  # means travel, not sums, which could overflow
                receiver = self.forest.across(bag, edge)
                counts = np.maximum(self.messages.heard[receiver, edge], 1)
                sums = group_sums(bag.keys[edge], self.forest.groups[edge], values)
                values = gather(sums / counts, receiver.keys[edge])
        return self.summed(values) / self.results


def _table_of(arrays: JoinArrays, feature: int) -> int:
    return next(t for t, table in enumerate(arrays.tables) if feature in table.values)
