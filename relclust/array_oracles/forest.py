"""The shape of a join as arrays: a tree of bags, and the counts of results that pass along it.

A bag is one table, or several that are already joined. Where one side of an edge has each key at
most once, it is folded into the other side, which cannot grow by that. Rows without a partner are
dropped. Only many-to-many edges are then left.

Folding moves no feature: a bag only records which row of each table makes up each of its rows.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from relclust.array_oracles.columns import ALL, dense_keys, gather, group_sums
from relclust.base.arrays import Array, Bools
from relclust.space.tables import Table

EXACT_IN_FLOAT = 2.0**53
_THROUGH = np.empty((0, 0), np.int32)  # in `Bag.rows`: see `Bag.through`


@dataclass(eq=False)
class Bag:
    """One node of the tree. Each of its rows is one row from each of its tables."""

    size: int
    rows: dict[int, Array] = field(default_factory=dict)  # by table; ALL where it is the table
    keys: dict[int, Array] = field(default_factory=dict)  # by edge, numbered from 0
    # By table: a smaller table that it was folded into first, and its row for each of that one's.
    through: dict[int, tuple[int, Array]] = field(default_factory=dict)

    def take(self, chosen: Array) -> None:
        """Keep only the rows at these positions, in this order."""
        chosen = chosen.astype(np.int32, copy=False)
        self.size = len(chosen)
        self.rows = {t: gather(r, chosen) if len(r) else chosen for t, r in self.rows.items()}
        self.keys = {e: gather(keys, chosen) for e, keys in self.keys.items()}

    def keep(self, wanted: Bools) -> None:
        if not wanted.all():
            self.take(np.flatnonzero(wanted))

    def column(self, table: int, values: Array, at: Array | None = None) -> Array:
        """A column of one of its tables, for all rows of the bag or for some."""
        rows = self.rows[table]
        if rows is _THROUGH:
            return values[self.column(*self.through[table], at)]
        if at is not None:
            return values[rows[at] if len(rows) else at]
        return values[rows] if len(rows) else values[: self.size]

    def pack(self) -> None:
        """Free the row numbers that follow from others. From here on, only `column` reads rows."""
        self.rows |= dict.fromkeys(self.through, _THROUGH)


@dataclass
class Forest:
    """Bags joined into a tree. Exactly two bags have each edge."""

    bags: list[Bag]
    groups: dict[int, int]  # by edge: one more than the largest key

    @classmethod
    def of(cls, tables: list[Table]) -> Forest:
        """One bag for each table. The tables lose their keys, which are renumbered in place."""
        forest = cls([Bag(table.size, {t: ALL}) for t, table in enumerate(tables)], {})
        for e in sorted({e for table in tables for e in table.keys}):
            ends = [t for t, table in enumerate(tables) if e in table.keys]
            a, b = sorted(ends, key=lambda t: tables[t].size)
            numbered = dense_keys(tables[a].keys.pop(e), tables[b].keys.pop(e))
            forest.bags[a].keys[e], forest.bags[b].keys[e], forest.groups[e] = numbered
        return forest

    def ends(self, edge: int) -> list[Bag]:
        """The two bags that an edge joins."""
        return [bag for bag in self.bags if edge in bag.keys]

    def across(self, bag: Bag, edge: int) -> Bag:
        """The bag at the other end of an edge."""
        return next(other for other in self.ends(edge) if other is not bag)

    def holder(self, table: int) -> Bag:
        """The bag that a table is in."""
        return next(bag for bag in self.bags if table in bag.rows)

    def link(self, first: Bag, keys: Array, groups: int) -> Bag:
        """Add a bag with one row for each of these groups of `first`."""
        edge = max(self.groups, default=-1) + 1
        self.groups[edge], first.keys[edge] = groups, keys
        self.bags.append(Bag(groups, {}, {edge: np.arange(groups, dtype=np.int32)}))
        return self.bags[-1]

    def unlink(self, hub: Bag) -> None:
        """Take out a bag that `link` added, and free its keys."""
        (edge,) = hub.keys
        del self.across(hub, edge).keys[edge], self.groups[edge]
        self.bags.remove(hub)

    def copy(self) -> Forest:
        """A copy that can be folded further without changing this forest."""
        bags = [
            Bag(bag.size, dict(bag.rows), {e: keys.copy() for e, keys in bag.keys.items()})
            for bag in self.bags
        ]
        return Forest(bags, dict(self.groups))

    def walk(self, bag: Bag, up: int | None = None) -> Iterator[tuple[Bag, int | None]]:
        """The bags in depth-first order, each with the edge to its parent."""
        yield bag, up
        for edge in sorted(bag.keys):
            if edge != up:
                yield from self.walk(self.across(bag, edge), edge)

    def settle(self) -> None:
        """Fold and reduce. Dropping dangling rows can make more keys unique."""
        self.fold(self.bags)
        for bag, weights in self.weights(clip=True).items():
            if weights is not None:
                bag.keep(weights > 0)
        self.fold(self.bags)

    def fold(self, among: list[Bag]) -> None:
        """Wherever one of these bags is unique on an edge to another, join it into that one."""
        while True:
            inside = {e: self.ends(e) for e in self.groups if all(b in among for b in self.ends(e))}
            for edge in sorted(inside, key=lambda e: max(bag.size for bag in inside[e])):
                small, large = sorted(inside[edge], key=lambda bag: bag.size)
                if self._absorb(large, small, edge) or self._absorb(small, large, edge):
                    break
            else:
                return

    def _absorb(self, host: Bag, guest: Bag, edge: int) -> bool:
        """Fold `guest` into `host` if it has each key at most once. Says whether it did."""
        if guest.size > self.groups[edge]:
            return False
        row_of = np.full(self.groups[edge], -1, np.int32)
        row_of[guest.keys[edge]] = np.arange(guest.size, dtype=np.int32)
        if np.count_nonzero(row_of >= 0) < guest.size:
            return False
        del guest.keys[edge], self.groups[edge]
        matches = host.keys.pop(edge)
        matches = gather(row_of, matches, out=matches)
        if len(matches) and matches.min() < 0:
            host.keep(matches >= 0)
            matches = matches[matches >= 0]
        if len(guest.rows) > 1 and 2 * guest.size < host.size:
            host.through |= _through_first_table(guest)
        guest.take(matches)
        host.rows |= guest.rows
        host.keys |= guest.keys
        self.bags.remove(guest)
        return True

    def weights(
        self, alive: Mapping[Bag, Array] | None = None, *, clip: bool = False, exact: bool = False
    ) -> dict[Bag, Array | None]:
        """For each bag, the number of results that each row is in. None means 1 for every row.

        Only the rows marked in `alive` count. With `clip` the number only tells none from some, and
        cannot overflow. With `exact` it is a Python integer.
        """
        messages = Messages(self, alive, clip=clip, exact=exact)
        return {bag: messages.product(bag, {None}) for bag in self.bags}

    def total(self, weights: dict[Bag, Array | None]) -> float:
        """The number of results, from the `weights` of the rows."""
        first = weights[self.bags[0]]
        return self.bags[0].size if first is None else first.sum()

    def count(self, weights: dict[Bag, Array | None], alive: dict[Bag, Bools] | None = None) -> int:
        """The exact number of results, given the floating-point weights for the same `alive`."""
        total = self.total(weights)
        return int(total if total < EXACT_IN_FLOAT else self.total(self.weights(alive, exact=True)))


def _through_first_table(bag: Bag) -> dict[int, tuple[int, Array]]:
    """A bag has each row of its first table at most once, so that row tells the others."""
    (first, own), *others = bag.rows.items()
    through = {}
    for t, rows in others:
        by_row = np.zeros(own.max(initial=-1) + 1 if len(own) else bag.size, np.int32)
        by_row[own if len(own) else slice(None)] = rows
        through[t] = first, by_row
    return through


class Messages:
    """Yannakakis's counts: one pass up the tree and one down.

    `heard[bag, edge]` has, for each key, the number of partial results on the far side of the edge.
    A row's results are the product of what it hears along its edges. `alive` says how many times
    each row of some bags counts: as a mask, or as row weights.
    """

    def __init__(
        self,
        forest: Forest,
        alive: Mapping[Bag, Array] | None = None,
        *,
        clip: bool = False,
        exact: bool = False,
    ) -> None:
        self.forest, self.alive, self._exact = forest, alive or {}, exact
        self.heard: dict[tuple[Bag, int], Array] = {}
        self._results: dict[tuple[Bag, int | None], Array | None] = {}
        order = [(bag, up) for bag, up in forest.walk(forest.bags[0]) if up is not None]
        for sender, edge in order[::-1] + [(forest.across(bag, up), up) for bag, up in order]:
            with np.errstate(over="ignore"):
                sums = group_sums(
                    sender.keys[edge], forest.groups[edge], self.product(sender, {edge})
                )
            if exact and sums.dtype != object:
                sums = sums.astype(np.int64).astype(object)
            self.heard[forest.across(sender, edge), edge] = np.minimum(sums, 1) if clip else sums

    def product(self, bag: Bag, skipped: Container[int | None]) -> Array | None:
        """Each row's results, were the join cut at the skipped edges. None where all are 1."""
        result = None
        if bag in self.alive:
            own = self.alive[bag]
            result = own.astype(np.int64).astype(object) if self._exact else own.astype(np.float64)
        with np.errstate(over="ignore"):
            for edge, keys in bag.keys.items():
                if edge not in skipped:
                    heard = gather(self.heard[bag, edge], keys)
                    result = heard if result is None else np.multiply(result, heard, out=result)
        return result

    def results(self, bag: Bag, skipped: int | None = None) -> Array | None:
        """The `product` for at most one skipped edge. It is cached, so do not change it."""
        if (bag, skipped) not in self._results:
            self._results[bag, skipped] = self.product(bag, {skipped})
        return self._results[bag, skipped]

    def total(self) -> float:
        """The number of results."""
        bag = min(self.forest.bags, key=lambda bag: bag.size)
        results = self.results(bag)
        return float(bag.size if results is None else results.sum())
