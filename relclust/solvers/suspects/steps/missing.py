"""An empty cell that the rest of its group fills: a postcode's one row with no city."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.sheet import Key, Sheet
from relclust.solvers.suspects.steps.consensus import Consensus
from relclust.solvers.suspects.steps.dependency import Dependency, Lookup, group_in_words

_MOST_GAPS = 0.1  # the share of such cells that may be empty; more, and being empty means something
_MOST_GAPS_OF_SOURCES = 0.5  # but sources often leave out what they do not know


@dataclass(frozen=True, eq=False)
class Missing(Check):
    ground, kind, is_exact = Ground.RULE, "missing", True
    lookup: Lookup

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Missing]:
        for check in earlier:
            if (
                isinstance(check, Dependency | Consensus)
                and sheet.fields[Key(check.feature)].has_gaps
            ):
                filled, _ = check.lookup.table.find(sheet.values[check.lookup.given])
                gaps = np.count_nonzero(np.isnan(sheet.stated[check.feature][filled]))
                most = _MOST_GAPS_OF_SOURCES if isinstance(check, Consensus) else _MOST_GAPS
                if gaps <= most * len(filled):
                    yield cls(check.feature, check.lookup)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        rows = rows[np.isnan(sheet.stated[self.feature][rows])]
        found, spots = self.lookup.table.find(sheet.values[self.lookup.given][rows])
        rows, theirs = rows[found], self.lookup.table[spots]
        scores = THRESHOLD + np.minimum(np.log10(theirs.votes), 2)
        opinion = Opinion.exact(rows, scores, np.full(len(rows), np.nan), theirs.values)
        return replace(opinion, support=theirs.votes, given=theirs.groups[None])

    def reason(self, case: Case, words: Words) -> str:
        group, right = (
            group_in_words(self.lookup, case, words),
            words.value(self.feature, case.expected),
        )
        return f"{words.name(self.feature)} is empty, but {group} say {right}"

    def fault(self, case: Case, words: Words) -> str:
        name, given = words.name(self.feature), words.name(self.lookup.given.feature)
        return f"no {name}, though other rows with the same {given} have one"

    def company(self) -> tuple[int, ...]:
        return (self.lookup.given.feature,)

    def trimmed(self, known: Mapping[int, int]) -> Missing:
        return replace(self, lookup=self.lookup.trimmed(self.feature, known))
