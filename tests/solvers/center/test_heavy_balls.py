"""Greedy heavy balls choose by weight, and leave light strays out."""

import numpy as np
import pytest

import relclust
from relclust.solvers.center.heavy_balls import Summary, heavy_centers
from relclust.solvers.center.problem import Problem


@pytest.mark.parametrize("seed", range(5))
def test_one_heavy_point_outweighs_many_strays(seed):
    rng = np.random.default_rng(seed)
    x = np.concatenate([rng.random(500), [50.0], rng.uniform(1e3, 1e6, 100)])
    with relclust.Join({"t": {"x": x}}, "FROM t", scale="none") as join:
        problem = Problem(join._prepared, 2, 100, False, rng)
        points = problem.everything()
        summary = Summary(points, np.where(points.ids[:, 0] == 500, 101.0, 1.0))
        centers = heavy_centers(problem, summary, 100, 1e6, 2.0)
    near, far = np.sort(x[centers.ids[:, 0]])
    assert near < 1 and far == 50
