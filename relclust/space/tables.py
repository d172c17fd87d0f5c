"""One node of the join tree as NumPy arrays, which is what the SQL side hands to the index."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from relclust.base.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Table:
    """The columns of one node. Relations, edges and features are known by their numbers."""

    size: int
    ids: dict[int, Ints]  # by relation; -1 where a LEFT JOIN found no row. See `positions`
    keys: dict[int, Array]  # by edge; the two tables of an edge join where these are equal
    values: dict[int, Floats]  # by feature
    weights: Floats | None = None  # the product of its columns in `row_weights`, if it has any

    def take(self, rows: Array) -> Table:
        return Table(
            len(rows),
            {r: ids[rows] for r, ids in self.ids.items()},
            {e: keys[rows] for e, keys in self.keys.items()},
            {j: values[rows] for j, values in self.values.items()},
            None if self.weights is None else self.weights[rows],
        )

    def with_stored_ids(self) -> Table:
        """Return the table with real arrays in place of `positions`, for code that needs them."""
        return replace(self, ids={r: np.asarray(ids) for r, ids in self.ids.items()})


def positions(size: int) -> Ints:
    """Return a stand-in for the ids 0, 1, 2, ... that takes no memory.

    It can be indexed or given to `np.asarray`, and supports nothing else that an array does.
    """
    return cast(Ints, _Positions(size))


@dataclass(frozen=True)
class _Positions:
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, rows: slice | Array) -> Ints:
        if isinstance(rows, slice):
            return np.arange(*rows.indices(self.size), dtype=np.int64)
        return (np.flatnonzero(rows) if rows.dtype == bool else rows).astype(np.int64)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.arange(self.size, dtype=dtype or np.int64)
