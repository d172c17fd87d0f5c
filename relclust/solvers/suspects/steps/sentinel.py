"""A number or date that stands in for "unknown", such as -999 or 9999-12-31.

It is one exact value beyond all true ones, and many rows may hold it. So it is found by the gap
that parts it from the rest, before any spread is measured that it would spoil.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.models.true_groups import are_a_group
from relclust.solvers.suspects.sheet import FEWEST_ROWS, Field, Key, Sheet

_MOST_AT_AN_END = 3  # different sentinels, which would hide each other if sought one at a time
_RANGE = (0.01, 0.99)  # the quantiles of the true values between which their range is measured
_GAP, _FEWEST_VALUES = 3.0, 20  # in ranges; a range means that much only over so many values
_CODE_GAP, _CODE_VALUES = 0.5, 4  # the same for a repeated value that looks like a code
_REPEATED = 3  # rows; a value in fewer is a sentinel only if it looks like one and is far away
_MOST_ZEROS = 0.2  # a larger share of zeros means "none"
_SURE = THRESHOLD + 3  # the score of a code; any other value may be a true, rare one
_CODE = re.compile(r"-?9{2,}(\.9+)?|-1|-?9{2,}[78]|-?(32767|32768|65535|214748364[78]|4294967295)")
_CODE_DAYS = {"0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01"}
_CODE_DAY = re.compile(r"(2099|[2-9]999|3000)-(01-01|12-31|09-09)")


@dataclass(frozen=True, eq=False)
class Sentinel(Check):
    ground, kind, is_exact = Ground.ALONE, "sentinel", True
    value: float
    median: float  # of the true values
    score: float

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Sentinel]:
        for j in sheet.own(categories=False):
            column = sheet.values[Key(j)]
            values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
            for low, high in _ENDS:
                if scores := _scores(values, counts, (low, high), sheet.fields[Key(j)]):
                    true = slice(low, len(values) - high)
                    (median,) = _quantiles(values[true], counts[true], [0.5])
                    for value, score in scores.items():
                        odd, rest = np.flatnonzero(column == value), np.flatnonzero(column != value)
                        if (
                            score >= _SURE
                            or _is_round(value)
                            or not are_a_group(sheet, j, odd, rest)
                        ):
                            yield cls(j, value, median, score)
                    break

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        rows = rows[sheet.values[Key(self.feature)][rows] == self.value]
        ones = np.ones(len(rows))
        return Opinion.exact(rows, self.score, self.value * ones, self.median * ones)

    def reason(self, case: Case, words: Words) -> str:
        return f"{super().reason(case, words)}: it looks like a stand-in for a missing value"

    def cause(self, given: Floats) -> Hashable:
        return self

    def fault(self, case: Case, words: Words) -> str:
        name, value = words.name(self.feature), words.value(self.feature, self.value)
        return f"{value} as {name}, which looks like a stand-in for a missing value"


# How many of the lowest and of the highest values to take for sentinels; the most come first.
_ENDS = sorted(itertools.product(range(_MOST_AT_AN_END + 1), repeat=2), key=sum, reverse=True)[:-1]


def _scores(
    values: Floats, counts: Ints, ends: tuple[int, int], field: Field
) -> dict[float, float]:
    """The score of each value at these ends, or nothing unless all of them are sentinels.

    A lone wild value among them is passed over, as it must not hide a sentinel either.
    """
    true = slice(ends[0], max(len(values) - ends[1], 0))
    rest, rows = values[true], int(counts[true].sum())
    if len(rest) < _CODE_VALUES or rows < max(FEWEST_ROWS, counts.sum() / 2):
        return {}
    low, high = _quantiles(rest, counts[true], _RANGE)
    scores = {}
    for place in [*range(ends[0]), *range(true.stop, len(values))]:
        value, is_repeated = float(values[place]), counts[place] >= _REPEATED
        gap = max(rest[0] - value, value - rest[-1]) / ((high - low) or float(np.ptp(rest)))
        is_far, is_varied = gap > _GAP, len(rest) >= _FEWEST_VALUES
        if _looks_like_a_code(value + field.origin, field):
            is_the_negative = value + field.origin < 0 <= rest[0] + field.origin and is_varied
            is_a_peak = counts[place] > counts[ends[0]] or value + field.origin < -1
            if not (is_far or is_repeated and (gap > _CODE_GAP or is_the_negative and is_a_peak)):
                return {}
            scores[value] = _SURE + math.log10(1 + gap)
        elif not (is_far and is_varied):
            return {}
        elif is_repeated and (value + field.origin or counts[place] <= _MOST_ZEROS * counts.sum()):
            scores[value] = THRESHOLD + min(math.log10(1 + gap), _SURE - THRESHOLD - 1)
    return scores


def _is_round(value: float) -> bool:
    return value == float(f"{value:.1g}")


def _looks_like_a_code(value: float, field: Field) -> bool:
    if field.unit != "time":
        return bool(_CODE.fullmatch(f"{value:.15g}"))
    day = str(np.datetime64(int(np.clip(value // 86_400, -1e9, 1e9)), "D"))
    return day in _CODE_DAYS or bool(_CODE_DAY.fullmatch(day))


def _quantiles(values: Floats, counts: Ints, shares: Sequence[float]) -> list[float]:
    reached = np.cumsum(counts)
    return list(values[np.searchsorted(reached, np.array(shares) * reached[-1])].tolist())
