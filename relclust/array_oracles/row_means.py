"""For each row of a relation, the number of its results and the mean of any number over them.

Counts go up the join tree and down again. A number then travels from the bag that holds it to the
relation's bag, and is averaged at each key on the way. That is exact and never lists the join: it
costs one pass over the input for each number. Profiles, labels and suspects all rest on it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relclust.array_oracles.arrays import JoinArrays
from relclust.array_oracles.columns import compact, gather, group_sums, or_one
from relclust.array_oracles.forest import EXACT_IN_FLOAT, Bag, Messages
from relclust.base.arrays import Array, Floats, Ints
from relclust.space.oracle import SOURCES
from relclust.space.summaries import Profiles, Term

_TRACE = 1e-30  # of the greatest row weight


@dataclass(frozen=True)
class Unit:
    """What a mean is taken for: each row of a relation, or each value of one of its columns."""

    relation: int
    source: int | None = None  # the number of the source of outliers that names that column


@dataclass(frozen=True)
class Members:
    """The rows or values of a unit that have results in this shard, by ascending id."""

    ids: Ints
    results: Floats
    values: list[Floats]


def members(arrays: JoinArrays, unit: Unit, features: Sequence[int]) -> Members:
    """The unit's members with these features of its own table.

    A feature that varies among a member's results comes as its mean.
    """
    target, values = _Target(arrays, unit), []
    for j in features:
        column, some = arrays.values(target.table, j), np.zeros(len(target.ids) + 1)
        some[target.numbers] = column
        rest = column - gather(some, target.numbers)  # so that a value that never varies is exact
        values.append(some[:-1] + target.means(target.bag, rest))
    return Members(target.ids, target.results, values)


def row_means(
    arrays: JoinArrays, unit: Unit, columns: Sequence[tuple[Unit, Floats]]
) -> list[tuple[Floats, Floats | None]]:
    """Average columns of other units over the results of each member of this one.

    A column has a number for each of its unit's `members`. Each gives its mean with NaN taken as 0,
    and the share of the results that are not NaN. That share is None where it is 1 for all.
    """
    target, found = _Target(arrays, unit), list[tuple[Floats, Floats | None]]()
    numberings = {other: _Numbering(arrays, other) for other in {other for other, _ in columns}}
    for other, column in columns:
        theirs = numberings[other]
        values = gather(np.append(column, np.nan), theirs.numbers)
        gaps = np.isnan(values)
        values[gaps] = 0
        known = target.means(theirs.bag, 1.0 - gaps) if gaps.any() else None
        found.append((target.means(theirs.bag, values), known))
    return found


def row_profiles(
    arrays: JoinArrays, relation: int, terms: Sequence[Term], removed: tuple[int, ...]
) -> Profiles:
    """The mean of each term for the relation's rows that have a result once these sets are gone.

    The means go by the row weights. A row whose results all weigh 0 gets their plain mean.
    """
    target = _Target(arrays, Unit(relation), arrays.alive(removed))
    left = np.flatnonzero(target.results)
    heavy = _Target(arrays, Unit(relation), arrays.counted(removed)) if arrays.is_weighted else None
    weights = None if heavy is None else heavy.results[left]
    means = np.empty((len(left), len(terms)), order="F")
    for term, column in zip(terms, means.T, strict=True):
        t = arrays.table_of(term.feature)
        values = arrays.values(t, term.feature)
        values = (values == term.value) * 1.0 if term.is_share else values - term.value
        column[:] = target.means(arrays.forest.holder(t), values)[left]
        if heavy is not None:
            weighted = heavy.means(arrays.forest.holder(t), values)[left]
            np.copyto(column, weighted, where=heavy.results[left] > 0)
    if target.results.max(initial=0) < EXACT_IN_FLOAT:
        return Profiles(target.ids[left], target.results[left].astype(np.int64), means, weights)
    exact = Messages(arrays.forest, target.messages.alive, exact=True).results(target.bag)
    return Profiles(target.ids[left], target.sums(exact)[left], means, weights)


def category_counts(
    arrays: JoinArrays, relation: int, feature: int, levels: int
) -> tuple[Ints, Any, Any]:
    """The relation's rows that have a result, and two sparse matrices.

    Their product has, for each row and each value of the category, the number of such results.
    It can be as large as the join, so the caller takes it a few rows at a time.
    """
    from scipy.sparse import csr_array

    # A result of weight 0 keeps a trace of weight, so that every row has a most common value.
    counted = {bag: own + _TRACE * own.max() for bag, own in arrays.counted().items()}
    target, t = _Target(arrays, Unit(relation), counted), arrays.table_of(feature)
    forest, start = arrays.forest, arrays.forest.holder(t)
    by_value = csr_array((np.ones(levels), (np.arange(levels),) * 2))  # by the key just crossed

    def counts(bag: Bag, edges: set[int | None], rows: Array, height: int, keys: Array) -> Any:
        """A matrix of the bag's results by `rows` and `keys`, were the join cut at these edges."""
        weights = target.messages.product(bag, edges)
        weights = np.ones(bag.size) if weights is None else weights
        return csr_array((weights, (rows, keys)), (height, by_value.shape[0]))

    keys, came = arrays.values(t, feature).astype(np.int64), None
    for bag, edge in target.path_from(start):
        by_value = counts(bag, {came, edge}, bag.keys[edge], forest.groups[edge], keys) @ by_value
        keys, came = forest.across(bag, edge).keys[edge], edge
    by_key = counts(target.bag, {came}, target.numbers, len(target.ids) + 1, keys)
    return target.ids, by_key[:-1], by_value


class _Numbering:
    """Which member of a unit each row of its bag belongs to.

    A row for which a LEFT JOIN found no partner gets the number after the last member's.
    """

    def __init__(self, arrays: JoinArrays, unit: Unit) -> None:
        self.table = next(t for t, table in enumerate(arrays.tables) if unit.relation in table.ids)
        self.bag, table = arrays.forest.holder(self.table), arrays.tables[self.table]
        ids = np.asarray(table.ids[unit.relation])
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
        """Add up a number for each row of the bag, by member. None counts the rows."""
        return group_sums(self.numbers, len(self.ids) + 1, values)[:-1]


class _Target(_Numbering):
    """The unit that means are taken for, in the join whose rows count as `Messages` is told."""

    def __init__(
        self, arrays: JoinArrays, unit: Unit, counted: Mapping[Bag, Array] | None = None
    ) -> None:
        super().__init__(arrays, unit)
        self._forest, self.messages = arrays.forest, Messages(arrays.forest, counted)
        self.results = self.sums(self.messages.results(self.bag))

    def path_from(self, start: Bag) -> list[tuple[Bag, int]]:
        """The bags on the way from `start` to this unit's bag, each with the edge that leads on."""
        onward, path = dict(self._forest.walk(self.bag)), list[tuple[Bag, int]]()
        while (edge := onward[start]) is not None:
            path.append((start, edge))
            start = self._forest.across(start, edge)
        return path

    def means(self, start: Bag, values: Floats) -> Floats:
        """Each member's mean of a number that is given for each row of the bag `start`."""
        for bag, edge in self.path_from(start):  # means travel, since sums could overflow
            receiver, groups = self._forest.across(bag, edge), self._forest.groups[edge]
            sums = group_sums(bag.keys[edge], groups, self._weighted(bag, edge, values))
            counts = or_one(self.messages.heard[receiver, edge])
            values = gather(sums / counts, receiver.keys[edge])
        sums = self.sums(self._weighted(self.bag, None, values))
        return np.asarray(sums / or_one(self.results))

    def _weighted(self, bag: Bag, edge: int | None, values: Floats) -> Floats:
        results = self.messages.results(bag, edge)
        return values if results is None else values * results
