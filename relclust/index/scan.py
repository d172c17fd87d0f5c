"""Search by sums: choose a row in each bag in turn, and try the most promising rows first.

A result is seen only through a few columns of sums, such as its squared distance to each point.
Once some rows are chosen, a column can reach at most what those add up to, plus the greatest sums
of the groups that they join. That bounds the score, at a cost that does not grow with the features.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.base.compiling import helper, kernel
from relclust.index import layout as at
from relclust.index.leaders import Leaders
from relclust.index.sums import Groups, greatest_sums, sum_rows

PASS_WORK = 1.0  # for one row and one column, in a pass up the tree
_CHOICE_WORK = 40  # to take a row from a heap
_GROUP_WORK, _GROUP_COLUMN_WORK = 40, 5  # to open a group: once, and a column; each row adds 1
_COLUMN_WORK, _COLUMN_ROW_WORK = 15, 0.4  # to bound a group's rows by one column: once, and a row
_SLICE = 4e6  # work between two pauses
_LEAST_ROOM = 64  # results that the kernel lists before the cut is raised
_DEPTH, _LISTED = range(2)  # entries of _State.counts
_NEW = -1  # in _State.waiting: the bag's rows are not yet bounded


class Goal(NamedTuple):
    """How a result's score follows from its sums.

    Its sum in column c adds up sign * values[slots[c]] over its rows. There are three cases:

    * With `gains`, each column adds gains[c, 1] to the score if its sum is above least[c], and
      otherwise gains[c, 0].
    * Without, the score is the least of the first `scored` sums. A result is seen only if each
      later sum is above its `least`.
    * If `scored` is 0 too, the results that are seen are counted.
    """

    values: Floats  # (slots, rows)
    slots: Ints  # (columns,)
    sign: float
    scored: int
    least: Floats  # (columns,)
    gains: Floats  # (columns, 2), or empty


def least_of(values: Floats, slots: Ints, sign: float) -> Goal:
    """Make the goal whose score is the least of all the sums."""
    return Goal(values, slots, sign, len(slots), np.zeros(len(slots)), np.empty((0, 2)))


class _State(NamedTuple):
    """A scan that is under way. Each bag has a heap of the rows that it has yet to try."""

    best: Floats  # (columns, groups) the greatest sums
    chosen: Ints  # (bags,) rows
    taken: Floats  # (bags, columns) the sums of the rows chosen before each bag
    heap_at: Ints  # (bags + 1,) where each bag's heap starts
    waiting: Ints  # (bags,) the size of that heap
    heap_rows: Ints
    heap_bounds: Floats
    rest: Floats  # (columns,) scratch: the greatest sums outside the bag that is opened
    sums: Floats  # scratch: by row of a group
    found_rows: Ints  # (room, bags)
    found_scores: Floats
    counts: Ints
    totals: Floats  # as in Walk


def scan(
    groups: Groups,
    goal: Goal,
    leaders: Leaders,
    rows_of: Callable[[Ints], Array],
    may_repeat: bool = False,
) -> Iterator[tuple[float, float]]:
    """Offer the best results to `leaders`. At each pause, yield the new work and the open bound.

    `rows_of` converts the rows of `groups` to those that `leaders` keeps.
    """
    is_count = goal.scored + len(goal.gains) == 0
    state = _new_state(groups, len(goal.slots), 1 if is_count else max(leaders.n, _LEAST_ROOM))
    below, work = np.empty(groups.starts[-1]), 0.0
    for c, slot in enumerate(goal.slots):
        greatest_sums(groups, goal.values[slot], goal.sign, below, state.best[c])
        work += PASS_WORK * len(below)
        if work >= _SLICE:
            yield work, math.inf
            work = 0.0
    raised_by = leaders.slack if leaders.each_raises_cut else -1.0
    while True:
        state.totals[at.CUT], state.totals[at.WORK], state.counts[_LISTED] = leaders.cut, work, 0
        room = len(state.found_scores)
        if not leaders.each_raises_cut and len(leaders.scores) < leaders.n:
            room = max(leaders.n - len(leaders.scores), leaders.n // 8)  # then there is a cut
        _scan(groups, goal, state, raised_by, room, _SLICE)
        listed = state.counts[_LISTED]
        leaders.add(rows_of(state.found_rows[:listed]), state.found_scores[:listed], may_repeat)
        leaders.total, work = state.totals[at.TOTAL], 0.0
        bound = state.heap_bounds[state.heap_at[:-1][state.waiting > 0]].max(initial=-math.inf)
        is_done = bound <= leaders.cut or leaders.total >= leaders.n
        yield state.totals[at.WORK], -math.inf if is_done else bound
        if is_done:
            return


def _new_state(groups: Groups, columns: int, room: int) -> _State:
    bags = len(groups.parents)
    largest = np.maximum.reduceat(np.diff(groups.starts), groups.group_at[:-1])
    heap_at, waiting = np.append(0, np.cumsum(largest)), np.zeros(bags, np.int64)
    waiting[0] = _NEW
    return _State(
        best=np.empty((columns, groups.group_at[-1])),
        chosen=np.zeros(bags, np.int64),
        taken=np.zeros((bags, columns)),
        heap_at=heap_at,
        waiting=waiting,
        heap_rows=np.empty(heap_at[-1], np.int64),
        heap_bounds=np.empty(heap_at[-1]),
        rest=np.empty(columns),
        sums=np.empty(largest.max()),
        found_rows=np.empty((room, bags), np.int64),
        found_scores=np.empty(room),
        counts=np.zeros(2, np.int64),
        totals=np.zeros(3),
    )


@kernel
def _scan(groups: Groups, goal: Goal, s: _State, slack: float, room: int, budget: float) -> None:
    """Go on until all is searched, `room` results are listed, or the work reaches `budget`.

    Each result raises the cut, unless `slack` is negative.
    """
    b, last = s.counts[_DEPTH], len(groups.parents) - 1
    while b >= 0:
        rows, bounds = s.heap_rows[s.heap_at[b] :], s.heap_bounds[s.heap_at[b] :]
        if s.waiting[b] == _NEW:
            size = _open(groups, goal, s, b, rows, bounds)
            if b == last and goal.scored + len(goal.gains) == 0:
                s.totals[at.TOTAL] += size
                size = 0
            s.waiting[b] = size
            for i in range(size // 2 - 1, -1, -1):
                _sink(rows, bounds, size, i, rows[i], bounds[i])
        if s.totals[at.WORK] >= budget or s.counts[_LISTED] == room:
            break
        if s.waiting[b] == 0 or bounds[0] <= s.totals[at.CUT]:
            s.waiting[b] = 0
            b -= 1
            continue
        s.chosen[b], bound, size = rows[0], bounds[0], s.waiting[b] - 1
        s.waiting[b] = size
        _sink(rows, bounds, size, 0, rows[size], bounds[size])
        s.totals[at.WORK] += _CHOICE_WORK
        if b < last:
            for c in range(len(goal.slots)):
                value = goal.sign * goal.values[goal.slots[c], s.chosen[b]]
                s.taken[b + 1, c] = s.taken[b, c] + value
            b += 1
            s.waiting[b] = _NEW
        else:
            for bag in range(last + 1):
                s.found_rows[s.counts[_LISTED], bag] = s.chosen[bag]
            s.found_scores[s.counts[_LISTED]] = bound
            s.counts[_LISTED] += 1
            if slack >= 0:
                s.totals[at.CUT] = bound + slack * abs(bound)
    s.counts[_DEPTH] = b


@helper
def _open(groups: Groups, goal: Goal, s: _State, b: int, rows: Ints, bounds: Floats) -> int:
    """Find the group of bag b that joins the chosen rows, and bound each of its rows.

    Write those that might beat the cut to `rows` and `bounds`, and return their number.
    """
    for c in range(len(s.rest)):
        s.rest[c] = s.taken[b, c]
    group = 0
    for other in range(max(b, 1), len(groups.parents)):
        if groups.parents[other] < b:
            joined = groups.links[groups.link_at[other] + s.chosen[groups.parents[other]]]
            if other == b:
                group = joined
            else:
                for c in range(len(s.rest)):
                    s.rest[c] += s.best[c, joined]
    first = groups.starts[group]
    bounds, cut = bounds[: groups.starts[group + 1] - first], s.totals[at.CUT]
    s.totals[at.WORK] += _GROUP_WORK + _GROUP_COLUMN_WORK * len(s.rest) + len(bounds)
    if len(goal.gains):
        _add_gains(groups, goal, s, b, group, bounds)
    else:
        _take_least(groups, goal, s, b, group, bounds)
    size = 0
    for i in range(len(bounds)):
        if bounds[i] > cut:
            rows[size], bounds[size] = first + i, bounds[i]
            size += 1
    return size


@helper
def _add_gains(groups: Groups, goal: Goal, s: _State, b: int, group: int, bounds: Floats) -> None:
    """Bound each row of a group for a goal with gains, by granting every gain that it might get."""
    first, sums, fixed = groups.starts[group], s.sums, 0.0
    bounds[:] = 0.0
    for c in range(len(s.rest)):
        rest, least, low, high = s.rest[c], goal.least[c], goal.gains[c, 0], goal.gains[c, 1]
        if rest + s.best[c, group] <= least or low == high:
            fixed += low
            continue
        values = goal.values[goal.slots[c], first : first + len(bounds)]
        sum_rows(groups, b, first, values, goal.sign, s.best[c], sums)
        for i in range(len(bounds)):
            bounds[i] += high if rest + sums[i] > least else low
        s.totals[at.WORK] += _COLUMN_WORK + _COLUMN_ROW_WORK * len(bounds)
    for i in range(len(bounds)):
        bounds[i] += fixed


@helper
def _take_least(groups: Groups, goal: Goal, s: _State, b: int, group: int, bounds: Floats) -> None:
    """Bound each row of a group for a goal without gains.

    The column with the least to spare goes first, as it often rules out every row by itself.
    """
    first, sums, cut = groups.starts[group], s.sums, s.totals[at.CUT]
    tightest, least_spare = 0, math.inf
    for c in range(len(s.rest)):
        spare = s.rest[c] + s.best[c, group] - (cut if c < goal.scored else goal.least[c])
        if spare < least_spare:
            tightest, least_spare = c, spare
    bounds[:] = math.inf if goal.scored else 0.0
    for turn in range(len(s.rest)):
        c = tightest if turn == 0 else turn - (turn <= tightest)
        rest, least, left = s.rest[c], goal.least[c], 0
        values = goal.values[goal.slots[c], first : first + len(bounds)]
        sum_rows(groups, b, first, values, goal.sign, s.best[c], sums)
        if c < goal.scored:
            for i in range(len(bounds)):
                bounds[i] = rest + sums[i] if rest + sums[i] < bounds[i] else bounds[i]
                left += bounds[i] > cut
        else:
            for i in range(len(bounds)):
                bounds[i] = bounds[i] if rest + sums[i] > least else -math.inf
                left += bounds[i] > cut
        s.totals[at.WORK] += _COLUMN_WORK + _COLUMN_ROW_WORK * len(bounds)
        if left == 0:
            return


@helper
def _sink(rows: Ints, bounds: Floats, size: int, hole: int, row: int, bound: float) -> None:
    """Put a row into a heap, greatest bound first, at the hole or below it."""
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and bounds[child + 1] > bounds[child]
        if bounds[child] <= bound:
            break
        rows[hole], bounds[hole], hole = rows[child], bounds[child], child
    rows[hole], bounds[hole] = row, bound
