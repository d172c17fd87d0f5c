"""A finding is one check's objection to one value, with a score that compares across checks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import Case, Check, Opinion
from relclust.solvers.suspects.sheet import Wrong, highest

HALF_WAY = 12.0  # spreads at which a row that does not stand out is moved half way to doing so
GROUP_SURPRISE = 2.0  # a surprise below this is that of a whole group, and counts for less
_LINEAR_SCORES = 10.0  # higher ones grow as a logarithm, as such odds mean little


@dataclass(frozen=True)
class Listing:
    """Which findings of a check are kept: all from a score up, and the worst few in any case."""

    score: float
    rows: int


@dataclass(frozen=True)
class Findings:
    """What is held against some rows of a table. Each array has one entry for each finding."""

    rows: Ints
    features: Ints
    grounds: Ints
    checks: Array  # of objects
    scores: Floats
    spreads: Floats  # how far the value is from the expected one, times the check's doubt of it
    values: Floats
    expected: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> Findings:
        return Findings(*(getattr(self, field.name)[which] for field in fields(self)))

    def case(self, place: int) -> Case:
        return Case(float(self.values[place]), float(self.expected[place]))

    def cells(self) -> Wrong:
        """The rows of these findings, by feature."""
        return {j: self.rows[self.features == j] for j in np.unique(self.features).tolist()}

    @staticmethod
    def concat(parts: Iterable[Findings]) -> Findings:
        whole, real = np.empty(0, np.int64), np.empty(0)
        listed = [Findings(whole, whole, whole, np.empty(0, object), *[real] * 4), *parts]
        columns = ([getattr(part, field.name) for part in listed] for field in fields(Findings))
        return Findings(*map(np.concatenate, columns))


def findings_of(check: Check, opinion: Opinion, tests: int, listing: Listing) -> Findings:
    """Score an opinion, and keep its worst rows.

    A row that takes many `tests` fails one of them by chance more often, so it must be further
    off. Below the threshold a far row still ranks high, though it may have much company.
    """
    surprise = np.maximum(opinion.surprise - math.log10(tests), 0)
    spreads = np.minimum(opinion.spreads, 1e100)
    nearness = spreads**2 / (spreads**2 + HALF_WAY**2)
    nearness *= np.minimum(opinion.surprise / GROUP_SURPRISE, 1) ** 2
    scores = surprise + np.maximum(THRESHOLD - surprise, 0) * np.minimum(nearness, 0.99)
    kept = highest(scores, max(listing.rows, int(np.count_nonzero(scores >= listing.score))))
    scores = scores[kept]
    high = scores > _LINEAR_SCORES
    scores[high] = _LINEAR_SCORES * (1 + np.log(scores[high] / _LINEAR_SCORES))
    return Findings(
        opinion.rows[kept],
        np.full(len(kept), check.feature),
        np.full(len(kept), int(check.ground)),
        np.full(len(kept), check, object),
        scores,
        spreads[kept] * (1 if opinion.doubt is None else opinion.doubt[kept]),
        opinion.values[kept],
        opinion.expected[kept],
    )
