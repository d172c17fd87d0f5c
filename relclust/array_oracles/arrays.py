"""A join as arrays: its settled forest, its tables, and the sets that can be removed from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Bools, Ints
from relclust.space.tables import Table


@dataclass(frozen=True)
class JoinArrays:
    forest: Forest
    tables: list[Table]
    tags: Sequence[tuple[int, Ints]] = ()  # for each source of outliers: a table, its rows' sets

    def alive(self, removed: Sequence[int]) -> dict[Bag, Bools]:
        """For the bags that can lose rows, which are left once these sets are gone."""
        alive: dict[Bag, Bools] = {}
        for t, keys in self.tags if len(removed) else ():
            bag = self.forest.holder(t)
            alive[bag] = alive.get(bag, True) & ~bag.column(t, np.isin(keys, removed))
        return alive
