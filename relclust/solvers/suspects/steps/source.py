"""A biased source: a row whose members, in another table, are all off in one direction.

No single reading of a sensor that reads 2 degrees high need stand out, but their mean miss does.
That mean is judged as a number in context is, so that a kind of source may have a bias of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.models.expectation import Expectation, fit_expectation
from relclust.solvers.suspects.models.guess import Target, fit_guess
from relclust.solvers.suspects.models.predictors import Predictors, sample_size
from relclust.solvers.suspects.models.scales import PLAIN
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Members, Sheet, some_rows
from relclust.solvers.suspects.steps.context import guesses_of
from relclust.solvers.suspects.steps.wild import columns_of

_WIDE_MISS = 3.0  # spreads past which a miss counts as its logarithm, so one row carries no mean
_FEWEST_MEMBERS = 3  # one or two odd rows answer for themselves


@dataclass(frozen=True, eq=False)
class Source(Check):
    """Its feature is one of the members' table."""

    ground = Ground.SOURCE
    expectation: Expectation

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Source]:
        for j, members in sheet.members.items():
            sample = some_rows(np.flatnonzero(~np.isnan(members.miss)), sample_size(sheet))
            if len(sample) >= FEWEST_ROWS:
                target = Target(members.miss, noise=members.noise)
                guess = fit_guess(sheet.once(Predictors).of(j), sheet, target, sample, (PLAIN,))
                yield cls(j, fit_expectation(guess, sheet, target, sample, sheet.table_rows))

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        members = sheet.members[self.feature]
        target = Target(members.miss, noise=members.noise)
        return self.expectation.opinion(sheet, target, rows[~np.isnan(members.miss[rows])])

    def reason(self, case: Case, words: Words) -> str:
        """The caller has put the members' mean value in the case, in place of their mean miss."""
        mean = words.averages(self.feature, case.value, case.expected)
        expected = words.estimate(self.feature, case.expected, case.value)
        rows = f"its rows of {words.table(self.feature)}"
        return f"{words.name(self.feature)} {mean} over {rows}, where {expected} was expected"

    def fault(self, case: Case, words: Words) -> str:
        return f"a bias in the {words.name(self.feature)} of the joined {words.table(self.feature)}"


@dataclass(frozen=True)
class Misses:
    """How far each member is from what is expected of it. NaN where that is not known."""

    damped: Floats  # in spreads
    expected: Floats


def misses_of(checks: Sequence[Check], sheet: Sheet, feature: int) -> Misses:
    """Measure the members' sheet by its trend, or by the median where it has none."""
    column, guess = columns_of(checks)[feature], guesses_of(checks).get(feature)
    if guess:
        rows = np.arange(len(sheet))
        first = guess.at(sheet, rows)
        spreads = (guess.scale.of(column.measured(sheet.stated[feature])) - first) / guess.spread
        spreads[~sheet.are_known(list(guess.trend.terms), rows)] = np.nan
        expected = guess.scale.back(first)
    else:
        spreads = column.spreads(sheet.stated[feature])
        expected = np.full(len(sheet), column.median)
    return Misses(_WIDE_MISS * np.arcsinh(spreads / _WIDE_MISS), expected)


def as_members(mean_miss: Floats, counts: Floats, spread: float) -> Members:
    """Given for each source its members' mean miss and their number, and the misses' spread."""
    enough = counts > _FEWEST_MEMBERS - 0.5
    noise = max(spread, 1.0) / np.sqrt(np.fmax(counts, 1))
    return Members(np.where(enough, mean_miss, np.nan), noise)
