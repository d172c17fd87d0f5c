"""Are the rows with an odd value a true group of their own?

A slip falls on rows at random, so its rows have the cities and products that the other rows have.
The rows that say 'ak' beside many that say 'al' have cities that none of those has.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.suspects.sheet import Sheet, some_rows

_COMPARED = 5000  # of the other rows
_STRANGERS = 0.8  # the share of the odd rows that must have a value that the others lack
_BY_CHANCE = 1e-4
_SELDOM_EMPTY = 0.01  # in a column with fewer gaps than this share, a gap is strange
_AGREE_BY_CHANCE = 0.01  # rows that all share a value with less chance than this are of one thing
_FEWEST = 3  # rows, unless a greater chance is allowed


def are_a_group(
    sheet: Sheet, feature: int, odd: Ints, others: Ints, by_chance: float = _BY_CHANCE
) -> bool:
    """Does some other column tell the odd rows from the others? Being empty can do that too."""
    if not len(others) or len(odd) < (_FEWEST if by_chance <= _BY_CHANCE else 1):
        return False
    others = some_rows(others, _COMPARED)
    for key, field in sheet.fields.items():
        if key.is_feature and key.feature != feature and not (field.is_mean or field.is_total):
            column = sheet.stated.get(key.feature, sheet.values[key])
            ours, theirs = (np.nan_to_num(column[rows], nan=np.inf) for rows in (odd, others))
            values, counts = np.unique(theirs, return_counts=True)
            # One of the others would be a stranger as often as a value occurs only once in them.
            is_rare = (counts == 1) | (np.isinf(values) & (counts < _SELDOM_EMPTY * len(theirs)))
            chance = (counts[is_rare].sum() + 1) / (len(theirs) + 1)
            strangers = np.count_nonzero(~np.isin(ours, values[~is_rare | ~np.isinf(values)]))
            is_unlikely = chance < _STRANGERS / 2 and strangers * math.log(chance) < math.log(
                by_chance
            )
            if strangers >= _STRANGERS * len(ours) and is_unlikely:
                return True
    return False


def are_namesakes(sheet: Sheet, feature: int, odd: Ints, others: Ints) -> bool:
    """Do all the others share a seldom value of another column, which none of the odd rows has?

    Every 'South Gate' is in California, so a 'Southgate' in Kentucky is another town.
    """
    for j, column in sheet.stated.items() if len(others) else ():
        theirs, ours = column[others[0]], column[odd]
        if j != feature and (column[others] == theirs).all() and (abs(ours - theirs) > 0).all():
            share = np.count_nonzero(column == theirs) / len(column)
            if share ** (len(others) - 1) < _AGREE_BY_CHANCE:
                return True
    return False
