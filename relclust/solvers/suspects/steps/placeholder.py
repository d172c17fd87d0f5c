"""Text that stands in for "unknown", such as '?' or 'n/a', in a column that seldom has any."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.sheet import Key, Sheet

PLACEHOLDER = re.compile(
    r"\s*([-?*._#]+|#?n/a|\\N|\(?null\)?|(?-i:nan|NaN)|undefined)\s*", re.IGNORECASE
)
_LONGEST = 16  # characters
_MOST_SHARE = 0.1  # where more rows have one, that is how the column says "none"
_SCORE = THRESHOLD + 1


@dataclass(frozen=True, eq=False)
class Placeholder(Check):
    ground, kind, is_exact = Ground.ALONE, "sentinel", True
    found: tuple[int, ...]  # the levels that are placeholders
    levels: int  # how many the column had; later ones are new, and are looked at when they come

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Placeholder]:
        for j in sheet.stated:
            if texts := sheet.fields[Key(j)].texts:
                found = _placeholders(texts, 0)
                if np.isin(sheet.values[Key(j)], found).mean() <= _MOST_SHARE:
                    yield cls(j, found, len(texts))

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        values = sheet.values[Key(self.feature)]
        new = _placeholders(sheet.fields[Key(self.feature)].texts, self.levels)
        rows = rows[np.isin(values[rows], self.found + new)]
        return Opinion.exact(rows, _SCORE, values[rows], np.full(len(rows), np.nan))

    def reason(self, case: Case, words: Words) -> str:
        name, value = words.name(self.feature), words.value(self.feature, case.value)
        return f"{name} is {value}, which looks like a stand-in for a missing value"

    def fault(self, case: Case, words: Words) -> str:
        return f"a stand-in for a missing value as {words.name(self.feature)}"

    def trimmed(self, known: Mapping[int, int]) -> Placeholder:
        levels = known[self.feature]
        return Placeholder(self.feature, tuple(n for n in self.found if n < levels), levels)


def _placeholders(texts: Sequence[str], first: int) -> tuple[int, ...]:
    later = enumerate(texts[first:], first)
    return tuple(n for n, text in later if len(text) <= _LONGEST and PLACEHOLDER.fullmatch(text))
