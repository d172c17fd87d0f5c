"""Rows that share the value of one column form a group. Do they agree on another column?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.sheet import Counts, Key, Sheet, highest

_PAIRS = 1000  # of rows from one group, on which every other column is tried
_FEWEST_PAIRS = 8
REMEMBERED = 5000  # groups, the largest, that are kept for later rows


@dataclass(frozen=True)
class Agreement:
    """How often two rows of one group agree on a column, and two rows of any groups."""

    given: Key
    feature: int
    in_groups: float
    by_chance: float


@dataclass(frozen=True)
class Majorities:
    """The commonest value of each group."""

    groups: Floats  # ascending
    values: Floats
    votes: Floats  # the rows that have that value
    seconds: Floats  # those that have the next commonest
    sizes: Floats

    def __getitem__(self, which: Bools | Ints) -> Majorities:
        return Majorities(*(array[which] for array in vars(self).values()))

    def find(self, groups: Floats) -> tuple[Ints, Ints]:
        """Which of these values are among the groups, and where."""
        spots = np.searchsorted(self.groups, groups)
        found = np.flatnonzero(np.append(self.groups, np.nan)[spots] == groups)
        return found, spots[found]

    def worth_keeping(self, needed: Floats) -> Majorities:
        """The groups with a row that disagrees, the `needed` ones, and the largest others."""
        kept = (self.votes < self.sizes) | np.isin(self.groups, needed)
        kept[highest(self.sizes, REMEMBERED)] = True
        return self[kept]


def majorities(counted: Counts, weights: Floats | None = None) -> Majorities:
    """Given the counts of (group, value). `weights`, if given, elect the value in their place."""
    (groups, values), rows = counted
    order = np.lexsort((-(rows if weights is None else weights), groups))
    groups, values, counts = groups[order], values[order], rows[order].astype(np.float64)
    is_first = np.r_[True, groups[1:] != groups[:-1]][: len(groups)]
    first, numbers = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    seconds = np.zeros(len(first))
    np.maximum.at(seconds, numbers[~is_first], counts[~is_first])
    sizes = np.bincount(numbers, counts, len(first)).astype(np.float64)
    return Majorities(groups[first], values[first], counts[first], seconds, sizes)


def agreements(sheet: Sheet) -> list[Agreement]:
    """For every column that forms groups, and every own feature. A few pairs of rows are enough.

    This is the cheap screen that keeps the pairs of columns from being counted in full.
    """
    features, rng, found = list(sheet.stated), np.random.default_rng(0), []
    if not features or not len(sheet):
        return []
    shuffled = rng.permutation(len(sheet))
    for key, field in sheet.fields.items():
        if not key.is_feature or field.is_mean or field.is_total:
            continue
        if key.feature not in sheet.stated and not field.is_category:
            continue
        order = shuffled[np.argsort(sheet.values[key][shuffled], kind="stable")]
        ordered = sheet.values[key][order]
        firsts = np.flatnonzero(ordered[1:] == ordered[:-1])
        if len(firsts) >= _FEWEST_PAIRS:
            firsts = rng.permutation(firsts)[:_PAIRS]
            left, right = order[firsts], order[firsts + 1]
            for j in features:
                a, b = sheet.values[Key(j)][left], sheet.values[Key(j)][right]
                known = ~np.isnan(a + b)
                if j != key.feature and np.count_nonzero(known) >= _FEWEST_PAIRS:
                    found.append(Agreement(key, j, *_shares_equal(a[known], b[known])))
    return found


def _shares_equal(a: Floats, b: Floats) -> tuple[float, float]:
    """How often the two values of a pair are equal, and how often those of different pairs."""
    turned = np.concatenate([b[-2:], b])
    by_chance = np.count_nonzero(a == turned[1:-1]) + np.count_nonzero(a == turned[:-2])
    return float(np.count_nonzero(a == b) / len(a)), float(by_chance / (2 * len(a)))
