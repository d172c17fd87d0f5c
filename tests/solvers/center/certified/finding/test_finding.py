"""The parts of the local search, each against brute force or a known answer."""

import itertools
from unittest import mock

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from relclust.solvers.center.certified.finding import free_centers
from relclust.solvers.center.certified.finding.covering import Covering
from relclust.solvers.center.certified.finding.pool import Pool
from relclust.solvers.center.certified.finding.swaps import swap_search
from relclust.space.oracle import Points


def results(*ids):
    column = np.array(ids)[:, None]
    return Points(column.astype(float), column, column[:, :0])


@pytest.mark.parametrize("seed", range(8))
def test_swaps_cover_at_the_optimal_radius_and_not_below(seed):
    points = np.random.default_rng(seed).random((18, 2))
    between, none = cdist(points, points), np.empty((18, 0), np.int64)
    best = min(between[list(c)].min(axis=0).max() for c in itertools.combinations(range(18), 3))

    def swapped(radius):
        return swap_search(between <= radius, none, none, (np.arange(3), ()), (3, 0), 2e5, seed)

    assert between[swapped(best).centers].min(axis=0).max() == best
    assert swapped(0.999 * best).uncovered > 0


def test_a_full_pool_keeps_what_was_used_last():
    pool = Pool(results(0, 1, 2, 3), capacity=4)
    assert pool.add(results(3, 4, 4)).tolist() == [3, 4, 4]
    pool.touch(np.array([1]))
    pool.trim()
    assert pool.points.ids.ravel().tolist() == [1, 3, 4]


def test_free_centers_reach_the_middles_of_two_rings():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([ring, ring + [10, 0]])
    levels = free_centers.COARSE, free_centers.FINE
    centers, radius = free_centers.descended(points, points[[0, 15]], *levels)
    assert radius == pytest.approx(cdist(centers, points).min(axis=0).max()) and radius < 1.01


@pytest.mark.parametrize("z", [0, 3])
def test_many_centers_on_a_small_join_find_the_planted_rings(z):
    """Twenty rings of radius 1 each have a result in the middle, which farthest-first misses."""
    rng = np.random.default_rng(z)
    middles = 10.0 * np.array(list(itertools.product(range(5), range(4))))
    turns = rng.uniform(0, 2 * np.pi, (20, 80))
    rings = middles[:, None] + np.stack([np.cos(turns), np.sin(turns)], axis=2)
    points = np.vstack([rings.reshape(-1, 2), middles, rng.uniform(100, 900, (z, 2))])
    with mock.patch.object(Covering, "round", autospec=True, side_effect=Covering.round) as rounds:
        result = relclust.cluster(
            {"t": {"x": points[:, 0], "y": points[:, 1]}}, "FROM t", 20, z, scale="none"
        )
    centers = np.column_stack([result.centers[name] for name in "xy"])
    assert rounds.called and result.radius == pytest.approx(1)
    assert np.sort(cdist(points, centers).min(axis=1))[-1 - z] == pytest.approx(result.radius)
