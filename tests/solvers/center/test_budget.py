"""The outlier budget is used, RCRO keeps its factor, and a time limit holds for every method."""

import itertools
import time

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from relclust.engine.prepared import Prepared
from relclust.solvers.arrays import hitting
from relclust.solvers.center import rcro, rcro_guarantee
from relclust.solvers.center.certified import search
from tests import plain
from tests.solvers.center.blobs import as_table, blobs

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 3e7)


@pytest.fixture
def searches(monkeypatch):
    """Every question that is put to a join."""
    asked, answer = [], Prepared.search
    monkeypatch.setattr(Prepared, "search", lambda self, s: asked.append(s) or answer(self, s))
    return asked


@pytest.fixture
def ticking(monkeypatch):
    """A clock on which a millisecond passes at each look, whatever the machine's speed."""
    looks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(looks) / 1000)


@pytest.mark.parametrize("z", [3, 150, 1400, 1490])
def test_auto_never_trails_the_quick_methods(z):
    points = np.random.default_rng(z).standard_cauchy((1500, 2))
    with relclust.Join({"t": as_table(points)}, "FROM t") as join:
        radius = join.cluster(3, z, seed=z).radius
        for method in "greedy", "rcro":
            assert radius <= join.cluster(3, z, method=method, seed=z).radius


@pytest.mark.usefixtures("on_both_paths")
def test_thousands_of_removals_take_few_searches(searches):
    x, y = np.random.default_rng(1).random((2, 8000))
    tables = {"a": {"id": np.arange(8000), "x": x}, "b": {"id": np.arange(8000), "y": y}}
    query = "SELECT x, y FROM a JOIN b USING (id)"
    result = relclust.cluster(tables, query, 1, 6000, outliers_from="*", scale="none")
    assert len(searches) < 600
    assert result.radius < 0.3  # a disc of radius 0.283 holds a quarter of the square
    center = [result.centers[name][0].as_py() for name in "xy"]
    beyond = np.hypot(x - center[0], y - center[1]) > result.radius * (1 + 1e-9)
    assert result.outliers_used == np.count_nonzero(beyond) <= 6000


@pytest.mark.usefixtures("on_both_paths")
def test_many_bad_orders_are_blamed_and_not_their_customers(searches):
    rng = np.random.default_rng(2)
    price = rng.random(6000)
    price[:600] = rng.uniform(1e3, 1e6, 600) * rng.choice([-1, 1], 600)
    tables = {
        "c": {"id": np.arange(2000), "age": rng.random(2000)},
        "o": {"id": np.arange(6000) % 2000, "price": price},
    }
    query = "SELECT age, price FROM c JOIN o USING (id)"
    result = relclust.cluster(tables, query, 1, 600, outliers_from="*", scale="none")
    assert sorted(result.removed["o"]["price"].to_pylist()) == sorted(price[:600])
    assert result.results_removed == 600 and len(searches) < 400


@pytest.mark.parametrize("seed", range(20))
def test_needed_sets_are_enough_and_none_is_spare(seed):
    sets = np.random.default_rng(seed).integers(0, 12, (30, 2)) * 2 + [0, 1]
    needed = hitting.needed_sets(sets, range(24))
    assert np.isin(sets, needed).any(axis=1).all()
    assert not any(np.isin(sets, list({*needed} - {key})).any(axis=1).all() for key in needed)
    held, chosen = hitting.longest_prefix(sets, 5)
    assert len(chosen) <= 5 <= held and np.isin(sets[:held], chosen).any(axis=1).all()


@pytest.mark.parametrize(("wild", "eps"), [(40, 0.1), (600, 0.02), (3000, 0.9)])
def test_rcro_keeps_its_factor_however_its_first_answer_fails(wild, eps, monkeypatch):
    monkeypatch.setattr(rcro, "_first_centers", lambda problem, summary, z: summary.points[:1])
    points, radius = blobs([25_000, 9000, 3 * wild], wild)
    assert (rcro_guarantee.sample_outliers(len(points), 3, eps) < wild) == (wild == 3000)
    with relclust.Join({"t": as_table(points)}, "FROM t", scale="none") as join:
        for seed in range(3):
            result = join.cluster(3, wild, method="rcro", eps=eps, seed=seed)
            assert result.radius <= 4 * (1 + eps) * radius and len(result.centers) <= 3
            assert result.outliers_used <= (1 + eps) ** 2 * wild
    plain.check_result(as_table(points), result)


@pytest.mark.parametrize("limit", [0.001, 0.05])
@pytest.mark.parametrize("method", ["auto", "greedy", "rcro", "rcto1", "rcto"])
@pytest.mark.usefixtures("on_both_paths")
def test_an_answer_that_is_cut_short_is_true(method, limit, searches, ticking):
    table = as_table(np.random.default_rng(3).random((30_000, 2)))
    by_rows = method not in ("greedy", "rcro")
    options = {"outliers_from": "t" if by_rows else None, "method": method, "time_limit": limit}
    result = relclust.cluster({"t": table}, "FROM t", 3, 5000 if by_rows else 250, **options)
    assert len(searches) < 60 and result.verify()


@pytest.mark.parametrize("method", ["lp", "coreset", "mwu"])
def test_the_array_methods_stop_in_time(method, ticking):
    points = np.random.default_rng(4).random((300, 2))
    boxes = np.stack([points, points], axis=1)
    solve, sets = (relclust.gcso, boxes) if method == "mwu" else (relclust.cso, np.arange(300))
    whole = solve(points, sets, 3, 5, method=method)
    hurried = solve(points, sets, 3, 5, method=method, time_limit=0.002)
    kept = np.delete(points, hurried.removed, axis=0)
    assert hurried.radius == pytest.approx(cdist(points[hurried.centers], kept).min(0).max())
    assert hurried.lower_bound < whole.lower_bound
