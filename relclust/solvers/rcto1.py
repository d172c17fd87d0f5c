"""RCTO1, for rows of one relation: (2 + eps) k centers, 2z rows, a constant times the optimum.

The results of different rows are disjoint sets. The index gives each set's k + 1 farthest-first
results, which is all that the geometric coreset looks at.
"""

from __future__ import annotations

from relclust.oracle import JoinOracle
from relclust.sets.coreset import solve_geometric_coreset
from relclust.sets.radii import Instance
from relclust.sets.spaces import Euclidean
from relclust.solvers.measure import distinct, measure, put_back
from relclust.solvers.problem import Problem, Solution


def rcto1(problem: Problem, oracle: JoinOracle, eps: float) -> Solution:
    points = oracle.spread_in_sets(problem.k + 1)
    space = Euclidean.of(points.coords, oracle.weights)
    cover = solve_geometric_coreset(Instance(space, points.sets, problem.k, problem.z), eps)
    centers = distinct(problem, points[cover.centers])
    return put_back(problem, measure(problem, centers, tuple(cover.removed)))
