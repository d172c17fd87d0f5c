"""A lesson is all that was learnt about one table: enough to judge later rows without the old ones.

Later rows are first looked at as a batch. A column that has shifted as a whole is reported once and
hidden, since its every value would else be accused, and its rows' other values with it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects import blame, judging
from relclust.solvers.suspects.check import Check, Ground
from relclust.solvers.suspects.findings import Findings, Listing
from relclust.solvers.suspects.sheet import Field, Key, Sheet
from relclust.solvers.suspects.shifts import Habit, Shift, shift_of

_MISFIT_SHARE, _MISFIT_ROWS = 0.3, 8  # so many more rows than in history fail in one column
_ONE_FACTOR = 1.5  # the middle half of value over expected value lies within this factor


@dataclass(frozen=True)
class Lesson:
    fields: dict[Key, Field]  # the columns of its sheet
    checks: tuple[Check, ...]
    habits: dict[int, Habit]  # by own feature
    failing: dict[int, float]  # by own feature, the share of the old rows that were wrong in it

    def trimmed(self, most_levels: int) -> Lesson:
        """The same without all that grows with the table. It knows only so many levels of each
        category, which must be numbered from the commonest."""
        known = {
            key.feature: min(len(field.texts), most_levels)
            for key, field in self.fields.items()
            if field.texts
        }
        fields = {key: replace(field, texts=()) for key, field in self.fields.items()}
        return replace(self, fields=fields, checks=tuple(c.trimmed(known) for c in self.checks))

    def shifts(self, sheet: Sheet, gone: Collection[int] = ()) -> list[Shift]:
        """How a batch differs from history as a whole. `gone` are the features that it lacks."""
        found = [Shift(j, "gone") for j in self.habits if j in gone]
        for j, habit in self.habits.items():
            if j not in gone and (
                shift := shift_of(j, habit, sheet.stated[j], sheet.fields[Key(j)])
            ):
                found.append(self._with_a_finer_ratio(shift, sheet))
        while len(sheet) >= _MISFIT_ROWS and (shift := self._misfit(sheet, found)):
            found.append(shift)
        return found

    def checks_without(self, shifts: Sequence[Shift]) -> list[Check]:
        shifted = {shift.feature for shift in shifts if shift.kind not in ("new", "mix")}
        return [check for check in self.checks if check.feature not in shifted]

    def without_the_future(self, found: Findings, sheet: Sheet) -> Findings:
        """A clock's values lie past all old ones. That is no fault, unless one is far ahead of its
        batch, or breaks a rule."""
        is_kept = np.ones(len(found), bool)
        for j, habit in self.habits.items():
            known = sheet.stated[j][~np.isnan(sheet.stated[j])]
            if habit.is_clock and len(known) and len(habit.summary):
                ahead = max(np.median(known), habit.summary[-1]) + max(np.ptp(habit.summary), 1)
                is_new = (found.values > habit.summary[-1]) & (found.values <= ahead)
                is_kept &= ~((found.features == j) & is_new & (found.grounds != Ground.RULE))
        return found[is_kept]

    def _with_a_finer_ratio(self, shift: Shift, sheet: Sheet) -> Shift:
        """A batch's median is off by chance too. What its other columns predict is less so."""
        checks = [
            c for c in self.checks if c.feature == shift.feature and c.ground is Ground.CONTEXT
        ]
        found = judging.judge(checks if shift.ratio > 0 else [], sheet, Listing(0.0, len(sheet)))
        ratio = _common_factor(found, sheet.fields[Key(shift.feature)]) if len(found) else math.nan
        is_near = shift.ratio / _ONE_FACTOR < ratio < shift.ratio * _ONE_FACTOR
        return replace(shift, ratio=ratio) if is_near else shift

    def _misfit(self, sheet: Sheet, shifts: Sequence[Shift]) -> Shift | None:
        """The column in which most rows fail, if far more do than in history."""
        sheet = without_shifted(sheet, shifts)
        checks = [c for c in self.checks_without(shifts) if c.ground is not Ground.SOURCE]
        found = self.without_the_future(judging.judge(checks, sheet, judging.STANDING_OUT), sheet)
        blamed = blame.cells(found, THRESHOLD)
        excess = {
            j: len(rows) / len(sheet) - self.failing.get(j, 0.0)
            for j, rows in blamed.cells().items()
            if len(rows) >= _MISFIT_ROWS and all(shift.feature != j for shift in shifts)
        }
        if not excess or excess[j := max(excess, key=excess.__getitem__)] < _MISFIT_SHARE:
            return None
        ours = blamed[blamed.features == j]
        middle = int(np.argsort(ours.values)[len(ours) // 2])
        case = ours.case(middle)
        expected = math.nan if ours.checks[middle].is_exact else case.expected
        ratio = _common_factor(ours, sheet.fields[Key(j)])
        return Shift(j, "misfit", expected, case.value, ratio, share=len(ours) / len(sheet))


def failing_shares(blamed: Findings, rows: int) -> dict[int, float]:
    wrong = blamed[blamed.scores >= THRESHOLD].cells()
    return {j: len(some) / rows for j, some in wrong.items()}


def without_shifted(sheet: Sheet, shifts: Sequence[Shift]) -> Sheet:
    hidden = {}
    for shift in shifts:
        if shift.kind == "new":
            hidden[shift.feature] = np.flatnonzero(
                np.isin(sheet.stated[shift.feature], shift.levels)
            )
        elif shift.kind != "mix":
            hidden[shift.feature] = np.arange(len(sheet))
    return sheet.without(hidden)


def _common_factor(found: Findings, field: Field) -> float:
    if field.is_category or field.unit == "time":
        return math.nan
    with np.errstate(all="ignore"):
        ratios = (found.values + field.origin) / (found.expected + field.origin)
        low, middle, high = np.quantile(np.nan_to_num(ratios), (0.25, 0.5, 0.75))
    return float(middle) if low > 0 and high < _ONE_FACTOR * low else math.nan
