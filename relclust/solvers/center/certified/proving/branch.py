"""Decide a radius on a small join, by branch and bound on the covering LP.

The LP alone may stay below the optimum. Splitting on whether a result is a center, or whether a set
is removed, ends in a layout with that radius or in a proof that there is none. The tree can be
exponential, so this is only for joins of a few hundred results.
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Bools, Floats
from relclust.solvers.arrays.covering import MARGIN, CoveringLP
from relclust.solvers.center.certified.checking.check import Choices, Remainder
from relclust.solvers.center.certified.finding.layout import Layout
from relclust.solvers.center.certified.proof import Branch, Proof
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_DEPTH = 300  # stays within Python's limit on recursion
_NODE_WORK = 4e5  # of setting up one LP


class _Stop(Exception):
    """Leaves the recursion, with the choices of a solution, or with None on giving up."""

    def __init__(self, choices: Choices | None = None) -> None:
        self.choices = choices


def decide_radius(
    problem: Problem, results: Points, radius: float, effort: float
) -> Proof | Layout | None:
    """Give a layout within the radius, or a proof that none exists, or None if work ran out."""
    distances = problem.distances(results.coords, results.coords)
    holds, sets = distances <= radius * (1 + MARGIN), problem.sets_of(results)
    limit = problem.work + effort

    def explore(choices: Choices, depth: int) -> Branch | Floats:
        if problem.work > limit or problem.seconds_left <= 0 or depth > _DEPTH:
            raise _Stop
        rest = Remainder(holds, sets, problem, choices)
        weights, centers, shares = _relax(rest, holds)
        if rest.is_refuted_by(weights):
            return weights
        rounded = Choices(
            centers=choices.centers | set(np.flatnonzero(centers > 0.5).tolist()),
            sets=choices.sets | {key for key, share in shares.items() if share > 0.5},
        )
        whole = Remainder(holds, sets, problem, rounded)
        if rounded.centers and not whole.is_void and not whole.open.any():
            raise _Stop(rounded)
        center, key = None, None
        if rest.allowed.any() and (centers.max() > 1e-6 or not choices.centers or not shares):
            center = int(np.where(rest.allowed, centers, -1).argmax())
        elif shares:
            key = max(shares, key=shares.__getitem__)
        else:
            raise _Stop
        children = (
            explore(choices.after(center, key, taken), depth + 1) for taken in (True, False)
        )
        return Branch(center, key, *children)

    try:
        tree = explore(Choices(), 0)
    except _Stop as stop:
        if stop.choices is None:
            return None
        chosen = sorted(stop.choices.centers)
        kept = ~np.isin(sets, list(stop.choices.sets)).any(axis=1)
        removed = tuple(sorted(stop.choices.sets)) if problem.by_sets else ()
        return Layout(results[chosen], removed, float(distances[chosen].min(axis=0)[kept].max()))
    if isinstance(tree, Branch):
        return Proof(radius, results, np.empty(0), tree)
    return Proof(radius, results[tree > 0], tree[tree > 0])


def _relax(rest: Remainder, holds: Bools) -> tuple[Floats, Floats, dict[int, float]]:
    """Solve a node's LP. Give each result's dual weight and share as a center, and sets' shares."""
    weights, centers = np.zeros((2, len(holds)))
    rows, columns = np.flatnonzero(rest.open), np.flatnonzero(rest.allowed)
    rest.problem.work += _NODE_WORK + 4 * holds.size
    if rest.is_void or not len(rows):
        return weights, centers, {}
    lp = CoveringLP(rest.z)
    lp.add_balls(np.empty((len(columns), 0), bool))
    lp.add_points(holds[np.ix_(rows, columns)], rest.sets[rows])
    lp.add_balls(np.eye(len(rows), dtype=bool), cost=rest.k + 2)  # keeps the LP feasible
    found = lp.solve(rest.problem.deadline)
    if found is None:
        raise _Stop
    rest.problem.work += found.work
    weights[rows], centers[columns] = found.weights, found.balls[: len(columns)]
    return weights, centers, found.sets
