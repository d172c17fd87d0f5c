"""A wrong key: a row that contradicts most of what its key determines is in the wrong group.

An order under another customer's number has the wrong name, city and country for that number. That
is one wrong cell and not three.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words, listed
from relclust.solvers.suspects.sheet import Key, Sheet
from relclust.solvers.suspects.steps.dependency import Dependency

_FEWEST_BROKEN, _LEAST_SHARE = 2, 0.5  # of the features that the key determines
_SCORE = THRESHOLD + 2


@dataclass(frozen=True, eq=False)
class WrongKey(Check):
    ground, kind, is_exact = Ground.RULE, "dependency", True
    dependencies: tuple[Dependency, ...]  # one for each feature that the key determines

    @property
    def others(self) -> tuple[int, ...]:
        """If one of them is blamed, it has explained as much as the key does."""
        return tuple(check.feature for check in self.dependencies)

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[WrongKey]:
        for j in sheet.stated:
            ours = {c.feature: c for c in earlier if isinstance(c, Dependency) and c.key == j}
            if len(ours) >= _FEWEST_BROKEN:
                yield cls(j, tuple(ours.values()))

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        heard, broken = np.zeros((2, len(sheet)))
        for check in self.dependencies:
            theirs, _, is_wrong = check.lookup.contradicts(sheet, check.feature, rows)
            heard[theirs] += 1
            broken[theirs[is_wrong]] += 1
        rows = np.flatnonzero((broken >= _FEWEST_BROKEN) & (broken > _LEAST_SHARE * heard))
        values = sheet.values[Key(self.feature)][rows]
        found = Opinion.exact(rows, _SCORE, values, np.full(len(rows), np.nan))
        return replace(found, support=broken[rows])

    def reason(self, case: Case, words: Words) -> str:
        name, value = words.name(self.feature), words.value(self.feature, case.value)
        names = listed([words.name(j) for j in self.others])
        which = names if case.support == len(self.others) else f"{case.support:.0f} of {names}"
        return f"{name} is {value}, but the other rows with that {name} differ from it in {which}"

    def fault(self, case: Case, words: Words) -> str:
        return f"a value of {words.name(self.feature)} that seems to belong to other rows"

    def trimmed(self, known: Mapping[int, int]) -> WrongKey:
        return replace(self, dependencies=tuple(c.trimmed(known) for c in self.dependencies))
