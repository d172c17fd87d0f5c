"""One identifier in many rows, where nearly every other row has its own: a default or a stuck id.

If identifiers repeat by nature, as customers come back, each further repeat is rarer than the last
by about the same factor. That factor is read from those that occur once and twice.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.models.groups import REMEMBERED
from relclust.solvers.suspects.sheet import Key, Sheet, highest

_FEWEST_SINGLES = 50  # values that occur once
_SINGLE_VALUES, _SINGLE_ROWS = 0.95, 0.6  # the share of the values that they are, and of the rows
_BY_NATURE = 0.003  # a value is heaped if so few are expected to have as many rows
_NO_CODE = re.compile(r" |\d[.,]\d")  # words and amounts repeat for reasons of their own
_SCORE = THRESHOLD + 2


@dataclass(frozen=True, eq=False)
class Heap(Check):
    ground, kind, is_exact = Ground.ALONE, "duplicate", True
    values: Floats  # ascending
    counts: Floats

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Heap]:
        for j in sheet.stated:
            field, column = sheet.fields[Key(j)], sheet.values[Key(j)]
            is_code = not any(map(_NO_CODE.search, field.texts[:_FEWEST_SINGLES]))
            # The sample is asked first, as it costs much to count an identifier in a whole table.
            if field.is_label and is_code and not field.is_reference:
                in_sample = np.unique(column[~np.isnan(column)], return_counts=True)[1]
                if _heaped(in_sample).any():
                    (values,), counts = sheet.counts(Key(j))
                    heaps = _heaped(counts)
                    yield from (
                        [cls(j, values[heaps], counts[heaps].astype(float))] if heaps.any() else ()
                    )

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        values = sheet.values[Key(self.feature)]
        rows = rows[np.isin(values[rows], self.values)]
        found = Opinion.exact(rows, _SCORE, values[rows], np.full(len(rows), np.nan))
        return replace(found, support=self.counts[np.searchsorted(self.values, values[rows])])

    def reason(self, case: Case, words: Words) -> str:
        name, value = words.name(self.feature), words.value(self.feature, case.value)
        return f"{name} is {value} in {case.support:,.0f} rows, where most rows have their own"

    def fault(self, case: Case, words: Words) -> str:
        return f"a value of {words.name(self.feature)} that many other rows have too"

    def trimmed(self, known: Mapping[int, int]) -> Heap:
        kept = highest(self.counts, REMEMBERED)
        kept = kept[self.values[kept] < known.get(self.feature, np.inf)]
        return replace(self, values=self.values[kept], counts=self.counts[kept])


def _heaped(counts: Ints) -> Bools:
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    if once < max(_FEWEST_SINGLES, _SINGLE_VALUES * len(counts), _SINGLE_ROWS * counts.sum()):
        return np.zeros(len(counts), bool)
    return np.log(once) + (counts - 1) * np.log((twice + 1) / once) < np.log(_BY_NATURE)
