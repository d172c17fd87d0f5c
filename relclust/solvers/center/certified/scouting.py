"""Chains of quick searches that bring new witnesses and candidates from the join.

None of them needs the best answer, only several good ones in different places. So each search has
little work, and `Problem.explore` can run a whole chain on one part of a remote join.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Farthest, HeaviestBall, LeastCovered, Points, Removal

_WITNESS_WORK = 3e6  # of one search for a far result
_GLANCE_WORK = 7e5  # usually enough to find one, though not to show that it is the farthest
_ANY_FAR = 0.1  # the slack where far results are rare, and one will do
_BALL_WORK = 2e6  # of one search for a ball
_AVOIDED = 12  # known witnesses to keep away from; each slows the search
_NEW_WITNESSES = 24  # of each kind for one layout, as each takes a search
_PLACES = 8  # searches between two solves of the LP, each for a different place
_GAINING_WEIGHT = 1.0001  # a ball must weigh more than 1 to lower the LP
_MOST_LISTED = 48  # rows that one list adds to the LP
_BALLS = 3  # from one search; the runners-up are often the next columns that the LP needs
_FIRST_BALL_WORK = 6e6  # the first search for a ball decides whether a proof is tried
_ROW_WORK, _FIRST_ROW_WORK = 4e6, 2e7  # if the first search for a row fails, the LP gives up


def far_apart(problem: Problem, search: Farthest, known: Points, glance: bool = True) -> Points:
    """Find far results in different places, by repeating the search with each find as a center."""
    seen = known[:: 1 + len(known) // _AVOIDED]
    avoided = len(seen)
    for _ in range(min(2 * problem.k + 2, _NEW_WITNESSES)):
        further = replace(search, points=np.vstack([search.points, seen.coords]))
        found = _far(problem, further, glance)
        if not len(found):
            break
        seen += found
    return seen[avoided:]


def in_other_sets(problem: Problem, search: Farthest, known: Points, glance: bool) -> Points:
    """Find far results that share no set with the known ones, or with each other.

    A layout cannot answer such witnesses by removing just one more set.
    """
    seen = known
    for _ in range(min(problem.z, _NEW_WITNESSES)):
        keys = {*search.removal.sets, *seen.sets.ravel().tolist()} - {-1}
        without = replace(search, removal=Removal(tuple(keys)))
        found = _far(problem, without, glance)
        if not len(found) or found.sets.max(initial=-1) < 0:
            break
        seen += found
    return seen[len(known) :]


def _far(problem: Problem, search: Farthest, glance: bool) -> Points:
    """Find one far result. With `glance` the first that turns up will do, which suits a dense join.

    In a sparse join the LP needs the very farthest results, so the search gets more work.
    """
    found = problem.search(search, effort=_GLANCE_WORK if glance else _WITNESS_WORK)
    if found.complete or len(found.points) or not glance:
        return found.points
    return problem.search(replace(search, slack=_ANY_FAR), effort=_WITNESS_WORK).points


def new_columns(problem: Problem, points: Floats, reach: Floats, weights: Floats) -> Points:
    """Find the centers of balls that would lower the LP, each on what the earlier ones leave."""
    balls, left = [], weights.copy()
    for turn in range(min(problem.k, _PLACES)):
        rows = np.flatnonzero(left)
        search = HeaviestBall(
            points[rows],
            weights=left[rows],
            reach=reach[rows],
            climb=True,
            n=_BALLS,
            floor=_GAINING_WEIGHT,
        )
        balls.append(problem.search(search, effort=_BALL_WORK if turn else _FIRST_BALL_WORK).points)
        if not len(balls[-1]):
            break
        left[problem.distances(balls[-1].coords[:1], points)[0] <= reach] = 0.0
    return Points.concat(balls)


def least_covered(problem: Problem, search: LeastCovered, known: set[bytes]) -> Points:
    """Find results that the LP's balls cover least, other than those with `known` ids.

    If the search asks for one result, it is repeated for several that lie apart.
    """
    chosen: list[Points] = []
    reach, apart = np.broadcast_to(search.reach, len(search.points)), np.max(search.reach) / 2
    for _ in range(_PLACES if search.n == 1 else 1):
        found = problem.search(search, effort=_ROW_WORK if chosen else _FIRST_ROW_WORK).points
        is_new = [ids.tobytes() not in known for ids in found.ids]
        chosen.append(found[np.flatnonzero(is_new)[:_MOST_LISTED]])
        if not len(chosen[-1]):
            break
        reach = np.append(reach, apart)
        points, weights = np.vstack([search.points, found.coords[:1]]), np.append(search.weights, 1)
        search = replace(search, points=points, weights=weights, reach=reach)
    return Points.concat(chosen)
