"""A number that is ordinary in its column, and impossible in its row.

A dew point of 15 is common, but not at a temperature of 3. Each number is predicted from the row's
other values and from its partners', and is judged by how far it misses that prediction.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words, company_in_words
from relclust.solvers.suspects.findings import GROUP_SURPRISE, HALF_WAY
from relclust.solvers.suspects.models.column import Column
from relclust.solvers.suspects.models.expectation import Expectation, fit_expectation
from relclust.solvers.suspects.models.guess import Guess, Target, fit_guess
from relclust.solvers.suspects.models.offsets import Offsets, fit_offsets
from relclust.solvers.suspects.models.predictors import (
    LEAST_SAMPLE,
    Number,
    Predictors,
    can_be_modelled,
    sample_size,
)
from relclust.solvers.suspects.models.scales import PLAIN, logarithm
from relclust.solvers.suspects.models.siblings import miss_alike
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Key, Sheet, some_rows
from relclust.solvers.suspects.steps.wild import columns_of

_TELLING = 0.3  # a column with this share of the largest effect on a guess is named beside it
_SHARED_MISS = 0.4  # a miss that a row's siblings share counts as this much of its width


@dataclass(frozen=True, eq=False)
class Context(Check):
    ground = Ground.CONTEXT
    column: Column
    expectation: Expectation
    outside: Guess | None  # from the other tables alone, if the row has several values to blame
    offsets: Offsets
    is_sampled: bool  # it was learnt from only some of the table's rows

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Context]:
        for j, column in columns_of(earlier).items():
            others, values = sheet.once(Predictors).of(j), column.measured(sheet.stated[j])
            sound = np.flatnonzero(~np.isnan(values) & ~np.isnan(sheet.values[Key(j)]))
            sample = some_rows(sound, sample_size(sheet))
            complete = sample[sheet.are_known(list(others), sample)]
            sample = complete if 2 * len(complete) > len(sample) else sample
            if not others or len(sample) < 2 * FEWEST_ROWS or not can_be_modelled(values[sample]):
                continue
            target = Target(values, column.step)
            scales = column.scale, PLAIN, logarithm(values[sample], column.step) or PLAIN
            guess = fit_guess(others, sheet, target, sample, scales)
            expectation = fit_expectation(guess, sheet, target, sample, sheet.in_table(len(sound)))
            if expectation.corrects or guess.trend.terms:
                theirs = {key: p for key, p in others.items() if key.feature not in sheet.stated}
                few, outside = some_rows(sample, LEAST_SAMPLE), None
                if len(sheet.stated) > 1:
                    outside = fit_guess(theirs, sheet, target, few, (guess.scale,))
                offsets = fit_offsets(guess, sheet, target, sound)
                is_sampled = sheet.table_rows > sample_size(sheet)
                yield cls(j, column, expectation, outside, offsets, is_sampled)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        guess = self.expectation.guess
        target = Target(self.column.measured(sheet.stated[self.feature]), self.column.step)
        rows = rows[~np.isnan(target.values[rows])]
        rows = rows[sheet.are_known(list(guess.trend.terms), rows)]
        rows = (
            rows[~self._is_unheard_of(sheet, rows)] if sheet.is_later or self.is_sampled else rows
        )
        opinion = self.expectation.opinion(sheet, target, rows)
        far = np.flatnonzero(opinion.surprise > GROUP_SURPRISE)
        rows, values, spreads = opinion.rows[far], opinion.values[far], opinion.spreads[far]
        opinion.spreads[far] = np.minimum(
            spreads, self.offsets.beside_their_group(guess, sheet, values, rows)
        )
        if self.is_sampled:
            spreads = np.where(
                miss_alike(sheet, guess, target, rows), _SHARED_MISS * spreads, spreads
            )
        narrowed = np.sign(values - opinion.expected[far]) * np.minimum(
            spreads, opinion.spreads[far]
        )
        opinion.surprise[far] = self.expectation.tails.surprise(narrowed)
        return replace(opinion, doubt=self._doubt(sheet, opinion))

    def fault(self, case: Case, words: Words) -> str:
        others = company_in_words(self, words)
        return f"too high or too low a value of {words.name(self.feature)} for {others}"

    def company(self) -> tuple[int, ...]:
        effects = self.expectation.guess.trend.effects or self.expectation.axes.weights
        least = _TELLING * max(effects.values())
        keys = sorted((k for k in effects if effects[k] >= least), key=lambda k: -effects[k])
        return tuple(dict.fromkeys(key.feature for key in keys if key.feature >= 0))

    def _is_unheard_of(self, sheet: Sheet, rows: Ints) -> Bools:
        """Which rows lie beyond all that was seen, in a column that the guess much depends on."""
        guess, found = self.expectation.guess, np.zeros(len(rows), bool)
        for key, effect in guess.trend.effects.items():
            values, seen = sheet.values[key][rows], guess.predictors[key]
            if not isinstance(seen, Number):
                found |= values >= sheet.fields[key].known
                if effect > guess.spread and not sheet.care.guesses_at_rare:
                    found |= seen.numbers(values) == seen.size
            elif effect > guess.spread:
                found |= (values < seen.low) | (values > seen.high)
        return found

    def _doubt(self, sheet: Sheet, opinion: Opinion) -> Floats | None:
        """Of two values at odds, the wrong one is rarer, and the other tables disagree with it."""
        if self.outside is None:
            return None
        stated = self.outside.scale.of(opinion.values)
        misses = np.abs(stated - self.outside.at(sheet, opinion.rows)) / self.outside.spread
        rarity = self.column.rarity(opinion.values)
        return np.asarray(np.cbrt(rarity) * np.sqrt(np.clip(misses, 1, HALF_WAY)))


def guesses_of(checks: Sequence[Check]) -> dict[int, Guess]:
    """The trend of each column that has one, by feature."""
    return {c.feature: c.expectation.guess for c in checks if isinstance(c, Context)}
