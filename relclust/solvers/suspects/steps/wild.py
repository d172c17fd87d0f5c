"""A number that is far from all others of its column: a wrong unit, or a wild reading.

Among temperatures of -10 to 35, one of 290 is wild. The column is put on the scale where it is most
like a bell curve, and its own tails say how far out a sound value may lie.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.suspects.check import Check, Ground, Opinion
from relclust.solvers.suspects.models.column import Column, fit_column
from relclust.solvers.suspects.sheet import Key, Sheet

_MANY = 10  # times `Care.closely` rows; of more, only the outer values are worth measuring
_OUTER = 4  # percent, on either side


@dataclass(frozen=True, eq=False)
class Wild(Check):
    ground = Ground.ALONE
    column: Column

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Wild]:
        for j in sheet.own(categories=False):
            if column := fit_column(sheet.values[Key(j)], sheet.table_rows / len(sheet)):
                yield cls(j, column)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        values = sheet.values[Key(self.feature)][rows]
        if sheet.table_rows > _MANY * sheet.care.closely:
            low, high = self.column.scale.back(self.column.quantiles[[_OUTER, -1 - _OUTER]])
            outer = np.flatnonzero((values < low) | (values > high))
            rows, values = rows[outer], values[outer]
        spreads = np.nan_to_num(self.column.spreads(values), copy=False)
        expected = np.broadcast_to(self.column.median, len(rows))
        return Opinion(rows, self.column.tails.surprise(spreads), np.abs(spreads), values, expected)


def columns_of(checks: Sequence[Check]) -> dict[int, Column]:
    """What is ordinary in each column of numbers, by feature. Later steps build on it."""
    return {check.feature: check.column for check in checks if isinstance(check, Wild)}
