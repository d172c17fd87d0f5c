"""Carry any number that is known of one relation's rows to the rows of another, as a mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.arrays import JoinArrays
from relclust.array_oracles.columns import compact, gather, group_sums
from relclust.array_oracles.forest import Bag, Messages
from relclust.base.arrays import Array, Floats, Ints
from relclust.space.oracle import SOURCES


@dataclass(frozen=True)
class Unit:
    """The rows of a relation; or given the number of a source, its rows that share a value."""

    relation: int
    source: int | None = None


@dataclass(frozen=True)
class Members:
    """Those of a unit's rows that have results here, by ascending id."""

    ids: Ints
    results: Floats
    values: list[Floats]


def members(arrays: JoinArrays, unit: Unit, features: Sequence[int]) -> Members:
    """The features must lie in the unit's table. One that varies within a row comes as its mean."""
    ours = _Numbering(arrays, unit)
    weights = Messages(arrays.forest).results(ours.bag)
    results, values = ours.sums(weights), []
    for j in features:
        column, some = arrays.values(ours.table, j), np.zeros(len(ours.ids) + 1)
        some[ours.numbers] = column
        rest = column - gather(some, ours.numbers)  # so that a value that never varies is exact
        values.append(some[:-1] + ours.sums(rest if weights is None else rest * weights) / results)
    return Members(ours.ids, results, values)


def row_means(
    arrays: JoinArrays, unit: Unit, columns: Sequence[tuple[Unit, Floats]]
) -> list[tuple[Floats, Floats | None]]:
    """For each column: its mean over each row's results with NaN as 0, and the share not NaN.

    A column has a number for each of its unit's `members`. The share is None where it is 1.
    """
    forest, ours = arrays.forest, _Numbering(arrays, unit)
    messages, towards = Messages(forest), dict(forest.walk(ours.bag))
    results = ours.sums(messages.results(ours.bag))

    def carried(bag: Bag, values: Floats) -> Floats:
        while True:
            edge = towards[bag]
            weights = messages.results(bag, edge)
            values = values if weights is None else values * weights
            if edge is None:
                return np.asarray(ours.sums(values) / results)
            sums = group_sums(bag.keys[edge], forest.groups[edge], values)
            bag = forest.across(bag, edge)
            values = gather(sums / np.maximum(messages.heard[bag, edge], 1), bag.keys[edge])

    found: list[tuple[Floats, Floats | None]] = []
    numberings = {other: _Numbering(arrays, other) for other in {other for other, _ in columns}}
    for other, column in columns:
        theirs = numberings[other]
        values = gather(np.append(column, np.nan), theirs.numbers)
        if (gaps := np.isnan(values)).any():
            values[gaps] = 0
            found.append((carried(theirs.bag, values), carried(theirs.bag, 1.0 - gaps)))
        else:
            found.append((carried(theirs.bag, values), None))
    return found


class _Numbering:
    """Which member each row of a bag is. One past the last: a LEFT JOIN found none."""

    def __init__(self, arrays: JoinArrays, unit: Unit) -> None:
        self.table = next(t for t, table in enumerate(arrays.tables) if unit.relation in table.ids)
        self.bag, table = arrays.forest.holder(self.table), arrays.tables[self.table]
        ids = table.ids[unit.relation]
        if unit.source is not None:
            ids = arrays.tags[unit.source][1] // SOURCES
        numbers: Array = np.arange(table.size, dtype=np.int32)
        if not np.all(ids[1:] > ids[:-1]):
            ids, numbers = np.unique(ids, return_inverse=True)
        numbers = self.bag.column(self.table, numbers)
        places, used = compact(numbers, len(ids))
        self.ids: Ints = ids[used] if len(used) < len(ids) else ids
        self.numbers = gather(places, numbers) if len(used) < len(ids) else numbers
        if len(self.ids) and self.ids[0] < 0:
            self.ids = self.ids[1:]
            self.numbers = np.where(self.numbers > 0, self.numbers - 1, len(self.ids))

    def sums(self, values: Array | None) -> Array:
        return group_sums(self.numbers, len(self.ids) + 1, values)[:-1]
