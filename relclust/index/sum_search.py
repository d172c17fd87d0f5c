"""Search by sums: turn each kind of search into a goal for `scan`, or hand it to `mixtures`."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from relclust.base.arrays import Array, Bools, Floats, Ints
from relclust.index import bounds, mixtures, sums
from relclust.index import layout as at
from relclust.index.factors import ByFeatures, ByParts
from relclust.index.layout import Index, Question
from relclust.index.leaders import Leaders
from relclust.index.parts import MOST_PARTS, Parts
from relclust.index.regions import Region
from relclust.index.scan import PASS_WORK, Goal, least_of, scan
from relclust.space.oracle import Removal, Search

_DIFFERENCE_WORK = 0.2  # for one feature, one row and one point
_FEW_RESULTS = 1000  # for each row; up to here even a scan that prunes nothing soon ends
_SCAN_FIRST = 30  # a scan may work so many times its preparation before mixtures take over
_NARROW = 6  # features of a bag, up to which mixtures are quicker from them than from parts
_FARTHEST_POINT = 1e150  # from the join; beyond it squares may overflow, and their sums mislead
_SIGNS = {bounds.FARTHEST: 1.0, bounds.BEST_CENTER: -1.0}  # the goals that mixtures can bound
_NO_GAINS = np.empty((0, 2))


class SumSearch:
    """Runs one thread's searches by sums."""

    def __init__(self, ix: Index) -> None:
        self._parts, self._columns = Parts(ix), sums.own_columns(ix)
        self._rows = int(ix.bags[:, at.SIZE].sum())
        self._values = sum(columns.size for columns in self._columns)
        self._own = [
            slice(first, first + len(columns))
            for first, columns in zip(ix.bags[:, at.DIM], self._columns, strict=True)
        ]
        self.has_few_results = bool(ix.node_mass[0] <= _FEW_RESULTS * self._rows)
        self._ix = ix

    def can_answer(self, search: Search, question: Question) -> bool:
        """Are there any points, none so far that its square overflows, and room for their parts?"""
        points, ix = question.points, self._ix
        with np.errstate(over="ignore", invalid="ignore"):
            away = np.abs((points - ix.boxes[: len(ix.weight)]) * ix.weight)
        rows = self._rows + (search.sample.size if search.sample else 0)
        fits = (len(points) + 2) * rows <= MOST_PARTS or not self._needs_parts(search, question)
        return fits and len(points) > 0 and bool(away.max() < _FARTHEST_POINT)

    def uses_mixtures(self, search: Search, question: Question) -> bool:
        """Do mixtures suit this search? They take over if a short scan does not finish it."""
        return question.goal in _SIGNS and not search.sample and not self.has_few_results

    def first_work(self, search: Search, question: Question) -> float:
        """Return the work that a search takes before it meets its first result."""
        if not self._needs_parts(search, question):
            return mixtures.PASS_WORK * self._rows
        m, rows = len(search.points), search.sample.size if search.sample else self._rows
        return self._parts_work(m) + PASS_WORK * m * rows

    def steps(
        self, ix: Index, search: Search, question: Question, leaders: Leaders, sampled: Array | None
    ) -> Iterator[float]:
        """Search, and yield the work since the last pause. `sampled` lists the search's sample."""
        points, is_kept = question.points, kept_by(ix, search.removal)
        uses_mixtures = self.uses_mixtures(search, question)
        if self._needs_parts(search, question):
            for _ in self._parts.fill(points):
                yield 0.0
            yield self._parts_work(len(points))
            left = _SCAN_FIRST * self.first_work(search, question) if uses_mixtures else math.inf
            for work in self._scan(question, points, leaders, is_kept, sampled):
                yield work
                if (left := left - work) < 0:
                    break
        if uses_mixtures:
            whole = Region(self._groups, np.arange(self._rows), self._factors(points))
            by_mixtures = mixtures.MixtureSearch(
                leaders, _SIGNS[question.goal], ix.bags[:, at.ROW_AT]
            )
            yield from by_mixtures.steps(
                whole if is_kept is None else whole.only(is_kept), len(points)
            )

    @functools.cached_property
    def _groups(self) -> sums.Groups:
        return sums.groups_of(self._ix)

    def _scan(
        self,
        question: Question,
        points: Floats,
        leaders: Leaders,
        is_kept: Bools | None,
        sampled: Array | None,
    ) -> Iterator[float]:
        """Scan the rows that are kept, or the results of a listed sample as one table."""
        values, slots, groups = self._parts.values, self._parts.slots(points), self._groups
        axis, row_at = _axis_values(self._ix, question.axis), self._ix.bags[:, at.ROW_AT]
        names: Array | None = None  # if rows are numbered anew, the rows of the index behind each
        if sampled is not None:
            names = sampled + row_at
            names = names if is_kept is None else names[is_kept[names].all(axis=1)]
            groups = sums.one_group(len(names))
        elif is_kept is not None:
            names = sums.kept_rows(groups, is_kept)[:, None]
            groups = sums.with_rows(groups, names[:, 0])
        if names is not None:
            values, slots = _summed(values, slots, names), np.arange(len(slots))
            axis = None if axis is None else axis[names].sum(axis=1)
            yield PASS_WORK * len(slots) * names.size

        def rows_of(found: Ints) -> Array:
            return (found if names is None else names[found]).reshape(-1, len(row_at)) - row_at

        goal = goal_of(question, values, slots, axis)
        for work, bound in scan(groups, goal, leaders, rows_of):
            leaders.open_bound = bound
            yield work

    def _factors(self, points: Floats) -> list[ByParts]:
        factors: list[ByParts] = []
        for bag, columns, own in zip(self._ix.bags, self._columns, self._own, strict=True):
            if self._is_narrow(own):
                factors.append(ByFeatures(columns, points[:, own].copy(), self._ix.weight[own]))
            else:
                parts = self._parts.values[:, bag[at.ROW_AT] : bag[at.ROW_AT] + bag[at.SIZE]]
                factors.append(ByParts(parts[self._parts.slots(points)]))
        return factors

    def _is_narrow(self, own: slice) -> bool:
        return own.stop - own.start <= _NARROW and bool(np.isinf(self._ix.cap[own]).all())

    def _needs_parts(self, search: Search, question: Question) -> bool:
        return not (self.uses_mixtures(search, question) and all(map(self._is_narrow, self._own)))

    def _parts_work(self, points: int) -> float:
        """Return the work to charge for the parts of this many points.

        Work must not depend on which parts are still kept, so a typical few points count as new.
        """
        return _DIFFERENCE_WORK * self._values * math.sqrt(points) / 2


def kept_by(ix: Index, removal: Removal) -> Bools | None:
    """Say which rows of the index a removal leaves, or return None if it removes nothing."""
    if not (removal.sets or removal.chance):
        return None
    is_kept = np.ones(ix.bags[:, at.SIZE].sum(), bool)
    for b, first in ix.tag_at:
        keys = ix.tags[first:][: ix.bags[b, at.SIZE]]
        goes = np.isin(keys, removal.sets) & (keys >= 0)
        goes = goes | removal.tossed(keys) if removal.chance else goes
        is_kept[ix.bags[b, at.ROW_AT] :][: len(keys)] &= ~goes
    return is_kept


def goal_of(question: Question, values: Floats, slots: Ints, axis: Floats | None = None) -> Goal:
    """Express a question as a goal for the scan. `values[slots]` are the parts of its points.

    `axis` has each row's part of the coordinate that scores members, if the question has one.
    """
    m, kind = len(slots), question.goal
    if kind in _SIGNS:
        return least_of(values, slots, _SIGNS[kind])
    within = np.nextafter(-question.reach, -np.inf)  # minus a square above this is within reach
    if kind == bounds.HEAVIEST_BALL:
        return Goal(values, slots, -1.0, 0, within, np.outer(question.weight, [0.0, 1.0]))
    if kind == bounds.LEAST_COVERED:
        return Goal(values, slots, 1.0, 0, question.reach, np.outer(question.weight, [-1.0, 0.0]))
    # For members: the score, minus the square to point 0, and how much farther each other point is.
    columns, own = np.empty((m + 1, values.shape[1])), values[slots[0]]
    columns[0], columns[1] = own if axis is None else axis, -own
    for column, slot in zip(columns[2:], slots[1:], strict=True):
        np.subtract(values[slot], own, out=column)
    least = np.append([0.0, within[0]], np.where(question.weight[1:] > 0, 0.0, -5e-324))
    skipped = int(kind == bounds.COUNT)
    return Goal(columns, np.arange(skipped, m + 1), 1.0, 1 - skipped, least[skipped:], _NO_GAINS)


def _summed(values: Floats, slots: Ints, names: Array) -> Floats:
    """Add up the parts of the rows in each line of `names`, to give (points, lines)."""
    out = np.zeros((len(slots), len(names)))
    for rows in np.ascontiguousarray(names.T):
        for column, slot in zip(out, slots, strict=True):
            column += values[slot].take(rows)
    return out


def _axis_values(ix: Index, axis: int) -> Floats | None:
    """Return each row's part of the coordinate along an axis. It is 0 in all bags but one."""
    if not axis:
        return None
    values = np.zeros(ix.bags[:, at.SIZE].sum())
    for bag, columns in zip(ix.bags, sums.own_columns(ix), strict=True):
        if 0 <= (j := abs(axis) - 1 - bag[at.DIM]) < len(columns):
            values[bag[at.ROW_AT] :][: bag[at.SIZE]] = np.sign(axis) * columns[j]
    return values
