"""The searches on a listed join, against every distance computed by SciPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare

import relclust
from relclust.array_oracles import listed
from relclust.array_oracles.listed import ListedJoin
from relclust.base import limits
from relclust.space.distance import Distance
from relclust.space.oracle import (
    BestCenter,
    Count,
    Farthest,
    HeaviestBall,
    LeastCovered,
    Limits,
    Members,
    Points,
    Removal,
    Sample,
)
from tests import plain, schemas

WEIGHTS = np.array([1.0, 0.5, 4.0])  # powers of two, so that ties on the grid are exact


def listing(count, rng):
    """Two numbers on a grid, and a category."""
    coords = rng.integers([40, 60, 3], size=(count, 3)).astype(float)
    results = Points(coords, np.arange(count)[:, None], rng.integers(-1, 30, size=(count, 1)))
    return ListedJoin(results, Distance(WEIGHTS, np.array([False, False, True])))


def distances(first, second):
    numbers = cdist(first[:, :2] * WEIGHTS[:2], second[:, :2] * WEIGHTS[:2], "sqeuclidean")
    return np.sqrt(numbers + (first[:, 2, None] != second[:, 2]) * WEIGHTS[2] ** 2)


@pytest.mark.parametrize("seed", range(24))
def test_every_search_agrees_with_all_distances(seed):
    rng = np.random.default_rng(seed)
    join = listing([7, 900, 1025, 9001][seed % 4], rng)
    results, m = join.results, [1, 6, 40][seed % 3]
    points, weights, reach = join.uniform(m, seed).coords, rng.random(m), rng.integers(3, 12, m)
    removal, wins_ties = Removal((1, 2, 3), 0.3 * (seed % 2), seed), rng.random(m) < 0.5
    apart = distances(points, results.coords)
    is_left = ~results.within(removal.sets) & ~removal.tossed(results.sets[:, 0])
    beaten = (apart[1:] < apart[0]) | ((apart[1:] == apart[0]) & wins_ties[1:, None])
    is_member = (apart[0] <= 15) & ~beaten.any(axis=0)
    held = weights @ (apart <= reach[:, None])
    given = {"n": [1, 5, 300][seed // 8], "removal": removal}
    cluster = {"reach": 15.0, "wins_ties": wins_ties}
    for search, scores in (
        (Farthest(points, floor=2.0, **given), apart.min(axis=0)),
        (BestCenter(points, **given), -apart.max(axis=0)),
        (HeaviestBall(points, weights=weights, reach=reach, **given), held),
        (LeastCovered(points, weights=weights, reach=reach, **given), -held),
        (Members(points, **cluster, **given), np.where(is_member, apart[0], -np.inf)),
        (
            Members(points, axis=-2, **cluster, **given),
            np.where(is_member, -results.coords[:, 1], -np.inf),
        ),
    ):
        found, ids = join.search(search), np.flatnonzero(is_left & (scores > search.floor))
        assert found.complete and set(found.points.ids[:, 0]) <= set(ids)
        assert len(np.unique(found.points.ids)) == len(found.points)
        assert found.scores == pytest.approx(np.sort(scores[ids])[::-1][: search.n])
        assert found.scores == pytest.approx(scores[found.points.ids[:, 0]])
    counted = join.search(Count(points, n=10**9, removal=removal, **cluster))
    assert counted.total == np.count_nonzero(is_member & is_left)
    climbed = join.search(HeaviestBall(points, weights=weights, reach=reach, n=8, climb=True))
    assert climbed.scores[0] == pytest.approx(held.max())


def test_a_search_that_is_cut_short_bounds_the_rest():
    join = listing(9001, np.random.default_rng(0))
    points = join.uniform(200, 0).coords
    found = join.search(Farthest(points, n=500, limits=Limits(effort=1.0)))
    unseen = np.delete(distances(points, join.results.coords).min(axis=0), found.points.ids[:, 0])
    assert not found.complete and found.open_bound >= unseen.max() > found.scores[-1]


@pytest.mark.parametrize("size", [1500, 30_000])
def test_a_sample_is_uniform_and_the_same_in_every_search(size):
    join = listing(2000, np.random.default_rng(0))
    sample, center = Sample(size, 7), join.results.coords[:1]
    drawn = join.search(Farthest(np.empty((0, 0)), n=size, sample=sample)).points
    assert len(drawn) == size and chisquare(np.bincount(drawn.ids[:, 0] // 50)).pvalue > 1e-4
    found = join.search(Farthest(center, n=20, sample=sample))
    assert found.scores == pytest.approx(np.sort(distances(center, drawn.coords)[0])[::-1][:20])


def test_each_set_is_spread_farthest_first():
    join = listing(200, np.random.default_rng(0))
    spread = join.spread_in_sets(6)
    for key in np.unique(join.results.sets):
        own, chosen = (p.coords[p.sets[:, 0] == key] for p in (join.results, spread))
        assert len(chosen) == min(6, len(np.unique(own, axis=0)))
        for i in range(1, len(chosen)):
            assert distances(chosen[:i], chosen[[i]]).min() == pytest.approx(
                distances(chosen[:i], own).min(axis=0).max()
            )


@pytest.mark.filterwarnings("ignore:The removals take")
@pytest.mark.parametrize("seed", range(6))
def test_every_method_is_true_to_the_plain_join_and_verifies_on_the_index(con, seed, monkeypatch):
    case = schemas.random_join(con, seed, [60, 400][seed % 2], 20, 20_000)
    with relclust.Join(con, case.query, scale="standard") as join:
        first = join._prepared.query.relations[0].alias
        fits = [
            join.cluster(3, 2, gap=0.3),
            join.cluster(3, 2, method="rcro"),
            join.cluster(2, 2, outliers_from=first, method="rcto1"),
            join.cluster(2, 2, outliers_from="*", method="rcto", trials=8),
        ]
    monkeypatch.setattr(listed, "MOST_RESULTS", 0)
    for result in fits:
        plain.check_result(case.results, result)
        assert result.verify(con)


def test_no_statistical_proof_comes_from_a_listed_join():
    assert listed.MOST_RESULTS < limits.LISTED
