"""method="auto": near the optimum, within its budget, and with a proof that can be checked."""

import copy
import dataclasses
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import relclust
from relclust.base import limits
from relclust.solvers.center.certified import radius_search, search
from relclust.solvers.center.certified.starting import first_answer, recenter
from tests import plain, schemas
from tests.schemas import SHOP

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")
KINDS = {
    "none": None,
    "results": None,
    "one relation": ["t0"],
    "several relations": ["t0", "t1"],
    "values": ["t1.g"],
}


@pytest.fixture
def less_work(monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 2e8)


def against_brute_force(con, kind, seeds, most):
    sources = KINDS[kind]
    for seed in seeds:
        case = schemas.random_join(con, seed, 7, 6, most, tables=2 + seed % 3)
        k, z = 1 + seed % 3, (kind != "none") * (1 + seed // 3 % 2)
        result = relclust.cluster(con, case.query, k, z, outliers_from=sources, seed=seed)
        points = plain.scaled(case.results, result.scale)
        best = plain.optimum(cdist(points, points), k, z, sources and case.sets(sources))
        plain.check_result(case.results, result)
        assert len(result.centers) <= k and result.outliers_used <= z, seed
        assert result.lower_bound <= best <= result.radius * (1 + 1e-9), seed
        assert seed % 5 or result.verify()
        yield result, best


@pytest.mark.parametrize("kind", KINDS)
def test_small_joins_come_within_two_percent(con, kind):
    for result, best in against_brute_force(con, kind, range(30), 28):
        assert result.radius <= 1.02 * best * (1 + 1e-9)
        assert result.radius <= 1.02 * result.lower_bound * (1 + 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_from_a_few_witnesses(con, kind, monkeypatch, less_work, on_both_paths):
    monkeypatch.setattr(first_answer, "FEW_RESULTS", 0)
    monkeypatch.setattr(radius_search, "_BRANCHED", 0)
    seeds = range(100, 110) if on_both_paths == "listed" else range(110, 120)
    for result, best in against_brute_force(con, kind, seeds, 40):
        assert result.radius <= 1.05 * best * (1 + 1e-9)


@pytest.mark.parametrize("kind", ["normal", "ties", "tails"])
@pytest.mark.parametrize(("z", "sources"), [(0, None), (20, None), (3, "*")])
def test_edges_on_different_keys(kind, z, sources, less_work):
    source, query = schemas.chain(kind, 300, 30)
    with relclust.Join(source, query) as join:
        result = join.cluster(4, z, outliers_from=sources)
        assert result.radius <= join.cluster(4, 0 if sources else z, method="greedy").radius
    plain.check_result(relclust.connect(source).sql(query).to_arrow_table(), result)
    assert result.verify() and result.radius < 2 * result.lower_bound


def test_a_bound_is_left_where_branching_runs_out_of_work():
    x, y = np.random.default_rng(0).random((2, 300))
    source = {"p": {"x": x, "y": y, "g": np.arange(300) % 3}}
    result = relclust.cluster(source, "SELECT x, y FROM p", 5, 2, outliers_from="p.g")
    assert result.lower_bound > result.radius / 3 and result.verify()


def test_a_dense_spot_is_found_when_most_results_are_outliers(less_work):
    x, y = 1000 * np.random.default_rng(0).random((2, 60))
    x[:20], y[:20] = 500 + x[:20] / 1000, 500 + y[:20] / 1000  # 400 results in a unit square
    result = relclust.cluster({"a": {"x": x}, "b": {"y": y}}, "FROM a, b", 1, 0.9, scale="none")
    assert result.radius < 1 and result.verify()


def test_the_wild_wind_is_removed(flights):
    from relclust.cli.demo import QUERY

    result = relclust.cluster(flights, QUERY, 5, 10, outliers_from="w")
    assert round(max(result.removed["w"]["wind_speed"].to_pylist())) == 1048


def altered(result):
    proof, model = result.proof, result.model
    moved = result.centers.set_column(1, "amount", pa.array([-1.0] * len(result.centers)))
    heavier = dataclasses.replace(proof, radius=result.radius * 0.999999 + proof.radius * 0.1)
    invented = dataclasses.replace(proof.witnesses, coords=proof.witnesses.coords * 2)
    lopsided = np.eye(len(proof.witnesses))[0]
    return [
        {"radius": result.radius * 0.99},
        {"radius": result.radius * 1.01},
        {"centers": moved},
        {"centers": result.centers[1:]},
        {"model": dataclasses.replace(model, centers=model.centers + 1)},
        {"lower_bound": result.lower_bound * 1.01},
        {"proof": heavier},
        {"proof": None},
        {"proof": dataclasses.replace(proof, witnesses=invented)},
        {"proof": dataclasses.replace(proof, weights=lopsided, branches=None)},
    ]


@pytest.mark.parametrize("sources", [None, "r"])
@pytest.mark.usefixtures("on_both_paths")
def test_verify_rejects_what_was_altered(shop, sources):
    result = relclust.cluster(shop, SHOP, 3, 2, outliers_from=sources)
    assert result.verify() is True
    for changes in altered(result):
        forged = copy.copy(result)
        vars(forged).update(changes)
        with pytest.raises(relclust.RelclustError, match="does not match the database"):
            forged.verify()
    shop.execute("UPDATE sales SET amount = 1e4 WHERE sale = 5")
    with pytest.raises(relclust.RelclustError, match="does not match the database"):
        result.verify()


@pytest.mark.parametrize("deferred", [0, 10**6])
def test_many_listed_outliers_are_exact(deferred, monkeypatch):
    monkeypatch.setattr(first_answer, "SLOW_TO_LIST", deferred)
    source, query = schemas.chain("normal", 400, 20)
    results = relclust.connect(source).sql(query).to_arrow_table()
    result = relclust.cluster(source, query, 3, 0.02)
    assert len(result.outliers) == result.z == len(results) // 50
    assert (result.exact, result.confidence) == (True, 1.0)
    plain.check_result(results, result)
    assert result.verify() and 0 < result.lower_bound <= result.radius
    assert result.lower_bound < result.details["likely_lower_bound"] <= result.radius


def test_a_cluster_that_a_sample_misses_is_found_in_the_join(monkeypatch):
    monkeypatch.setattr(recenter, "_SAMPLED_OUTLIERS", 1000)
    monkeypatch.setattr(recenter, "_FEW_OUTLIERS", 100)
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(30_000, 2)), rng.normal(60, size=(6, 2))
    x, y = np.vstack([*parts, rng.uniform(500, 90_000, (2000, 2))]).T.copy()
    assert relclust.cluster({"t": {"x": x, "y": y}}, "FROM t", 2, 2000, scale="none").radius < 6


def test_an_estimated_first_answer_is_measured_in_the_end(monkeypatch):
    monkeypatch.setattr(first_answer, "SLOW_TO_LIST", 0)
    result = relclust.cluster({"t": {"x": [1.0, 2.0] * 2000}}, "FROM t", 2, 500)
    assert (result.radius, result.exact, result.confidence) == (0, True, 1.0)


@pytest.mark.parametrize("z", [60, 300, 2500])
@pytest.mark.usefixtures("on_both_paths")
def test_crowds_prove_no_more_than_is_true(z):
    """Each of 30 places holds 3,000 results, so none can be dropped."""
    places = np.random.default_rng(z).random((30, 2))
    source = {"a": pa.table({"x": places[:, 0], "y": places[:, 1]}), "b": {"n": range(3000)}}
    result = relclust.cluster(source, "SELECT x, y FROM a, b", 3, z, scale="none")
    best = plain.optimum(cdist(places, places), 3, 0)
    assert 0.7 * best < result.lower_bound <= best <= result.radius * (1 + 1e-9) <= 1.02 * best
    assert result.verify()
    result.z = 45_000  # half of the places, without which the optimum is below the bound
    with pytest.raises(relclust.RelclustError, match="proof of the lower bound does not hold"):
        result.verify()


def test_past_the_listing_limit_figures_are_statistical(monkeypatch, less_work):
    monkeypatch.setattr(limits, "LISTED", 1000)
    source, query = schemas.chain("normal", 400, 20)
    result = relclust.cluster(source, query, 3, 0.05)
    found = plain.distances(relclust.connect(source).sql(query).to_arrow_table(), result)
    assert 0.9 * result.z < np.count_nonzero(found > result.radius) <= result.z
    assert not result.exact and 0.99 < result.confidence < 1
    assert "an estimate" in str(result) and "A sample of the outliers" in str(result)
    assert result.verify() and 0 < result.lower_bound <= result.radius


def test_one_seed_gives_one_answer_on_any_number_of_threads(flights):
    script = f"""
import duckdb, os, relclust
from relclust.cli.demo import QUERY
from relclust.solvers.center.certified import search
search.DEFAULT_WORK = 2e8
threads = {{"threads": os.environ["NUMBA_NUM_THREADS"]}}
join = relclust.Join(duckdb.connect({str(flights)!r}, read_only=True, config=threads), QUERY)
if threads["threads"] == "3":
    join.cluster(7, 2)
result = join.cluster(6, 3, seed=4)
print(result.radius, result.lower_bound, result.centers.to_pylist())
"""
    answers = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"NUMBA_NUM_THREADS": n}
        )
        for n in "13"
    }
    assert len(answers) == 1


@pytest.mark.usefixtures("on_both_paths")
def test_the_first_answer_is_always_completed():
    source, query = schemas.chain("normal", 300, 30)
    result = relclust.cluster(source, query, 5, 3, time_limit=1e-6)
    assert result.exact and len(result.centers) == 5
    hurried = relclust.cluster(source, query, 5, time_limit=1e-6)
    assert hurried.verify() and hurried.radius <= 2.001 * hurried.lower_bound
    plain.check_result(relclust.connect(source).sql(query).to_arrow_table(), result)


@pytest.mark.parametrize(
    "grid",
    [
        {"k": [8, 1, 2, 3, 5]},
        {"k": 3, "z": [0, 1, 4, 0.1]},
        {"k": [2, 3], "z": [0, 2], "outliers_from": "r"},
    ],
)
def test_a_sweep_never_rises(shop, grid, less_work):
    with relclust.Join(shop, SHOP) as join:
        rows = join.sweep(**grid).to_pylist()
    for a in rows:
        assert 0 < a["lower_bound"] <= a["radius"]
        assert all(
            b["radius"] <= a["radius"] for b in rows if b["k"] >= a["k"] and b["z"] >= a["z"]
        )
    assert len(rows) >= 4 and rows[-1]["radius"] < 0.8 * rows[0]["radius"]


def test_progress_shows_on_a_terminal_alone(shop, capsys, monkeypatch):
    from relclust.views import progress

    monkeypatch.setattr(progress, "_QUIET", 0.0)
    relclust.cluster(shop, SHOP, 4, 3)
    assert "radius" not in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    relclust.cluster(shop, SHOP, 4, 3)
    printed = capsys.readouterr()
    assert all(word in printed.err for word in ("radius", "bound", "gap")) and not printed.out
