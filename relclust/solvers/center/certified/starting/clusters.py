"""Find the clusters among many outliers, however unequal their sizes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.center.certified.starting.summary import Summary, far_outliers, summarize
from relclust.solvers.center.outlier_choice import choose_outliers
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_COMPARED, _NEIGHBOUR = 200, 3  # a far result is dense if its third neighbour of 200 is near
_MOST_ROUNDS = 24  # with more centers than this, a round adds several
_PIVOTS = 6  # cells are cut by the distances to this many points, which suits any metric
_CELL = 3.0  # the side of a cell, in radii
_TRIED = 8  # centers from the heaviest cells, and as many again at random
_LIGHT_CELL = 16  # a cluster this light, cut by the cells, is no heavier than strays that meet
_LIGHT_DISTANCES = 200_000  # so then as many cells are tried as these distances pay for
_HALVINGS = 11  # they narrow the range of radii to about 1%
_RUNGS, _STRIDE = 8, 2.2  # radii that are tried one by one, and the factor between them
_RANGE = 1e-12  # the least radius tried, as a share of the first


def survey(problem: Problem, drawn: Points) -> Summary:
    """A summary around anchors, which are added wherever the far results are dense."""
    anchors, z = drawn[:1], far_outliers(problem)
    far = choose_outliers(problem, anchors, z, spare=False)
    at_once = math.ceil(problem.k / _MOST_ROUNDS)
    for _ in range(math.ceil(problem.k / at_once) + 1):
        if not far.radius or not len(far.points) or problem.is_spent:
            break
        some = far.points[problem.rng.permutation(len(far.points))[: _COMPARED + 4 * at_once]]
        between = problem.distances(some.coords, some.coords)
        sparsity = np.sort(between, axis=1)[:, min(_NEIGHBOUR, len(some) - 1)]
        for _ in range(2 * at_once):
            row = int(sparsity.argmin())
            if sparsity[row] < np.inf:
                anchors += some[[row]]
                sparsity[between[row] <= far.radius] = np.inf
        far = choose_outliers(problem, anchors, z, far.seen, spare=False)
    return summarize(problem, anchors, far, drawn)


def heavy_centers(problem: Problem, summary: Summary, ceiling: float, clearing: float) -> Points:
    """Greedy heavy balls, at the least radius under `ceiling` that leaves z uncovered.

    A ball covers `clearing` times its radius, so that a rim does not outweigh a small cluster.
    """
    pivots = _pivots(problem, summary.points.coords)
    low, high = ceiling * _RANGE, ceiling
    best, least = [0], math.inf
    for _ in range(_HALVINGS):
        radius = math.sqrt(low) * math.sqrt(high)
        cells = _cells(problem, pivots, radius)
        chosen, nearest = _greedy(problem, summary, cells, radius, clearing * radius)
        reached = summary.radius(nearest, problem.z)
        if reached < least:
            best, least = chosen, reached
        if reached <= clearing * radius:
            high = radius
        else:
            low = radius
        if problem.is_spent or not least:
            break
    return summary.points[best]


def heavy_centers_below(problem: Problem, summary: Summary, radius: float) -> Iterator[Points]:
    """Greedy heavy balls at ever smaller radii, whatever they leave uncovered."""
    pivots = _pivots(problem, summary.points.coords)
    for _ in range(_RUNGS):
        if problem.is_spent:
            return
        radius /= _STRIDE
        cells = _cells(problem, pivots, radius)
        yield summary.points[_greedy(problem, summary, cells, radius, 2 * radius)[0]]


def _pivots(problem: Problem, coords: Floats) -> Floats:
    return problem.distances(coords[problem.rng.integers(len(coords), size=_PIVOTS)], coords)


def _cells(problem: Problem, pivots: Floats, radius: float) -> Ints:
    """A cell's number for each point. Most of a cluster of this radius shares a cell."""
    steps = np.floor(pivots / (_CELL * radius) + problem.rng.random((len(pivots), 1)))
    problem.work += 200 * pivots.shape[1]
    mixed = (steps * problem.rng.random((len(pivots), 1))).sum(axis=0)
    return np.unique(mixed, return_inverse=True)[1]


def _greedy(
    problem: Problem, summary: Summary, cells: Ints, radius: float, reach: float
) -> tuple[list[int], Floats]:
    coords, rng = summary.points.coords, problem.rng
    chosen: list[int] = []
    nearest = np.full(len(coords), np.inf)
    while len(chosen) < problem.k and (not chosen or problem.seconds_left > 0):
        rows = np.flatnonzero((nearest > reach) & (summary.weights > 0))
        if not len(rows):
            break
        weights = summary.weights[rows]
        totals = np.bincount(cells[rows], weights)
        member = np.zeros(len(totals), np.int64)
        member[cells[rows]] = rows
        n = max(_TRIED, _LIGHT_DISTANCES // len(rows)) if totals.max() <= _LIGHT_CELL else _TRIED
        heaviest = np.argpartition(-totals, min(n, len(totals) - 1))[:n]
        tried = np.append(
            member[heaviest[totals[heaviest] > 0]],
            rng.choice(rows, _TRIED, p=weights / weights.sum()),
        )
        holds = problem.distances(coords[tried], coords[rows]) <= radius
        inside = rows[holds[(holds * weights).sum(axis=1).argmax()]]
        chosen.append(_middle(problem, coords, rng.permutation(inside)[:_COMPARED]))
        nearest = np.minimum(nearest, problem.distances(coords[chosen[-1:]], coords)[0])
        problem.work += 2e5 + 60 * len(coords)
    return chosen or [0], nearest


def _middle(problem: Problem, coords: Floats, rows: Ints) -> int:
    """The one of these points whose farthest fellow is nearest."""
    return int(rows[problem.distances(coords[rows], coords[rows]).max(axis=1).argmin()])
