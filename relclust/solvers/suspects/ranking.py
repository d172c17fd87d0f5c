"""An order for the rows that no check objects to, since a user may ask for the n most suspect."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame
from relclust.solvers.suspects.check import Case, Check, Ground, Opinion, Words
from relclust.solvers.suspects.findings import Findings, Listing, findings_of
from relclust.solvers.suspects.models.column import fit_column
from relclust.solvers.suspects.sheet import Sheet
from relclust.solvers.suspects.steps.wild import Wild

_HIGHEST_SHARE = 0.5  # of the threshold: the most that a row scores here


@dataclass(frozen=True, eq=False)
class _Own(Check):
    """Gives the reason where a row is ranked by one of its own values."""

    ground = Ground.ALONE


@dataclass(frozen=True, eq=False)
class _Partners(Check):
    """Gives the reason where a row is ranked by its partners' values."""

    ground = Ground.PROFILE

    def reason(self, case: Case, words: Words) -> str:
        name, mean = (
            words.name(self.feature),
            words.averages(self.feature, case.value, case.expected),
        )
        expected = words.estimate(self.feature, case.expected, case.value)
        return f"{name} {mean} over its results, where {expected} was expected"


def by_unusual_values(sheet: Sheet, listing: Listing, threshold: float) -> Findings:
    """Rank each row by its most unusual value, or its partners'. None stands out by that."""
    found, rows = [], np.arange(len(sheet))
    for key, field in sheet.fields.items():
        if key.is_feature:
            values = sheet.stated.get(key.feature, sheet.values[key])
            if column := None if field.is_category else fit_column(values):
                opinion = Wild(key.feature, column).judge(
                    replace(sheet, values={key: values}), rows
                )
            else:
                opinion = _by_rarity(rows, values)
            check = _Own if key.feature in sheet.stated else _Partners
            found.append(findings_of(check(key.feature), opinion, 1, listing))
    ranked = blame.one_for_each_row(Findings.concat(found))
    shares = _HIGHEST_SHARE * ranked.scores / (ranked.scores + THRESHOLD)
    return replace(ranked, scores=min(threshold, THRESHOLD) * shares)


def _by_rarity(rows: Ints, values: Floats) -> Opinion:
    distinct, numbers, counts = np.unique(values, return_inverse=True, return_counts=True)
    surprise = np.where(np.isnan(values), 0, np.log10(counts.max() / counts[numbers]))
    return Opinion(rows, surprise, surprise, values, np.full(len(rows), distinct[counts.argmax()]))
