"""The sheets of all relations of a join, and the checks that judge them.

The checks are either learnt from these very rows, or come from a baseline.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame, judging
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing
from relclust.solvers.suspects.lessons import Lesson, failing_shares, without_shifted
from relclust.solvers.suspects.oracle import Learnt, RowOracle
from relclust.solvers.suspects.profiles import (
    Hidden,
    member_means,
    own_sheet,
    parents_of,
    profile_sheet,
)
from relclust.solvers.suspects.sheet import FEWEST_ROWS, RESULTS, Key, Sheet, Wrong, with_gaps
from relclust.solvers.suspects.shifts import Shift, learn_habits
from relclust.solvers.suspects.steps.source import Misses, as_members, misses_of
from relclust.solvers.suspects.steps.wild import columns_of

_PARTIAL = 3  # rows with this many times fewer results than in history show too little of them


class Inquiry:
    """Learns from the rows that it judges."""

    def __init__(self, oracle: RowOracle, listing: Listing, by_row: bool) -> None:
        self.oracle, self.listing, self.by_row = oracle, listing, by_row
        self.checks: dict[int, list[Check]] = {}
        self.sheets: dict[int, Sheet] = {}
        self.shifts: dict[int, list[Shift]] = {}
        self._alone: dict[int, Findings] = {}
        self._wild: dict[int, Wrong] = {}  # left out of every profile
        self._parents: dict[int, tuple[int, ...]] = {}
        self._misses: dict[int, Misses] = {}
        self._prepare()

    def _prepare(self) -> None:
        judged = [r for r, rows in enumerate(self.oracle.relations) if len(rows) >= FEWEST_ROWS]
        for r in judged:
            sheet, self._parents[r] = own_sheet(self.oracle, r), tuple(parents_of(self.oracle, r))
            self.checks[r] = [] if self.by_row else judging.learn(sheet, [Ground.ALONE])
            self._judge_alone(r, sheet)
        for r in judged:
            self.sheets[r] = sheet = self._sheet(r, self._wild)
            if self.by_row:
                self.checks[r] = judging.learn(sheet, [Ground.ROW])
            else:
                self.checks[r] += judging.learn_in_context(sheet, self.checks[r])
        for r in judged:
            self.sheets[r] = self._with_members(r, self.sheets[r], {})
            self.checks[r] += judging.learn(self.sheets[r], [Ground.SOURCE], self.checks[r])

    def judge(self, relation: int) -> Findings:
        """One finding for each of the relation's worst rows."""
        found = judging.judge(self._later_checks(relation), self.sheets[relation], self.listing)
        return self._blamed(relation, Findings.concat([self._alone[relation], found]))

    def judge_again(self, relation: int, rows: Ints, suspects: Mapping[int, Findings]) -> Findings:
        """Judge some rows as they look without the suspects of the other relations."""
        others = {r: found for r, found in suspects.items() if r != relation}
        hidden = {**self._wild, **self._all_values_of(others)}
        sheet = self._with_members(relation, self._sheet(relation, hidden), hidden)
        found = judging.judge(self._later_checks(relation), sheet, Listing(0.0, len(rows)), rows)
        alone = self._alone[relation]
        return self._blamed(relation, Findings.concat([alone[np.isin(alone.rows, rows)], found]))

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

    def learnt(self, relation: int, found: Findings) -> Learnt:
        """What a baseline keeps of a relation, in which these are the findings."""
        sheet, checks = self.sheets[relation], tuple(self.checks[relation])
        failing = failing_shares(found, len(sheet))
        lesson = Lesson(dict(sheet.fields), checks, learn_habits(sheet), failing).trimmed(
            sys.maxsize
        )
        results = float(np.median(self.oracle.relations[relation].results))
        return Learnt(lesson, self._parents[relation], results)

    def _sheet(self, relation: int, hidden: Hidden) -> Sheet:
        return profile_sheet(self.oracle, relation, self._parents[relation], hidden)

    def _blamed(self, relation: int, found: Findings) -> Findings:
        return blame.rows(found, THRESHOLD)

    def _judge_alone(self, relation: int, sheet: Sheet) -> None:
        checks = [check for check in self.checks[relation] if check.ground is Ground.ALONE]
        self._alone[relation] = found = judging.judge(checks, sheet, self.listing)
        self._wild[relation] = found[found.scores >= THRESHOLD].cells()

    def _later_checks(self, relation: int) -> list[Check]:
        return [check for check in self.checks[relation] if check.ground is not Ground.ALONE]

    def _members(self, relation: int) -> dict[int, int]:
        """The numeric features of the relations whose rows belong to this one's, with each's."""
        size = len(self.oracle.relations[relation])
        return {
            j: r
            for r in self.checks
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
        hidden: dict[int, dict[int, Ints]] = {}
        for r, found in suspects.items():
            wild, features = self._wild.get(r, {}), self.oracle.relations[r].values
            hidden[r] = {j: np.union1d(found.rows, wild.get(j, found.rows)) for j in features}
        for r, found in suspects.items():
            for j, member in self._members(r).items():
                if len(sources := found.rows[found.features == j]):
                    marks = np.zeros(len(self.oracle.relations[r]))
                    marks[sources] = 1
                    (bent,) = self.oracle.means(member, [(r, marks)])
                    ours = hidden.setdefault(member, dict(self._wild.get(member, {})))
                    ours[j] = np.union1d(ours.get(j, sources[:0]), np.flatnonzero(bent > 0.5))
        return hidden


class LaterInquiry(Inquiry):
    """Judges by what was learnt from earlier rows, and learns nothing.

    A night's batch shows only a few of the partners of a row such as a plane. Their mean then says
    little, so such a row is judged by its own values and its parents' alone.
    """

    def __init__(
        self, oracle: RowOracle, listing: Listing, learnt: Mapping[int, Learnt], gone: set[int]
    ) -> None:
        self._learnt, self._gone = learnt, gone
        checks = (check for one in learnt.values() for check in one.lesson.checks)
        super().__init__(oracle, listing, any(check.ground is Ground.ROW for check in checks))

    def _prepare(self) -> None:
        self._parents = {r: learnt.parents for r, learnt in self._learnt.items()}
        # Parents come first, so that one of their shifts is not taken for one in their members.
        for r in sorted(self._learnt, key=lambda r: len(self._parents[r])):
            lesson, sheet = self._learnt[r].lesson, self._sheet(r, self._wild)
            self.shifts[r] = lesson.shifts(sheet, self._gone)
            self.checks[r] = lesson.checks_without(self.shifts[r])
            sheet = without_shifted(sheet, self.shifts[r])
            self._judge_alone(r, sheet)
            self._alone[r] = alone = lesson.without_the_future(self._alone[r], sheet)
            sheet = sheet.without(alone[alone.scores >= THRESHOLD].cells())
            self._wild[r] = {
                j: np.flatnonzero(np.isnan(sheet.values[Key(j)])) for j in sheet.stated
            }
        self.sheets = {r: self._sheet(r, self._wild) for r in self._learnt}
        for r in self._learnt:
            self.sheets[r] = sheet = self._with_members(r, self.sheets[r], {})
            self.checks[r] = [
                check
                for check in self.checks[r]
                if check.ground is not Ground.SOURCE or check.feature in sheet.members
            ]

    def _is_partial(self, relation: int) -> bool:
        results = np.median(self.oracle.relations[relation].results)
        return bool(_PARTIAL * results < self._learnt[relation].results)

    def _sheet(self, relation: int, hidden: Hidden) -> Sheet:
        fields = self._learnt[relation].lesson.fields
        sheet = profile_sheet(self.oracle, relation, self._parents[relation], hidden, fields)
        if not self._is_partial(relation):
            return sheet
        means = [key for key, field in fields.items() if field.is_mean or key == RESULTS]
        unknown = dict.fromkeys(means, np.full(len(sheet), np.nan))
        return replace(sheet, values={**sheet.values, **unknown})

    def _members(self, relation: int) -> dict[int, int]:
        return {} if self._is_partial(relation) else super()._members(relation)

    def _blamed(self, relation: int, found: Findings) -> Findings:
        lesson = self._learnt[relation].lesson
        return blame.rows(lesson.without_the_future(found, self.sheets[relation]), THRESHOLD)
