"""A category that the most similar rows do not have.

A "glider" with 150 seats and the speed of a jet is far from all gliders, and among many jets. A
number is a category too where it has two values, or one usual value, such as 0, and the rest.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words, company_in_words
from relclust.solvers.suspects.models.classes import Classes, fit_classes
from relclust.solvers.suspects.models.guess import Guess
from relclust.solvers.suspects.models.predictors import Predictors, sample_size
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Key, Sheet, some_rows
from relclust.solvers.suspects.steps.context import guesses_of
from relclust.solvers.suspects.steps.wild import columns_of


@dataclass(frozen=True, eq=False)
class Category(Check):
    ground = Ground.CATEGORY
    classes: Classes
    usual: float  # NaN, unless the levels are this number and all others
    other: float  # stands for all others
    guess: Guess | None  # says which other number is expected

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Category]:
        columns, guesses, size = columns_of(earlier), guesses_of(earlier), sample_size(sheet)
        for j in sorted(sheet.own(categories=True) + list(columns)):
            known = sheet.values[Key(j)]
            usual, other = (columns[j].usual, columns[j].median) if j in columns else (np.nan,) * 2
            is_plain = not sheet.fields[Key(j)].is_category and np.isnan(usual)
            if (
                is_plain
                and len(np.unique(known[some_rows(np.flatnonzero(~np.isnan(known)), size)])) != 2
            ):
                continue
            levels = _as_levels(known, usual, other)
            sample = some_rows(np.flatnonzero(~np.isnan(levels)), size)
            if len(sample) >= 2 * FEWEST_ROWS:
                classes = fit_classes(sheet.once(Predictors).of(j), sheet, levels, sample)
                yield from [cls(j, classes, usual, other, guesses.get(j))] if classes else ()

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        stated = sheet.stated[self.feature]
        rows = rows[sheet.are_known(list(self.classes.weights), rows) & ~np.isnan(stated[rows])]
        opinion = self.classes.opinion(sheet, _as_levels(stated, self.usual, self.other), rows)
        rows = opinion.rows
        if self.guess:
            odd = np.flatnonzero((stated[rows] == self.usual) & (opinion.expected != self.usual))
            opinion.expected[odd] = self.guess.scale.back(self.guess.at(sheet, rows[odd]))
        return replace(opinion, values=stated[rows])

    def fault(self, case: Case, words: Words) -> str:
        others = company_in_words(self, words)
        return f"a value of {words.name(self.feature)} that does not go with {others}"

    def company(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(key.feature for key in self.classes.weights if key.feature >= 0))


def _as_levels(values: Floats, usual: float, other: float) -> Floats:
    if np.isnan(usual):
        return values
    return np.where(np.isnan(values) | (values == usual), values, other)
