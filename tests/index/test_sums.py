"""Searches by sums, against brute force on the listed join."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from relclust.index import mixtures, parts, sum_search
from relclust.index.searcher import Searcher
from relclust.space.oracle import (
    ANY_WILL_DO,
    BestCenter,
    Count,
    Farthest,
    HeaviestBall,
    LeastCovered,
    Limits,
    Members,
    Removal,
    Sample,
)
from tests.index.joins import KINDS, listed_join, scores

SHAPES = {  # parents, features of each table, rows, keys
    "one table": ([], [19], 300, 1),
    "two tables": ([0], [9, 13], 90, 6),
    "chain": ([0, 1, 2, 3, 4], [1, 2, 0, 1, 1, 2], 24, 10),
    "tree": ([0, 0, 1, 1], [2, 8, 1, 0, 3], 20, 7),
}


def give_boxes(monkeypatch, share):
    monkeypatch.setattr(
        Searcher,
        "share_of_boxes",
        lambda self, search, question: share if len(search.points) else math.inf,
    )


@pytest.fixture(params=["scan", "mixtures", "splits"])
def without_boxes(request, monkeypatch):
    """Small joins would never get past the first way."""
    give_boxes(monkeypatch, 0.0)
    if request.param != "scan":
        monkeypatch.setattr(sum_search, "_FEW_RESULTS", 0)
        monkeypatch.setattr(sum_search, "_SCAN_FIRST", 0)
    if request.param == "splits":
        monkeypatch.setattr(mixtures, "_FEW_ROWS", 0)
    return request.param


def searches(rng, join):
    results = join.results
    points = results.coords[rng.integers(len(results), size=rng.integers(1, 8))]
    points = np.vstack([points, points[:1]]) if rng.random() < 0.3 else points
    m, features = points.shape
    typical = np.median(join.distance.between(results.coords, points[:1]))
    reach = np.round(typical * rng.uniform(0.8, 1.2, m) * 2) / 2  # met exactly where there are ties
    cell = {"reach": rng.choice([reach[0], math.inf]), "wins_ties": rng.random(m) < 0.5}
    cell["wins_ties"][0] = False
    balls = {"weights": rng.integers(4, size=m) / 4, "reach": reach}
    n = int(rng.choice([1, 5, 80]))
    return [
        Farthest(points, n=n),
        Farthest(points, n=n, floor=reach[0]),
        BestCenter(points, n=n),
        HeaviestBall(points, n=n, **balls),
        HeaviestBall(points, n=2, climb=True, **balls),
        LeastCovered(points, n=n, **balls),
        Members(points, n=n, **cell),
        Members(points, n=n, axis=int(rng.choice([-1, 1]) * rng.integers(1, features + 1)), **cell),
        Count(points, n=2**53, **cell),
    ]


def removals(rng, join):
    sets = tuple(np.unique(rng.choice(join.results.sets.ravel(), 6)).tolist())
    return [Removal(), Removal(sets), Removal(sets[:1], chance=0.15, seed=int(rng.integers(99)))]


def check(search, join, seen=None):
    """`seen` are the results of the search's sample."""
    seen = join.results if seen is None else seen
    found, expected = join.index.search(search), scores(search, seen, join.distance)
    assert found.complete
    if isinstance(search, Count):
        assert found.total == np.count_nonzero(expected > -np.inf)
        return
    expected = np.sort(expected[expected > search.floor])[::-1][: search.n]
    compared = 1 if getattr(search, "climb", False) else search.n
    assert found.scores[:compared] == pytest.approx(expected[:compared], rel=1e-12, abs=0)
    assert scores(search, found.points, join.distance) == pytest.approx(found.scores, rel=1e-12)
    assert not _rows(found.points) - _rows(seen)


def _rows(points):
    return Counter(map(bytes, np.hstack([points.ids, points.sets, points.coords])))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_search_agrees_with_the_listed_join(shape, kind, without_boxes, seed=0):
    rng = np.random.default_rng([seed, KINDS.index(kind), list(SHAPES).index(shape)])
    join = listed_join(rng, kind, *SHAPES[shape])
    for removal in removals(rng, join):
        for search in searches(rng, join):
            if without_boxes == "scan" or isinstance(search, Farthest | BestCenter):
                search = (
                    replace(search, n=min(search.n, 5)) if without_boxes == "splits" else search
                )
                check(replace(search, removal=removal), join)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_sample_is_the_one_that_boxes_deal(shape, kind, monkeypatch):
    rng = np.random.default_rng(1)
    join, sample = listed_join(rng, kind, *SHAPES[shape]), Sample(400, 7)
    seen = join.index.search(Farthest(np.empty((0, 0)), n=400, sample=sample)).points
    give_boxes(monkeypatch, 0.0)
    for removal in removals(rng, join):
        for search in searches(rng, join)[:-1]:
            check(replace(search, removal=removal, sample=sample), join, seen)


def test_a_join_whose_results_are_all_removed(without_boxes):
    rng = np.random.default_rng(2)
    join = listed_join(rng, "normal", *SHAPES["chain"])
    for table in range(6):
        everything = Removal(tuple(np.unique(join.results.sets[:, table]).tolist()))
        for search in searches(rng, join):
            check(replace(search, removal=everything), join)


def test_earlier_searches_change_neither_the_answer_nor_the_work(without_boxes, monkeypatch):
    monkeypatch.setattr(parts, "_MOST_SPARE", 2)
    used, rng = (
        listed_join(np.random.default_rng(3), "normal", *SHAPES["tree"]),
        np.random.default_rng(4),
    )
    for _ in range(6):
        search = Farthest(used.results.coords[rng.integers(12, size=rng.integers(1, 9)) * 50], n=3)
        fresh = listed_join(np.random.default_rng(3), "normal", *SHAPES["tree"])
        first, second = used.index.search(search), fresh.index.search(search)
        assert (first.scores.tolist(), first.work) == (second.scores.tolist(), second.work)
        assert np.array_equal(first.points.ids, second.points.ids)


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_a_search_that_is_cut_short_still_bounds_the_rest(share, without_boxes, monkeypatch):
    give_boxes(monkeypatch, share)
    monkeypatch.setattr("relclust.index.scan._SLICE", 2e3)
    monkeypatch.setattr("relclust.index.searcher._LEAST_TURN", 2e3)
    rng = np.random.default_rng(5)
    join, cut_short = listed_join(rng, "normal", [0, 1], [4, 8, 4], 60, 4), 0
    for search in searches(rng, join)[:-1]:
        expected = scores(search, join.results, join.distance)
        for limits in [*(Limits(effort=10.0**e) for e in range(3, 8)), Limits(seconds=0.0)]:
            found = join.index.search(replace(search, n=1, limits=limits))
            most = max([search.floor, found.open_bound, *found.scores])
            assert expected.max() <= most + 1e-9 and found.open_bound < math.inf
            assert scores(search, found.points, join.distance) == pytest.approx(found.scores)
            cut_short += not found.complete
    assert cut_short > 5


def test_slack_ends_a_search_early_but_within_its_share(without_boxes):
    rng = np.random.default_rng(6)
    join = listed_join(rng, "normal", *SHAPES["chain"])
    search = Farthest(join.results.coords[::300])
    best = scores(search, join.results, join.distance).max()
    assert best / 1.1 <= join.index.search(replace(search, slack=0.1)).scores[0] <= best + 1e-9
    some = join.index.search(replace(search, n=70, floor=best / 2, slack=ANY_WILL_DO))
    assert len(_rows(some.points)) == 70 and some.complete and some.scores.min() > best / 2


def test_many_features_need_far_less_work_than_on_boxes(monkeypatch):
    join = listed_join(np.random.default_rng(7), "normal", [0], [32, 32], 1500, 30)
    search = Farthest(join.results.coords[::10_000])
    chosen = join.index.search(search)
    give_boxes(monkeypatch, math.inf)
    on_boxes = join.index.search(search)
    assert chosen.scores == pytest.approx(on_boxes.scores, rel=1e-12)
    assert 20 * chosen.work < on_boxes.work


def test_a_point_whose_square_overflows_is_infinitely_far():
    join = listed_join(np.random.default_rng(8), "normal", *SHAPES["two tables"])
    points = np.vstack([join.results.coords[:1], np.full(22, 1e200)])
    near = join.index.search(Farthest(points[:1]))
    assert join.index.search(Farthest(points)).scores == pytest.approx(near.scores)
