"""Find centers where z is too large for witnesses, by working on a weighted summary of the join.

Greedy heavy balls on the summary give first centers. Each center then moves in turn to the place
that leaves least weight far away, and the summary is built again around the new centers, for as
long as the radius falls. There is no guarantee: every answer is measured on the join.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.certified.starting.summary import (
    DRAWN,
    far_outliers,
    summarize,
    survey,
)
from relclust.solvers.center.heavy_balls import (
    Summary,
    heavy_centers,
    heavy_centers_below,
    with_spare_centers,
)
from relclust.solvers.center.measure import distinct, measure, most_in_sample
from relclust.solvers.center.outlier_choice import choose_outliers, nearest
from relclust.solvers.center.problem import Problem, Solution, best_of
from relclust.space.oracle import BestCenter, Points, Removal

_WORK, _WORK_PER_OUTLIER = 1e9, 6e4  # for each step, and for every 10 centers
_LISTED_OUTLIERS = 200_000  # more result outliers than this are stood in for by a sample
_SAMPLED_OUTLIERS = 20_000  # enough to judge their number to a few percent
_FEW_OUTLIERS = 2000  # past _SAMPLED_OUTLIERS, a sample with only so many is tried first
_AGREEMENT = 1.05  # and is enough, if the join's radius is at most so many times the sample's
_SWAPPED = 3  # the lightest centers, each of which is tried at the farthest kept result
_CORE = 0.125  # the share of the radius within which a center's members are weighed
_CLEARINGS = (1.0, 2.0)  # radii that a ball covers: 1 suits close clusters, 2 unequal ones
_ROUNDS, _IDLE_ROUNDS = 12, 2  # the most in all and without a gain, as each lists the outliers
_GAIN = 0.997  # a round that leaves more of the radius than this is idle
_LEVELS = 128  # steps of distance, up to the radius, by which centers are compared
_TRIED = 12  # candidates of each kind for one center; each is compared with all points nearby
_FARTHEST = 300  # members that a best center is sought for, and as many again at random
_QUICK = 3e6  # the work of a search for candidates
_MOVE_WORK, _PAIR_WORK, _POINT_WORK = 1e6, 20, 30  # of moving one center: fixed, and per entry
_SET_FACTOR = 4  # more work where outliers are sets, since a set may hold many results
_SEARCHES = 4  # a step pays for at least so many searches, though a measuring may take it all


def regrouped(
    problem: Problem,
    best: Solution,
    assess: Callable[[Problem, Points], Solution],
    time_share: float,
) -> Solution:
    """Build an answer afresh from the dense places, and give the better of it and `best`.

    It may take `time_share` of the time that is left. `assess` measures or estimates a radius.
    """
    if problem.seconds_left <= 0 or not best.radius:
        return best
    deadline = time.monotonic() + time_share * problem.seconds_left
    if problem.by_sets:  # should the time run out, the removals are at least used
        best = _better(best, _with_outliers(_step(problem, deadline), best.centers))
    many = 0 if problem.by_sets else problem.z
    samples = [_FEW_OUTLIERS] * (many > _SAMPLED_OUTLIERS)
    for outliers in samples + [_SAMPLED_OUTLIERS] * (many > _LISTED_OUTLIERS):
        within = replace(problem.sampled(outliers), z=most_in_sample(outliers))
        if (found := _afresh(problem, within, best.radius, deadline)) is not None:
            best = _better(best, assess(problem, found.centers))
            # A sample may miss a small cluster. The join then gives a far larger radius.
            if best.radius <= _AGREEMENT * found.radius or time.monotonic() >= deadline:
                return best
    found = None if many > _LISTED_OUTLIERS else _afresh(problem, problem, best.radius, deadline)
    return best if found is None else _better(best, found)


def _afresh(problem: Problem, within: Problem, ceiling: float, deadline: float) -> Solution | None:
    """Solve `within`, which is the problem or a sample of it. `ceiling` is a known radius."""
    now, drawn = time.monotonic(), problem.draw(DRAWN)
    seconds = deadline - now
    summary = survey(_step(within, now + seconds / 3), drawn)
    if not ceiling or not summary.weights.any():
        return None
    step = _step(within, now + seconds * 2 / 3)
    starts = [heavy_centers(step, summary, within.z, ceiling, clearing) for clearing in _CLEARINGS]
    starts = [_moved(step, summary, centers, (), within.z) for centers in starts]
    centers = min(starts, key=lambda c: summary.radius(nearest(step, c, summary.points), within.z))
    choosing = _step(within, deadline)
    found = _with_outliers(choosing, centers)
    if problem.by_sets and choosing.work >= choosing.budget:
        # One choice of sets took a whole step's work, and each round below would need several.
        return found
    if problem.by_sets and centers.sets.shape[1] > 1 and found.radius > 0:
        # Where sets overlap the weights are rough, so the join itself judges each radius.
        for centers in heavy_centers_below(step, summary, min(found.radius, ceiling)):
            found = _better(found, _with_outliers(step, centers))
    found = _swapped(_step(within, deadline), summary, found)
    return _descend(_step(within, deadline), found, drawn)


def _step(problem: Problem, deadline: float) -> Problem:
    """Give the problem with a fresh budget for one step, which no single search can use up."""
    budget = (_WORK + _WORK_PER_OUTLIER * problem.z) * problem.work_factor
    budget *= _SET_FACTOR if problem.by_sets else 1
    return replace(problem, work=0.0, budget=budget, patience=budget / _SEARCHES, deadline=deadline)


def _better(best: Solution, other: Solution) -> Solution:
    """Give the better solution, but never one whose measuring was cut short."""
    return best_of(best, other) if other.is_measured else best


def _with_outliers(problem: Problem, centers: Points, seen: Points | None = None) -> Solution:
    """Choose the outliers that suit these centers, and measure the radius."""
    centers = distinct(problem, centers)
    removed = choose_outliers(problem, centers, problem.z, seen).removed if problem.by_sets else ()
    return measure(replace(problem, patience=_SEARCHES * problem.patience), centers, removed)


def _swapped(problem: Problem, summary: Summary, best: Solution) -> Solution:
    """Move a center with few members to the farthest kept result, which may be a missed cluster."""
    while best.radius > 0 and best.farthest and not problem.is_spent:
        centers, edge, before = best.centers, best.farthest[-1:], best.radius
        members = [
            summary.weights[nearest(problem, centers[[c]], summary.points) <= _CORE * before].sum()
            for c in range(len(centers))
        ]
        for c in np.argsort(members, kind="stable")[:_SWAPPED]:
            if members[c] <= problem.z and not problem.is_spent:
                others = centers[np.arange(len(centers)) != c]
                best = _better(best, _with_outliers(problem, others + edge))
        if best.radius >= _GAIN * before:
            break
    return best


def _descend(problem: Problem, best: Solution, drawn: Points) -> Solution:
    """Summarize around the centers and move them, in rounds, until the radius stops falling."""
    current, idle, seen = best, 0, None
    for _ in range(_ROUNDS):
        if idle >= _IDLE_ROUNDS or not best.radius or problem.is_spent:
            break
        centers, removed = current.centers, current.removed
        far = choose_outliers(problem, centers, far_outliers(problem), seen, spare=False)
        summary, seen = summarize(problem, centers, far, drawn), far.seen
        z = float(problem.z)
        if problem.by_sets and len(removed) == problem.z:
            # Where sets overlap the weights are rough, so z is what they make of this answer.
            is_beyond = nearest(problem, centers, summary.points) > current.radius * (1 + 1e-9)
            z = round(float(summary.weights[is_beyond].sum()), 6)
        if problem.by_sets:  # a center may be keeping a bad set from being removed
            removed = choose_outliers(problem, centers, problem.z, seen, spare=False).removed
        current = _with_outliers(problem, _moved(problem, summary, centers, removed, z), seen)
        idle = 0 if current.radius < _GAIN * best.radius else idle + 1
        best = _better(best, current)
    return best


def _moved(
    problem: Problem, summary: Summary, centers: Points, removed: tuple[int, ...], z: float
) -> Points:
    """Add any spare centers, and move each center in turn to the best place for its members."""
    points, centers = summary.points, with_spare_centers(problem, summary, centers, z)
    closest = nearest(problem, centers, points)
    radius = summary.radius(closest, z)
    for c in problem.rng.permutation(len(centers)):
        if not 0 < radius < math.inf or problem.is_spent:
            break
        own = nearest(problem, centers[[c]], points)
        around = np.flatnonzero(own <= 2 * radius)
        rest = centers[np.arange(len(centers)) != c]
        others = nearest(problem, rest, points[around])
        members = around[(own[around] <= radius) & (own[around] <= others)]
        if not len(members):
            continue
        part = Summary(points[members], summary.weights[members])
        tried = centers[[c]] + _candidates(problem, part, own[members], removed)
        if np.any(is_kept := ~tried.within(removed)):
            tried = tried[is_kept]
        after = np.minimum(problem.distances(tried.coords, points.coords[around]), others)
        elsewhere = summary.weights.copy()
        elsewhere[around] = 0.0
        beyond = _beyond(closest, elsewhere, radius) + np.array(
            [_beyond(row, summary.weights[around], radius) for row in after]
        )
        problem.work += _MOVE_WORK + _PAIR_WORK * after.size + _POINT_WORK * len(points)
        # The least radius first, and then the least weight just inside it.
        pick = int(np.lexsort(np.maximum(beyond.round(6), z).T)[0])
        centers = rest[:c] + tried[[pick]] + rest[c:]
        closest[around] = after[pick]
    return centers


def _beyond(distances: Floats, weights: Floats, radius: float) -> Floats:
    """Give the weight that lies beyond each of the evenly spaced distances up to the radius."""
    levels = np.ceil(np.minimum(distances / radius, 2) * (_LEVELS - 1e-6)).astype(np.int64)
    totals = np.bincount(levels, weights, minlength=2 * _LEVELS + 1)
    return np.cumsum(totals[::-1], dtype=np.float64)[::-1][1 : _LEVELS + 2]


def _candidates(
    problem: Problem, members: Summary, distances: Floats, removed: tuple[int, ...]
) -> Points:
    """List places for a center: members, their best centers, and results near their mean."""
    rng, coords = problem.rng, members.points.coords
    some = rng.permutation(len(coords))[:_FARTHEST]
    targets = [coords[np.union1d(np.argsort(-distances)[:_FARTHEST], some)]]
    if problem.is_metric and members.weights.any():  # else coordinates are mere positions
        targets.append(np.average(coords, axis=0, weights=members.weights)[None])
    searches = [BestCenter(target, n=_TRIED, removal=Removal(removed)) for target in targets]
    found = [problem.search(search, effort=_QUICK).points for search in searches]
    return Points.concat([*found, members.points[some[:_TRIED]]])
