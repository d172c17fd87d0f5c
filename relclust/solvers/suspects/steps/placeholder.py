"""Text that stands in for "unknown", such as '?' or 'n/a', in a column that seldom has any."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.sheet import Key, Sheet

PLACEHOLDER = re.compile(r"\s*([-?*._#]+|#?n/a|\\N|\(?null\)?|nan|undefined)\s*", re.IGNORECASE)
_LONGEST = 16  # characters
_MOST_SHARE = 0.1  # where more rows have one, that is how the column says "none"
_SCORE = THRESHOLD + 1


@dataclass(frozen=True, eq=False)
class Placeholder(Check):
    ground, kind, is_exact = Ground.ALONE, "sentinel", True

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Placeholder]:
        for j in sheet.stated:
            if sheet.fields[Key(j)].texts:
                share = np.isin(sheet.values[Key(j)], _placeholders(sheet, j)).mean()
                yield from [cls(j)] if share <= _MOST_SHARE else ()

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        values = sheet.values[Key(self.feature)]
        rows = rows[np.isin(values[rows], _placeholders(sheet, self.feature))]
        return Opinion.exact(rows, _SCORE, values[rows], np.full(len(rows), np.nan))

    def reason(self, case: Case, words: Words) -> str:
        name, value = words.name(self.feature), words.value(self.feature, case.value)
        return f"{name} is {value}, which looks like a stand-in for a missing value"

    def fault(self, case: Case, words: Words) -> str:
        return f"a stand-in for a missing value as {words.name(self.feature)}"


def _placeholders(sheet: Sheet, feature: int) -> list[int]:
    texts = enumerate(sheet.fields[Key(feature)].texts)
    return [n for n, text in texts if len(text) <= _LONGEST and PLACEHOLDER.fullmatch(text)]
