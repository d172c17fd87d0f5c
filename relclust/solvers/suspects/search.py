"""Find the suspects of a join.

1. Each value is judged against its column. Those that stand out are hidden from here on.
2. Each value is judged by the row's other features and by its profile over the join.
3. Each row is judged as a source, by how far the rows that belong to it are off.
4. Suspects that only follow from other suspects are cleared.

Every relation is judged, named or not, since a row can be cleared only by finding the cause.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame, clearing, judging
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing
from relclust.solvers.suspects.oracle import RowOracle, Verdict
from relclust.solvers.suspects.profiles import (
    Hidden,
    member_means,
    own_sheet,
    parents_of,
    profile_sheet,
)
from relclust.solvers.suspects.ranking import by_unusual_values
from relclust.solvers.suspects.sheet import FEWEST_ROWS, RESULTS, Sheet, with_gaps
from relclust.solvers.suspects.steps.category import Category
from relclust.solvers.suspects.steps.context import guesses_of
from relclust.solvers.suspects.steps.source import Misses, as_members, misses_of
from relclust.solvers.suspects.steps.wild import columns_of

_LISTED = 500  # findings of each check that are kept in any case, to weigh against each other
_CLEARINGS = 2  # clearing one suspect may clear another that followed from it
_WITH_PARTNERS = Ground.CONTEXT, Ground.CATEGORY


def find_suspects(
    oracle: RowOracle, named: frozenset[int], n: int | None, threshold: float
) -> dict[int, Verdict]:
    """For each named relation that is large enough: the rows that stand out, or the worst n."""
    listing = Listing(min(threshold, THRESHOLD) / 2, max(n or 0, _LISTED))
    inquiry = _Inquiry(oracle, listing)
    found = {r: inquiry.judge(r) for r in inquiry.judged}
    for _ in range(_CLEARINGS):
        found = _without_touched(inquiry, found, threshold)
    suspects = _standing_out(found, threshold)
    verdicts = {}
    for r in sorted(named.intersection(inquiry.judged)):
        ours, sheet = found[r], inquiry.sheets[r]
        if r in suspects:
            left = clearing.explained(oracle, r, suspects, named)
            scores, own = ours.scores.copy(), suspects[r].scores
            cleared = threshold * left * own / (own + 1)  # which keeps their order
            scores[ours.scores >= threshold] = np.where(np.isnan(left), own, cleared)
            ours = replace(ours, scores=scores)
        standing_out = int(np.sum(ours.scores >= threshold))
        if n and len(ours) < min(n, len(sheet)):
            rest = by_unusual_values(sheet, listing, threshold)
            ours = Findings.concat([ours, rest[~np.isin(rest.rows, ours.rows)]])
        ours = ours[np.lexsort((ours.rows, -ours.scores))[: standing_out if n is None else n]]
        has_evidence, companions = (
            bool(sheet.stated or sheet.members),
            _companions(inquiry.checks[r]),
        )
        ours = inquiry.in_own_units(r, ours)
        verdicts[r] = Verdict(ours, standing_out, has_evidence, sheet, companions)
    return verdicts


class _Inquiry:
    """The sheet of every relation, and the checks that were learnt from it."""

    def __init__(self, oracle: RowOracle, listing: Listing) -> None:
        self.oracle, self._listing = oracle, listing
        self.judged = [r for r, rows in enumerate(oracle.relations) if len(rows) >= FEWEST_ROWS]
        self.checks: dict[int, list[Check]] = {}
        self.sheets: dict[int, Sheet] = {}
        self._alone: dict[int, Findings] = {}
        for r in self.judged:
            sheet = own_sheet(oracle, r)
            self.checks[r] = judging.learn(sheet, [Ground.ALONE])
            self._alone[r] = judging.judge(self.checks[r], sheet, listing)
        self._wild = {r: f.cells() for r, f in _standing_out(self._alone, THRESHOLD).items()}
        self._parents = {r: parents_of(oracle, r) for r in self.judged}
        for r in self.judged:
            self.sheets[r] = profile_sheet(oracle, r, self._parents[r], self._wild)
            self.checks[r] += judging.learn(self.sheets[r], _WITH_PARTNERS, self.checks[r])
        self._misses: dict[int, Misses] = {}
        for r in self.judged:
            self.sheets[r] = self._with_members(r, self.sheets[r], {})
            self.checks[r] += judging.learn(self.sheets[r], [Ground.SOURCE], self.checks[r])

    def judge(self, relation: int) -> Findings:
        found = judging.judge(self._later_checks(relation), self.sheets[relation], self._listing)
        return blame.one_for_each_row(Findings.concat([self._alone[relation], found]))

    def judge_again(self, relation: int, rows: Ints, suspects: Mapping[int, Findings]) -> Findings:
        """Judge some rows as they look without the suspects of the other relations."""
        others = {r: found for r, found in suspects.items() if r != relation}
        hidden = {**self._wild, **self._all_values_of(others)}
        sheet = profile_sheet(self.oracle, relation, self._parents[relation], hidden)
        sheet, alone = self._with_members(relation, sheet, hidden), self._alone[relation]
        found = judging.judge(self._later_checks(relation), sheet, Listing(0.0, len(rows)), rows)
        return blame.one_for_each_row(Findings.concat([alone[np.isin(alone.rows, rows)], found]))

    def in_own_units(self, relation: int, found: Findings) -> Findings:
        """A source was judged by its members' misses. Give their mean value, and the expected."""
        for j, member in self._members(relation).items():
            ours = (found.grounds == Ground.SOURCE) & (found.features == j)
            if ours.any():
                misses, values = self._misses[j], self.oracle.relations[member].values[j]
                columns = [misses.damped, values, misses.expected]
                _, value, expected = member_means(self.oracle, relation, member, columns)[0]
                found.values[ours] = value[found.rows[ours]]
                found.expected[ours] = expected[found.rows[ours]]
        return found

    def _later_checks(self, relation: int) -> list[Check]:
        return [check for check in self.checks[relation] if check.ground is not Ground.ALONE]

    def _members(self, relation: int) -> dict[int, int]:
        """The numeric features of the relations whose rows belong to this one's, with each's."""
        size = len(self.oracle.relations[relation])
        return {
            j: r
            for r in self.judged
            if relation in self._parents[r] and len(self.oracle.relations[r]) > size
            for j in columns_of(self.checks[r])
        }

    def _with_members(self, relation: int, sheet: Sheet, hidden: Hidden) -> Sheet:
        members = {}
        for j, member in self._members(relation).items():
            if j not in self._misses:
                self._misses[j] = misses_of(self.checks[member], self.sheets[member], j)
            misses = with_gaps(self._misses[j].damped, hidden.get(member, {}).get(j))
            (means,), counts = member_means(self.oracle, relation, member, [misses])
            members[j] = as_members(means, counts, float(np.nanstd(misses)) if counts.any() else 0)
        return replace(sheet, members=members)

    def _all_values_of(self, suspects: Mapping[int, Findings]) -> Hidden:
        """A suspect's values are all in doubt. So are those of the rows that a source bends."""
        hidden = {
            r: dict.fromkeys(self.oracle.relations[r].values, found.rows)
            for r, found in suspects.items()
        }
        for r, found in suspects.items():
            for j, member in self._members(r).items():
                if len(sources := found.rows[found.features == j]):
                    marks = np.zeros(len(self.oracle.relations[r]))
                    marks[sources] = 1
                    (bent,) = self.oracle.means(member, [(r, marks)])
                    ours = hidden.setdefault(member, dict(self._wild.get(member, {})))
                    ours[j] = np.union1d(ours.get(j, sources[:0]), np.flatnonzero(bent > 0.5))
        return hidden


def _without_touched(
    inquiry: _Inquiry, found: dict[int, Findings], threshold: float
) -> dict[int, Findings]:
    """A few wrong partners can make a row look odd. It keeps only the score it has without them."""
    suspects, revised = _standing_out(found, threshold), dict(found)
    for r in suspects:
        if len(rows := clearing.touched(inquiry.oracle, r, suspects)):
            again, scores = inquiry.judge_again(r, rows, suspects), found[r].scores.copy()
            without = np.zeros(len(rows))
            without[np.searchsorted(rows, again.rows)] = again.scores
            spots = np.searchsorted(found[r].rows, rows)
            scores[spots] = np.minimum(scores[spots], without)
            revised[r] = replace(found[r], scores=scores)
    return revised


def _standing_out(found: Mapping[int, Findings], threshold: float) -> dict[int, Findings]:
    suspects = {r: ours[ours.scores >= threshold] for r, ours in found.items()}
    return {r: ours for r, ours in suspects.items() if len(ours)}


def _companions(checks: list[Check]) -> dict[int, int]:
    """For each feature that is predicted, the other that says most about it, to plot it against."""
    weights = {c.feature: c.classes.weights for c in checks if isinstance(c, Category)}
    weights |= {j: guess.trend.effects for j, guess in guesses_of(checks).items()}
    found = {}
    for j, effects in weights.items():
        if keys := [key for key in effects if key != RESULTS and key.level < 0]:
            found[j] = max(keys, key=effects.__getitem__).feature
    return found
