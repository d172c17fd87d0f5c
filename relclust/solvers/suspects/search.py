"""Find the suspects of a join. docs/suspects.md gives the method in words.

1. Each value is judged against its column. Those that stand out are masked from here on.
2. Each value is judged by the row's other features and by its profile over the join.
3. Each row is judged as a source, by how far the rows that belong to it are off.
4. Suspects that only follow from other suspects are cleared.

Every relation is judged, named or not, since a row can be cleared only by finding the cause.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame
from relclust.solvers.suspects.alone import Column, fit_column
from relclust.solvers.suspects.context import Target
from relclust.solvers.suspects.evidence import RESULTS
from relclust.solvers.suspects.problem import (
    FEWEST_ROWS,
    Findings,
    Ground,
    Opinion,
    RowOracle,
    Verdict,
)
from relclust.solvers.suspects.profiles import (
    Masks,
    Profile,
    member_means,
    parents_of,
    profile_of,
    source_target,
)
from relclust.solvers.suspects.relation import Judge, Listing, Misses, findings_of

_LISTED = 500  # findings of each model that are kept in any case, to weigh against each other
_CLEARINGS = 2
_PROFILE_SHARE = 0.5  # of the threshold: the most that a row scores on its partners' values alone


def find_suspects(
    oracle: RowOracle, named: frozenset[int], n: int | None, threshold: float
) -> dict[int, Verdict]:
    """For each named relation that is large enough: the rows that stand out, or the worst n."""
    case = _Case(oracle, Listing(min(threshold, THRESHOLD) / 2, max(n or 0, _LISTED)))
    found = {r: case.judge(r) for r in case.judged}
    for _ in range(_CLEARINGS):
        found = _without_touched(case, found, threshold)
    suspects = _standing_out(found, threshold)
    verdicts = {}
    for r in sorted(named.intersection(case.judged)):
        ours = found[r]
        if r in suspects:
            left = blame.explained(oracle, r, suspects, named)
            scores, own = ours.scores.copy(), suspects[r].scores
            cleared = threshold * left * own / (own + 1)  # which keeps their order
            scores[ours.scores >= threshold] = np.where(np.isnan(left), own, cleared)
            ours = replace(ours, scores=scores)
        has_evidence, standing_out = case.has_evidence(r), int(np.sum(ours.scores >= threshold))
        if n and len(ours) < min(n, len(oracle.relations[r])):
            rest = case.by_profile(r, threshold)
            ours = Findings.concat([ours, rest[~np.isin(rest.rows, ours.rows)]])
        ours = ours[np.lexsort((ours.rows, -ours.scores))[: standing_out if n is None else n]]
        verdicts[r] = Verdict(
            case.in_own_units(r, ours),
            standing_out,
            has_evidence,
            case.profiles[r].evidence,
            case.judges[r].companions(),
        )
    return verdicts


class _Case:
    """The evidence on every relation, and the models that are fitted to it."""

    def __init__(self, oracle: RowOracle, listing: Listing) -> None:
        self.oracle, self._listing = oracle, listing
        self.judged = [r for r, rows in enumerate(oracle.relations) if len(rows) >= FEWEST_ROWS]
        self._columns = {r: self._fit_columns(r) for r in self.judged}
        self._alone = {r: self._judge_alone(r) for r in self.judged}
        self._wild = _masks(_standing_out(self._alone, THRESHOLD))
        self._parents = {r: parents_of(oracle, r) for r in self.judged}
        self.profiles: dict[int, Profile] = {}
        self.judges: dict[int, Judge] = {}
        for r in self.judged:
            found = self.profiles[r] = profile_of(oracle, r, self._parents[r], self._wild)
            rows = oracle.relations[r]
            self.judges[r] = Judge(rows, self._columns[r], found.evidence, found.categories)
        self._misses: dict[int, Misses] = {}

    def has_evidence(self, relation: int) -> bool:
        return bool(self.oracle.relations[relation].values or self._members(relation))

    def judge(self, relation: int) -> Findings:
        judge, evidence = self.judges[relation], self.profiles[relation].evidence
        sources = self._sources(relation, {})
        for j, target in sources.items():
            judge.fit_source(j, target, evidence)
        found = [self._alone[relation], *judge.findings(evidence, sources, self._listing)]
        return blame.one_for_each_row(Findings.concat(found))

    def judge_again(self, relation: int, rows: Ints, suspects: Mapping[int, Findings]) -> Findings:
        """Some rows, as they look without the suspects of the other relations."""
        others = {r: found for r, found in suspects.items() if r != relation}
        masks = {**self._wild, **self._all_values_of(others)}
        evidence = profile_of(self.oracle, relation, self._parents[relation], masks).evidence
        sources, listing = self._sources(relation, masks), Listing(0.0, len(rows))
        alone = self._alone[relation]
        found = self.judges[relation].findings(evidence, sources, listing, rows)
        return blame.one_for_each_row(Findings.concat([alone[np.isin(alone.rows, rows)], *found]))

    def by_profile(self, relation: int, threshold: float) -> Findings:
        """An order for rows that nothing is held against. None of them stands out by it."""
        found, profile = [], self.profiles[relation]
        rows = np.arange(len(self.oracle.relations[relation]))
        for key, values in profile.evidence.items():
            if key != RESULTS and key.level < 0:
                is_own = key.feature in self.oracle.relations[relation].values
                values = self.oracle.relations[relation].values[key.feature] if is_own else values
                column = None if key in profile.categories else fit_column(values)
                opinion = column.opinion(values) if column else _by_rarity(values)
                about = key.feature, Ground.ALONE if is_own else Ground.PROFILE
                found.append(findings_of(opinion, rows, values, about, 1, self._listing))
        ranked = blame.one_for_each_row(Findings.concat(found))
        shares = _PROFILE_SHARE * ranked.scores / (ranked.scores + THRESHOLD)
        return replace(ranked, scores=min(threshold, THRESHOLD) * shares)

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

    def _fit_columns(self, relation: int) -> dict[int, Column]:
        fitted = {
            j: fit_column(values)
            for j, values in self.oracle.relations[relation].values.items()
            if j not in self.oracle.categories
        }
        return {j: column for j, column in fitted.items() if column}

    def _judge_alone(self, relation: int) -> Findings:
        ours, found = self.oracle.relations[relation], []
        for j, column in self._columns[relation].items():
            values, about = ours.values[j], (j, Ground.ALONE)
            rows, tests = np.arange(len(ours)), len(ours.values)
            found.append(
                findings_of(column.opinion(values), rows, values, about, tests, self._listing)
            )
        return Findings.concat(found)

    def _members(self, relation: int) -> dict[int, int]:
        """The numeric features of the relations whose rows belong to this one's, with each's."""
        size = len(self.oracle.relations[relation])
        return {
            j: r
            for r in self.judged
            if relation in self._parents[r] and len(self.oracle.relations[r]) > size
            for j in self._columns[r]
        }

    def _sources(self, relation: int, masks: Masks) -> dict[int, Target]:
        targets = {}
        for j, member in self._members(relation).items():
            if j not in self._misses:
                self._misses[j] = self.judges[member].misses(j, self.profiles[member].evidence)
            misses = self._misses[j].damped.copy()
            misses[masks.get(member, {}).get(j, [])] = np.nan
            targets[j] = source_target(self.oracle, relation, member, misses)
        return targets

    def _all_values_of(self, suspects: Mapping[int, Findings]) -> Masks:
        """A suspect's values are all in doubt. So are those of the rows that a source bends."""
        masks = {
            r: dict.fromkeys(self.oracle.relations[r].values, found.rows)
            for r, found in suspects.items()
        }
        for r, found in suspects.items():
            for j, member in self._members(r).items():
                if len(sources := found.rows[found.features == j]):
                    marks = np.zeros(len(self.oracle.relations[r]))
                    marks[sources] = 1
                    (bent,) = self.oracle.means(member, [(r, marks)])
                    ours = masks.setdefault(member, dict(self._wild.get(member, {})))
                    ours[j] = np.union1d(ours.get(j, sources[:0]), np.flatnonzero(bent > 0.5))
        return masks


def _without_touched(
    case: _Case, found: dict[int, Findings], threshold: float
) -> dict[int, Findings]:
    """A few wrong partners can make a row look odd. It keeps only the score it has without them."""
    suspects, revised = _standing_out(found, threshold), dict(found)
    for r in suspects:
        if len(rows := blame.touched(case.oracle, r, suspects)):
            again, scores = case.judge_again(r, rows, suspects), found[r].scores.copy()
            without = np.zeros(len(rows))
            without[np.searchsorted(rows, again.rows)] = again.scores
            spots = np.searchsorted(found[r].rows, rows)
            scores[spots] = np.minimum(scores[spots], without)
            revised[r] = replace(found[r], scores=scores)
    return revised


def _standing_out(found: Mapping[int, Findings], threshold: float) -> dict[int, Findings]:
    suspects = {r: ours[ours.scores >= threshold] for r, ours in found.items()}
    return {r: ours for r, ours in suspects.items() if len(ours)}


def _masks(suspects: Mapping[int, Findings]) -> Masks:
    return {
        r: {j: found.rows[found.features == j] for j in np.unique(found.features).tolist()}
        for r, found in suspects.items()
    }


def _by_rarity(values: Floats) -> Opinion:
    distinct, numbers, counts = np.unique(values, return_inverse=True, return_counts=True)
    surprise = np.where(np.isnan(values), 0, np.log10(counts.max() / counts[numbers]))
    return Opinion(surprise, surprise, np.full(len(values), distinct[counts.argmax()]))
