"""The paper's RCTO1, for one relation: (2 + eps) k centers, 2z rows, 10.5 times the optimum.

The results of different rows are disjoint sets. The index gives each set's k + 1 farthest-first
results, which is all that the geometric coreset looks at.
"""

from __future__ import annotations

from dataclasses import replace

from relclust.solvers.arrays.coreset import solve_geometric_coreset
from relclust.solvers.arrays.radii import Instance
from relclust.solvers.arrays.spaces import Euclidean
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import distinct, measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.solvers.center.removals import put_back
from relclust.space.oracle import JoinOracle


def rcto1(problem: Problem, oracle: JoinOracle, eps: float) -> Solution:
    """Solve the geometric coreset of the rows' results, and measure its answer on the join.

    If the time runs out, the answer is the best cover so far. Its radius is true, but has no
    factor.
    """
    points = oracle.spread_in_sets(problem.k + 1, problem.seconds_left)
    if problem.seconds_left > 0:
        space = Euclidean.of(points.coords, oracle.distance)
        instance = Instance(space, points.sets, problem.k, problem.z, problem.deadline)
        cover = solve_geometric_coreset(instance, eps)
        centers, removed = distinct(problem, points[cover.centers]), tuple(cover.removed)
    else:
        centers, removed = farthest_first(problem, problem.k, problem.draw(1)), ()
    details = {"cut_short": True} if problem.seconds_left <= 0 else {}
    return replace(put_back(problem, measure(problem, centers, removed)), details=details)
