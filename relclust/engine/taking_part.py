"""Which rows of each table are in a result of the join, and which were lost to a missing feature.

A shard notes this as it settles its arrays, at one bit for each row. `engine/unused.py` adds it up.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.forest import Forest
from relclust.base.arrays import Array, Bools, Ints
from relclust.space.tables import Table

IdSet = dict[int, int]  # for each block of ids, an integer with a bit for each id in the set
_BLOCK_BITS = 22  # ids count from a far-off start in each Parquet file, so blocks keep sets small


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of one relation, as a bit for each row of the node of the tree that holds it."""

    bits: Array
    ids: Ints  # of the relation, for each row of the node; -1 where a LEFT JOIN found none
    is_alone: bool  # the node has no other relation, so no id comes twice

    @classmethod
    def of(cls, table: Table, relation: int, chosen: Bools) -> Rows:
        return cls(np.packbits(chosen), table.ids[relation], len(table.ids) == 1)

    def count(self) -> int:
        if self.is_alone:
            return int(np.count_nonzero(np.unpackbits(self.bits)))
        return count_in_any([self.id_set()])

    def id_set(self) -> IdSet:
        ids = self.ids[np.unpackbits(self.bits, count=len(self.ids)).view(bool)]
        ids = np.sort(ids[ids >= 0])
        blocks: IdSet = {}
        for part in np.split(ids, np.flatnonzero(np.diff(ids >> _BLOCK_BITS)) + 1):
            if len(part):
                offsets = part & ((1 << _BLOCK_BITS) - 1)
                present = np.zeros(offsets[-1] + 1, bool)
                present[offsets] = True
                packed = np.packbits(present, bitorder="little").tobytes()
                blocks[int(part[0]) >> _BLOCK_BITS] = int.from_bytes(packed, "little")
        return blocks


def count_in_any(sets: list[IdSet]) -> int:
    """The size of the union of the sets."""
    union: IdSet = {}
    for found in sets:
        for block, bits in found.items():
            union[block] = union.get(block, 0) | bits
    return sum(bits.bit_count() for bits in union.values())


def in_results(forest: Forest, tables: list[Table]) -> list[Bools]:
    """For each table of a settled forest, which of its rows are in a result."""
    masks = []
    for t, table in enumerate(tables):
        bag, mask = forest.holder(t), np.zeros(table.size, bool)
        mask[bag.rows[t] if len(bag.rows[t]) else slice(bag.size)] = True
        masks.append(mask)
    return masks


@dataclass(frozen=True)
class TakingPart:
    """Three sets of a relation's rows, each inside the next."""

    kept: Rows  # in a result that has all its features
    kept_or_lacking: Rows  # or else it joins, and lacks a feature of its own
    joined: Rows  # in a result, whether that has its features or not


def taking_part(
    tables: list[Table],
    joined: list[Bools],
    kept: list[Bools],
    gaps: list[tuple[frozenset[int], Bools]],
) -> dict[int, TakingPart]:
    """By relation. `gaps` has the relations that a feature reads, and the rows that lack it."""
    found = {}
    for t, table in enumerate(tables):
        for r in table.ids:
            ours = all_joined = lacking = Rows.of(table, r, kept[t])
            if kept is not joined:
                own = np.any([rows for relations, rows in gaps if r in relations], axis=0)
                lacking = Rows.of(table, r, kept[t] | (joined[t] & own))
                all_joined = Rows.of(table, r, joined[t])
            found[r] = TakingPart(ours, lacking, all_joined)
    return found
