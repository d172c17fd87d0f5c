"""Are the rows with an odd value a true group of their own?

A slip falls on rows at random, so its rows have the cities and products that the other rows have.
The rows that say 'ak' beside many that say 'al' have cities that none of those has.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.suspects.sheet import Key, Sheet, some_rows

FEWEST_APART = 3  # rows
_COMPARED = 5000  # of the other rows
_STRANGERS = 0.8  # the share of the odd rows that must have a value that the others lack
_BY_CHANCE = 1e-4


def are_a_group(sheet: Sheet, feature: int, odd: Ints, others: Ints) -> bool:
    """Does some other column tell the odd rows from the others?"""
    others = some_rows(others, _COMPARED)
    for j in (j for j in sheet.stated if j != feature):
        ours, theirs = (sheet.values[Key(j)][rows] for rows in (odd, others))
        ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
        if len(ours) >= FEWEST_APART and len(theirs):
            values, counts = np.unique(theirs, return_counts=True)
            strangers = np.count_nonzero(~np.isin(ours, values))
            # One of the others would be a stranger as often as a value occurs only once in them.
            chance = (np.count_nonzero(counts == 1) + 1) / (len(theirs) + 1)
            is_unlikely = chance < _STRANGERS / 2 and strangers * math.log(chance) < math.log(
                _BY_CHANCE
            )
            if strangers >= _STRANGERS * len(ours) and is_unlikely:
                return True
    return False
