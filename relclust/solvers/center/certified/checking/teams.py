"""A *team* is a witness that outliers cannot take: z + 1 nearby results that share no set.

One of them is kept, whatever is removed. So the least distance between two teams is at most that
between two results which a solution must cover. This lets a proof by assignments allow for
outliers.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import BestCenter, Points, Removal

_EFFORT = 2e6  # of one search; any results that share no set will do
_SLACK = 0.02  # they need only be near, not the nearest
_LISTED_PER_MEMBER = 2  # a longer list mostly repeats the same sets


def teams_near(problem: Problem, places: Floats) -> Points:
    """Find a team near each place, and list them one after another.

    A place near which no whole team is found is left out.
    """
    size = problem.z + 1
    teams: dict[int, Points] = {}
    waiting = list(range(len(places)))
    while waiting:
        searches = [
            BestCenter(
                places[[p]],
                n=size * (_LISTED_PER_MEMBER if problem.by_sets else 1),
                slack=_SLACK,
                removal=Removal(tuple(sorted(_keys(teams.get(p))))),
            )
            for p in waiting
        ]
        growing = []
        for p, found in zip(waiting, problem.search_all(searches, _EFFORT), strict=True):
            team = teams.get(p, found.points[:0])
            teams[p] = _extended(team, found.points, size)
            growing += [p] * (problem.by_sets and len(team) < len(teams[p]) < size)
        waiting = growing
    whole = [team for team in teams.values() if len(team) == size]
    return Points.concat([teams[0][:0], *whole])


def are_teams(problem: Problem, results: Points) -> bool:
    """Is each run of z + 1 results without a repeat, and without a set that two of them share?"""
    size = problem.z + 1
    teams = (results[start : start + size] for start in range(0, len(results), size))
    return all(len(_extended(team[:0], team, size)) == size for team in teams)


def team_distances(problem: Problem, first: Floats, second: Floats) -> Floats:
    """Give the least distance between each two teams, from the coordinates of their members."""
    size = problem.z + 1
    least = np.full((len(first) // size, len(second) // size), np.inf)
    for member in range(size):
        between = problem.distances(second[member::size], first)
        np.minimum(least, between.reshape(*least.T.shape, size).min(axis=2).T, out=least)
    return least


def _keys(team: Points | None) -> set[int]:
    return set() if team is None else set(team.sets.ravel().tolist()) - {-1}


def _extended(team: Points, offered: Points, size: int) -> Points:
    """Take each offered result in turn that is new and shares no set, up to this size."""
    keys, ids = _keys(team), {row.tobytes() for row in team.ids}
    taken: list[int] = []
    for i, sets in enumerate(offered.sets.tolist()):
        is_new = offered.ids[i].tobytes() not in ids and keys.isdisjoint(sets)
        if is_new and len(team) + len(taken) < size:
            taken.append(i)
            ids.add(offered.ids[i].tobytes())
            keys |= set(sets) - {-1}
    return team + offered[np.array(taken, np.int64)]
