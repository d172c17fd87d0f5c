"""Tidy the removed sets of an answer, without letting its radius grow.

A solver removes whatever helps it, but users read a removal as an accusation. So `put_back` undoes
those that the radius does not need, and `narrow` replaces a large set by a smaller one that does
the same. Both list many far results at once, so that one search decides many removals.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.arrays.hitting import needed_sets, numbered, rows_by_set
from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.space.oracle import ANY_WILL_DO, Found, JoinOracle

_PER_SET = 256  # listing this many results costs about as much as another search
_LONGEST_LIST = 1 << 15  # bounds the memory and the time of one search
_GRACE = 2e7  # the work that one search gets when the time is up
_OVERTIME = 2e8  # the work that all of them get
_MOST_WORK = 4e9  # beyond that, for all of them at any time; undecided removals then stay
_SHRINK = 4  # a group whose results overflow the list is cut this much, so few searches fail


def next_list_size(new_sets: int) -> int:
    """Choose how many results to list next, after a list that brought this many new sets."""
    return min(_PER_SET * max(1, new_sets), _LONGEST_LIST)


def put_back(problem: Problem, solution: Solution) -> Solution:
    """Undo each removal that the radius does not need. If time or work runs out, the rest stay."""
    if not solution.removed:
        return solution
    needed: set[int] = set()
    doubtful: set[int] = set()  # taken for a result that another removed set holds too
    n, overtime = next_list_size(len(solution.removed)), problem.work + _OVERTIME
    while len(needed) < len(solution.removed):
        found = _beyond(problem, solution, needed, n)
        sets = found.points.sets
        is_removed = np.isin(sets, solution.removed)
        if not found.complete or not is_removed.any(axis=1).all() or _is_over(problem, overtime):
            return solution
        is_whole = len(sets) < n
        alone = is_removed & (is_removed.sum(axis=1) == 1)[:, None]
        new = set(sets[alone].tolist())
        if is_whole or not new:
            rest = sets[~found.points.within(new)]
            shared = set(needed_sets(rest, solution.removed))
            doubtful |= set() if is_whole else shared
            new |= shared
        needed |= new
        if is_whole:
            break
        n = next_list_size(len(new))
    for key in sorted(doubtful):
        if not _is_over(problem, overtime) and _is_enough(problem, solution, needed - {key}):
            needed.remove(key)
    return replace(solution, removed=tuple(sorted(needed)))


def narrow(problem: Problem, oracle: JoinOracle, solution: Solution) -> Solution:
    """Replace each removed set by a smaller one that keeps the radius, where there is one.

    For example, a bad order is removed instead of its customer. Sets are handled in groups, which
    shrink until the far results that only the group removes can all be listed.
    """
    removed, waiting = set(solution.removed), list(solution.removed)
    size, overtime = len(waiting), problem.work + _OVERTIME
    while waiting and not _is_over(problem, overtime):
        group = waiting[:size]
        found = _beyond(problem, solution, removed.difference(group), _LONGEST_LIST)
        is_whole = found.complete and len(found.points) < _LONGEST_LIST
        if not is_whole and size > 1:
            size = max(1, size // _SHRINK)
            continue
        narrower = _narrowed(oracle, solution, found.points.sets, group, removed)
        if is_whole or (narrower != removed and _is_enough(problem, solution, narrower)):
            removed = narrower
        waiting = waiting[size:]
        size *= 2 if _SHRINK * len(found.points) < _LONGEST_LIST else 1
    if removed == set(solution.removed):
        return solution
    again = measure(replace(problem, deadline=math.inf), solution.centers, tuple(sorted(removed)))
    return replace(put_back(problem, again), details=solution.details)


def _narrowed(
    oracle: JoinOracle, solution: Solution, far: Ints, group: list[int], removed: set[int]
) -> set[int]:
    """Give `removed`, with sets of the group replaced by smaller ones that hold their far results.

    `far` has a row of set keys for each result beyond the radius that only the group removes.
    """
    keys, numbers = numbered(far)
    sizes = np.append(np.inf, oracle.set_sizes(tuple(keys[1:].tolist())) if len(far) else [])
    sizes[np.isin(keys, solution.centers.sets)] = np.inf
    taken, rows = np.isin(keys, group), rows_by_set(numbers, len(keys))
    for number in np.flatnonzero(taken):
        own = numbers[rows[number]]
        own = own[taken[own].sum(axis=1) == 1]
        if len(own):
            rivals = own[0][(own == own[0]).all(axis=0)]
            rival = rivals[sizes[rivals].argmin()]
            if sizes[rival] < sizes[number]:
                taken[number], taken[rival] = False, True
    return removed.difference(keys.tolist()).union(keys[taken].tolist())


def _beyond(problem: Problem, solution: Solution, removed: set[int], n: int) -> Found:
    """List any n results that lie beyond the radius, and in none of these sets."""
    floor, centers = solution.radius * (1 + 1e-12), solution.centers.coords
    return problem.farthest(
        centers, tuple(removed), n=n, floor=floor, slack=ANY_WILL_DO, grace=_GRACE
    )


def _is_enough(problem: Problem, solution: Solution, removed: set[int]) -> bool:
    """Is it certain that removing just these sets keeps the radius?"""
    found = _beyond(problem, solution, removed, 1)
    return found.complete and not len(found.points)


def _is_over(problem: Problem, overtime: float) -> bool:
    """Has the tidying used up its work? Once the time is up, it gets only the overtime."""
    return problem.work > overtime + _MOST_WORK * (problem.seconds_left > 0)
