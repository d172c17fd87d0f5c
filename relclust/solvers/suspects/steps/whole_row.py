"""A row that is unlike the others as a whole, though no one value of it need be odd.

Its oddness is its distance to the second nearest of a few random rows, as a mean over many draws
(after Sugiyama and Borgwardt, 2013). So few rows seldom hold another odd one, and so a small group
of odd rows cannot vouch for each other, as true nearest neighbours would.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.check import GIVEN, Case, Check, Ground, Opinion, Words, listed
from relclust.solvers.suspects.models.predictors import Levels, fit_levels
from relclust.solvers.suspects.models.tails import Tail, fit_tail
from relclust.solvers.suspects.sheet import Key, Sheet, some_rows

_DRAWS, _DRAWN = 20, 32
_SAMPLE = 8000  # rows that give the columns' spreads, and the tail
_BLOCK = 8000  # rows whose distances are held at a time


@dataclass(frozen=True)
class Standardized:
    """The columns of a sheet as coordinates. Two levels of a category are as far as two numbers."""

    numbers: dict[Key, tuple[float, float]]  # the mean and the spread
    categories: dict[Key, Levels]

    def columns(self) -> list[Key]:
        """The column of each coordinate."""
        return [*self.numbers, *(k for k, f in self.categories.items() for _ in range(f.size + 1))]

    def points(self, sheet: Sheet, rows: Ints) -> Floats:
        parts = [(sheet.values[k][rows] - m) / s for k, (m, s) in self.numbers.items()]
        for key, levels in self.categories.items():
            parts += list(levels.numbers(sheet.values[key][rows]) == np.c_[: levels.size + 1])
        return np.clip(np.nan_to_num(np.array(parts, np.float64).T), -1e100, 1e100)


@dataclass(frozen=True, eq=False)
class WholeRow(Check):
    """Its feature is any of the sheet's. Each finding names the row's own oddest ones."""

    ground = Ground.ROW
    space: Standardized
    drawn: Floats  # by draw, row and coordinate
    middle: float  # of the rows' oddness
    spread: float
    tail: Tail

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[WholeRow]:
        sample = some_rows(np.arange(len(sheet)), _SAMPLE)
        space = _standardized(sheet, sample)
        if features := [key.feature for key in space.columns() if key.is_feature]:
            points, rng = space.points(sheet, sample), np.random.default_rng(0)
            size = min(_DRAWN, len(points) // 2)
            drawn = np.array([rng.choice(points, size, replace=False) for _ in range(_DRAWS)])
            oddness, _ = _oddness(points, drawn)
            middle, high = np.quantile(oddness, (0.5, 0.84)).tolist()
            spread = (high - middle) or float(oddness.std()) or 1.0
            tail = fit_tail((oddness - middle) / spread, sheet.table_rows)
            yield cls(features[0], space, drawn, middle, spread, tail)

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        keys = self.space.columns()
        named = [key for key in dict.fromkeys(keys) if key.is_feature]
        belongs = np.array([[key == other for other in named] for key in keys], np.float64)
        oddness, oddest = np.empty(len(rows)), np.empty((len(rows), min(GIVEN, len(named))), int)
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            points = self.space.points(sheet, rows[block])
            oddness[block], peers = _oddness(points, self.drawn)
            oddest[block] = np.argsort(-((points - peers) ** 2) @ belongs, axis=1)[:, :GIVEN]
        values, expected = np.full((2, len(rows)), np.nan)
        for place, key in enumerate(named):
            ours = np.flatnonzero(oddest[:, 0] == place)
            values[ours] = sheet.values[key][rows[ours]]
            expected[ours] = self.space.numbers.get(key, (np.nan,))[0]
        spreads = (oddness - self.middle) / self.spread
        # The tail gives 0 to all of the ordinary half, which must still be put in order.
        surprise = self.tail.surprise(spreads) + 1e-3 * oddness / (oddness + self.middle + 1e-300)
        features = np.array([key.feature for key in named])[oddest.T]
        opinion = Opinion(rows, surprise, np.maximum(spreads, 0), values, expected)
        return replace(opinion, given=features * 1.0, features=features[0])

    def reason(self, case: Case, words: Words) -> str:
        names = listed([words.name(int(j)) for j in case.given if j >= 0])
        first = f"{words.name(case.feature)} is {words.value(case.feature, case.value)}"
        return f"the row as a whole is unlike the others, most of all in {names} ({first})"

    def fault(self, case: Case, words: Words) -> str:
        return "values that are together unlike those of the other rows"


def _standardized(sheet: Sheet, sample: Ints) -> Standardized:
    numbers, categories = {}, {}
    for key, field in sheet.fields.items():
        values = sheet.values[key][sample]
        values = values[~np.isnan(values)]
        if field.is_label or not len(values) or np.ptp(values) <= 1e-12 * np.abs(values).max():
            continue
        if field.is_category:
            categories[key] = fit_levels(values)
        else:
            size = float(np.abs(values).max())  # whose square might overflow
            numbers[key] = size * float(np.mean(values / size)), size * float(np.std(values / size))
    return Standardized(numbers, categories)


def _oddness(points: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    """For each point, its mean distance to the second nearest row of a draw, and their mean."""
    distances, peers = np.zeros(len(points)), np.zeros(points.shape)
    lengths, everyone = np.einsum("ij,ij->i", points, points), np.arange(len(points))
    for others in drawn:
        squares = np.einsum("ij,ij->i", others, others) - 2 * points @ others.T
        squares[everyone, squares.argmin(axis=1)] = np.inf
        second = squares.argmin(axis=1)
        distances += np.sqrt(np.maximum(squares[everyone, second] + lengths, 0))
        peers += others[second]
    return distances / len(drawn), peers / len(drawn)
