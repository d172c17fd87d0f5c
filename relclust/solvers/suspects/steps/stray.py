"""A stray number in a column that has one value nearly throughout, such as the year of a report.

The others must lie scattered on both sides of it. Amounts do not: a quantity that is mostly 1 has
its other values above, and a second common value, such as another price, is no stray.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.models.true_groups import are_a_group
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Key, Sheet

_LEAST_SHARE = 0.7  # of the rows have the usual value
_LEAD = 7  # and it is this many times as common as any other
_LEAST_SIDE = 0.15  # of the other rows lie on each side of it


@dataclass(frozen=True, eq=False)
class Stray(Check):
    ground, is_exact = Ground.ALONE, True
    usual: float
    share: float  # of the rows that have it
    score: float

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Stray]:
        for j in sheet.own(categories=False):
            column = sheet.values[Key(j)]
            values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
            if len(values) < 3 or counts.sum() < FEWEST_ROWS:
                continue
            top, (second, first) = int(counts.argmax()), np.sort(counts)[-2:]
            sides, share = (counts[:top].sum(), counts[top + 1 :].sum()), first / counts.sum()
            is_scattered = first >= _LEAD * second and min(sides) >= _LEAST_SIDE * sum(sides)
            if share >= _LEAST_SHARE and is_scattered and values[top] + sheet.fields[Key(j)].origin:
                is_usual = column == values[top]
                strays = np.flatnonzero(~is_usual & ~np.isnan(column))
                if are_a_group(sheet, j, strays, np.flatnonzero(is_usual)):
                    continue
                score = THRESHOLD + min(math.log10(first / second / _LEAD), 1) / 2
                yield cls(j, float(values[top]), float(share), score)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        values = sheet.values[Key(self.feature)]
        rows = rows[~np.isnan(values[rows]) & (values[rows] != self.usual)]
        found = Opinion.exact(rows, self.score, values[rows], np.full(len(rows), self.usual))
        return replace(found, spreads=np.abs(values[rows] / (self.usual or 1) - 1))

    def reason(self, case: Case, words: Words) -> str:
        name, value = words.name(self.feature), words.value(self.feature, case.value)
        usual = words.value(self.feature, self.usual)
        most = f"{math.floor(100 * self.share)}% of the rows say {usual}"
        return f"{name} is {value}, where {most}; it may just be rare"

    def fault(self, case: Case, words: Words) -> str:
        usual = words.value(self.feature, self.usual)
        return f"a value of {words.name(self.feature)} other than the usual {usual}"
