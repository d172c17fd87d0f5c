"""Siblings are rows with the same partners, such as the readings of one day.

A trend that misjudges those partners misses all such rows alike. That is one mistake and not a
batch of errors, but a sample of a large table holds too few of them to show it.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Bools, Ints
from relclust.solvers.suspects.models.guess import Guess, Target
from relclust.solvers.suspects.sheet import Sheet

_FEWEST = 4  # siblings; fewer may well be wrong together
_ALIKE = 0.5  # their median miss is at least this share of the row's own
_ODD = 0x2545F4914F6CDD1D  # spreads the bits of a hash


def miss_alike(sheet: Sheet, guess: Guess, target: Target, rows: Ints) -> Bools:
    """For these rows, whether most of their siblings miss the trend as they do."""
    if not len(rows) or all(key.feature in sheet.stated for key in guess.trend.terms):
        return np.zeros(len(rows), bool)
    marks = sheet.once(_families)
    kin = np.flatnonzero(np.isin(marks, marks[rows]) & ~np.isnan(target.values))
    misses = guess.scale.of(target.values[kin]) - guess.at(sheet, kin)
    _, family, sizes = np.unique(marks[kin], return_inverse=True, return_counts=True)
    medians = misses[np.lexsort((misses, family))][np.cumsum(sizes) - (sizes + 1) // 2]
    at = np.searchsorted(kin, rows)
    own, theirs = misses[at], medians[family[at]]
    return np.asarray((sizes[family[at]] >= _FEWEST) & (theirs * own > _ALIKE * own * own))


def _families(sheet: Sheet) -> Ints:
    """A hash for each row, which is equal where all that their partners say is equal."""
    marks = np.zeros(len(sheet), np.int64)
    for key, values in sheet.values.items():
        if key.feature not in sheet.stated:
            marks ^= marks >> 29
            marks *= _ODD
            marks += np.ascontiguousarray(values).view(np.int64)
    return marks
