"""A region is a subset of the rows of every bag. `mixtures` splits regions, and makes these passes.

Its rows are copied together, so that a pass over a small region reads little memory.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.base.compiling import kernel
from relclust.index.factors import ByParts
from relclust.index.sums import Groups, greatest_sums, with_rows


@dataclass(frozen=True)
class Mixture:
    """The outcome of a pass up the tree with these shares.

    `below` has the greatest signed mixture from each row down, and `best` that from each group.
    """

    shares: Floats
    below: Floats
    best: Floats

    @property
    def top(self) -> float:
        return float(self.best[0])


@dataclass(frozen=True)
class Split:
    """A value in one column of one bag, at which a region is split in two."""

    bag: int
    column: int
    value: float


@dataclass(frozen=True)
class Region:
    """Rows are numbered from 0 here, and `rows` has the number of each in the whole join."""

    groups: Groups
    rows: Ints
    factors: list[ByParts]

    def only(self, is_kept: Bools) -> Region:
        """Return the smaller region of only these rows."""
        kept = np.flatnonzero(is_kept)
        groups = with_rows(self.groups, kept)
        old, new = self.groups.row_at, groups.row_at
        factors = list(self.factors)
        for b in np.flatnonzero(np.diff(old) != np.diff(new)):
            factors[b] = factors[b].take(kept[new[b] : new[b + 1]] - old[b])
        return Region(groups, self.rows[kept], factors)

    def side(self, split: Split, is_above: bool) -> Region:
        """Return the half above the split's value, or the half at and below it."""
        is_kept = np.ones(len(self.rows), bool)
        values = self.factors[split.bag].columns[split.column]
        first = self.groups.row_at[split.bag]
        is_kept[first : first + len(values)] = (values > split.value) == is_above
        return self.only(is_kept)

    def above(self, mixture: Mixture, cut: float) -> Region:
        """Return the region of the rows that are in some result whose mixture is above the cut."""
        is_kept, through = np.empty(len(self.rows), bool), np.full(len(mixture.best), -math.inf)
        _mark_above(self.groups, mixture.below, mixture.best, cut, through, is_kept)
        return self.only(is_kept)

    def mixture(self, shares: Floats, sign: float) -> Mixture:
        """Make one pass up the tree, to find the greatest mixtures with these shares."""
        values, row_at = np.empty(len(self.rows)), self.groups.row_at
        for b, factor in enumerate(self.factors):
            factor.write_mixture(shares, values[row_at[b] : row_at[b + 1]])
        best = np.empty(self.groups.group_at[-1])
        greatest_sums(self.groups, values, sign, values, best)
        return Mixture(shares, values, best)

    def best_results(self, mixture: Mixture, most: int) -> Ints:
        """Take the `most` best rows of the root, and return the best result of each, best first."""
        tops = mixture.below[: self.groups.row_at[1]]
        roots = np.argpartition(tops, -min(most, len(tops)))[-most:]
        roots = roots[tops[roots] > -math.inf]
        found = np.empty((len(roots), len(self.factors)), np.int64)
        found[:, 0] = roots[np.lexsort([roots, -tops[roots]])]
        _follow_best(self.groups, mixture.below, mixture.best, found)
        return found

    def factors_of(self, results: Ints) -> list[ByParts]:
        """Return the factors with one row for each of these results."""
        rows = (results - self.groups.row_at[:-1]).T
        return [factor.take(own) for factor, own in zip(self.factors, rows, strict=True)]


@kernel
def _follow_best(groups: Groups, below: Floats, best: Floats, found: Ints) -> None:
    """Given each result's row of the root, take the best row of every group that it joins."""
    for i in range(len(found)):
        for b in range(1, len(groups.parents)):
            group = groups.links[groups.link_at[b] + found[i, groups.parents[b]]]
            row = groups.starts[group]
            while below[row] < best[group]:
                row += 1
            found[i, b] = row


@kernel
def _mark_above(
    groups: Groups, below: Floats, best: Floats, cut: float, through: Floats, is_kept: Bools
) -> None:
    """Mark the rows of the results whose sum is above the cut. `through` starts as -inf."""
    through[0] = best[0]  # the greatest sum of a result that goes through each group
    for b in range(len(groups.parents)):
        for group in range(groups.group_at[b], groups.group_at[b + 1]):
            first, last = groups.starts[group], groups.starts[group + 1]
            outside = through[group] - best[group] if best[group] > -math.inf else -math.inf
            sums, marks = below[first:last], is_kept[first:last]
            for i in range(len(sums)):
                marks[i] = outside + sums[i] > cut
            for child in range(b + 1, len(groups.parents)):
                if groups.parents[child] == b:
                    links = groups.links[groups.link_at[child] + first :]
                    for i in range(len(sums)):
                        through[links[i]] = max(through[links[i]], outside + sums[i])
