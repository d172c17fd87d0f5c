"""One node of the join tree as arrays: what the SQL side hands to the index."""

from __future__ import annotations

from dataclasses import dataclass

from relclust.base.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Table:
    size: int
    ids: dict[int, Ints]  # by relation; -1 where a LEFT JOIN found no row
    keys: dict[int, Ints]  # by edge; the two tables of an edge join where these are equal
    values: dict[int, Floats]  # by feature

    def take(self, rows: Array) -> Table:
        return Table(
            len(rows),
            {r: ids[rows] for r, ids in self.ids.items()},
            {e: keys[rows] for e, keys in self.keys.items()},
            {j: values[rows] for j, values in self.values.items()},
        )
