"""A join as arrays: its reduced forest, its tables, and the sets that can be removed from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relclust.array_oracles.columns import gather, group_sums
from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Bools, Floats, Ints
from relclust.space.oracle import Points
from relclust.space.tables import Table

Picks = dict[Bag, Array]  # some results, as the row of each in every bag


@dataclass(frozen=True)
class JoinArrays:
    """All that a pass over the join needs. t numbers a table, and j a feature."""

    forest: Forest
    tables: list[Table]
    tags: Sequence[tuple[int, Ints]] = ()  # for each source of outliers: a table, its rows' sets
    _orders: dict[tuple[Bag, int], tuple[Array, Ints, Ints]] = field(default_factory=dict)

    def features_of(self, bag: Bag) -> list[tuple[int, int]]:
        """The table and the number of each feature in a bag."""
        return [(t, j) for t in sorted(bag.rows) for j in self.tables[t].values]

    def table_of(self, feature: int) -> int:
        return next(t for t, table in enumerate(self.tables) if feature in table.values)

    def values(self, t: int, j: int) -> Floats:
        """A feature of table t, for each row of its bag."""
        return self.forest.holder(t).column(t, self.tables[t].values[j])

    def alive(self, removed: Sequence[int]) -> dict[Bag, Bools]:
        """Which rows are left once these sets are gone, for each bag that can lose some."""
        alive: dict[Bag, Bools] = {}
        for t, keys in self.tags if len(removed) else ():
            bag = self.forest.holder(t)
            alive[bag] = alive.get(bag, True) & ~bag.column(t, np.isin(keys, removed))
        return alive

    @property
    def is_weighted(self) -> bool:
        return any(table.weights is not None for table in self.tables)

    def counted(self, removed: Sequence[int] = ()) -> dict[Bag, Array]:
        """How many times each row counts: `alive`, times its row weights."""
        counted: dict[Bag, Array] = dict(self.alive(removed))
        for t, table in enumerate(self.tables):
            if table.weights is not None:
                bag = self.forest.holder(t)
                counted[bag] = counted.get(bag, 1.0) * bag.column(t, table.weights)
        return counted

    def row_weights(self, picks: Picks) -> Floats | None:
        """How many times each picked result counts, or None in a join without row weights."""
        factors = [
            bag.column(t, weights, chosen)
            for bag, chosen in picks.items()
            for t in bag.rows
            if (weights := self.tables[t].weights) is not None
        ]
        return np.prod(factors, axis=0) if factors else None

    def by_key(self, bag: Bag, edge: int) -> tuple[Array, Ints, Ints]:
        """Group a bag's rows by their key on an edge. The answer is cached.

        Gives the rows in that order, where each group starts, and the group of each key.
        """
        if (bag, edge) not in self._orders:
            keys, groups = bag.keys[edge], self.forest.groups[edge]
            narrow = keys.astype(np.uint16) if groups <= 2**16 else keys  # these sort by radix
            sizes = group_sums(keys, groups, None).astype(np.int64)
            starts, numbers = (np.cumsum(sizes) - sizes)[sizes > 0], np.cumsum(sizes > 0) - 1
            order = np.argsort(narrow, kind="stable").astype(np.int32)
            self._orders[bag, edge] = order, starts, numbers
        return self._orders[bag, edge]

    def points(self, picks: Picks) -> Points:
        """The coordinates, row ids and sets of the picked results."""
        size, tables = len(picks[self.forest.bags[0]]), self.tables
        coords = np.empty((size, sum(len(table.values) for table in tables)), order="F")
        ids = np.empty((size, sum(len(table.ids) for table in tables)), np.int64, order="F")
        sets = np.empty((size, len(self.tags)), np.int64)
        for bag, chosen in picks.items():
            for t, rows in bag.rows.items():
                own = (gather(rows, chosen) if len(rows) else chosen).astype(np.intp)
                for j, values in tables[t].values.items():
                    values.take(own, out=coords[:, j], mode="clip")
                for r, column in tables[t].ids.items():
                    ids[:, r] = column[own]
                for s, (tagged, keys) in enumerate(self.tags):
                    if tagged == t:
                        sets[:, s] = keys[own]
        return Points(coords, ids, sets)
