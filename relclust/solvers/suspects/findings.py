"""A finding is one check's objection to one value, with a score that compares across checks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.check import (
    GIVEN,
    OR_ELSE,
    Case,
    Check,
    Ground,
    Opinion,
    Words,
    or_else,
)
from relclust.solvers.suspects.sheet import Wrong, highest

HALF_WAY = 12.0  # spreads at which a row that does not stand out is moved half way to doing so
GROUP_SURPRISE = 2.0  # a surprise below this is that of a whole group, and counts for less
_LINEAR_SCORES = 10.0  # higher ones grow as a logarithm, as such odds mean little
_PLAIN = 2 * THRESHOLD  # a true row seldom scores as much, however unusual it is
_WIDEST = 1e100  # spreads; its square is still a number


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
    support: Floats
    given: Floats  # with GIVEN columns
    rivals: Ints  # another feature of the row that may be the wrong one instead, or -1

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> Findings:
        return Findings(*(getattr(self, field.name)[which] for field in fields(self)))

    def case(self, place: int) -> Case:
        numbers = self.values.item(place), self.expected.item(place), self.support.item(place)
        return Case(self.features.item(place), *numbers, tuple(self.given[place].tolist()))

    def reason(self, place: int, words: Words) -> str:
        """Why a finding is suspect, with what else may be the case, and without a full stop."""
        check, case, rival = self.checks[place], self.case(place), int(self.rivals[place])
        claim: str = check.reason(case, words)
        if rival >= 0 and OR_ELSE not in claim:
            return claim + or_else(words.name(rival))
        is_doubtful = check.ground is not Ground.ROW and self.scores[place] < _PLAIN
        return (
            f"{claim}, though it may just be rare" if is_doubtful and not check.is_exact else claim
        )

    def cells(self) -> Wrong:
        """The rows of these findings, by feature."""
        return {j: self.rows[self.features == j] for j in np.unique(self.features).tolist()}

    @staticmethod
    def concat(parts: Iterable[Findings]) -> Findings:
        whole, real = np.empty(0, np.int64), np.empty(0)
        checks, given = np.empty(0, object), np.empty((0, GIVEN))
        none = Findings(whole, whole, whole, checks, real, real, real, real, real, given, whole)
        listed = [none, *parts]
        columns = ([getattr(part, field.name) for part in listed] for field in fields(Findings))
        return Findings(*map(np.concatenate, columns))


def findings_of(check: Check, opinion: Opinion, tests: int, listing: Listing) -> Findings:
    """Score an opinion, and keep its worst rows."""
    scores = opinion.surprise if check.is_exact else _scores(opinion, tests)
    kept = highest(scores, max(listing.rows, int(np.count_nonzero(scores >= listing.score))))
    scores, given = scores[kept], np.full((len(kept), GIVEN), np.nan)
    high = scores > _LINEAR_SCORES
    scores[high] = _LINEAR_SCORES * (1 + np.log(scores[high] / _LINEAR_SCORES))
    if opinion.given is not None:
        given[:, : len(opinion.given)] = opinion.given[:, kept].T
    doubt = 1 if opinion.doubt is None else opinion.doubt[kept]
    return Findings(
        opinion.rows[kept],
        np.full(len(kept), check.feature) if opinion.features is None else opinion.features[kept],
        np.full(len(kept), int(check.ground)),
        np.full(len(kept), check, object),
        scores,
        np.minimum(opinion.spreads[kept], _WIDEST) * doubt,
        opinion.values[kept],
        opinion.expected[kept],
        np.zeros(len(kept)) if opinion.support is None else opinion.support[kept] * 1.0,
        given,
        np.full(len(kept), -1),
    )


def _scores(opinion: Opinion, tests: int) -> Floats:
    """A row that takes many `tests` fails one by chance more often, so it must be further off.

    Below the threshold a far row still ranks high, though it may have much company.
    """
    surprise = np.maximum(opinion.surprise - math.log10(tests), 0)
    spreads = np.minimum(opinion.spreads, _WIDEST)
    nearness = spreads**2 / (spreads**2 + HALF_WAY**2)
    nearness *= np.minimum(opinion.surprise / GROUP_SURPRISE, 1) ** 2
    return np.asarray(surprise + np.maximum(THRESHOLD - surprise, 0) * np.minimum(nearness, 0.99))
