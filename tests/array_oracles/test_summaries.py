"""Weighted samples, row profiles and labels, against the listed join."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from relclust.engine.outlier_sources import Source
from relclust.space.summaries import Draw
from tests import plain, schemas

pytestmark = pytest.mark.filterwarnings("ignore:The removals take", "ignore:The category")


@pytest.mark.parametrize("seed", range(12))
def test_each_result_gets_the_weight_1_on_average(con, seed):
    case = schemas.random_join(con, seed, 12, 12, 60, tables=2 + seed % 3)
    with relclust.Join(con, case.query) as join:
        prepared = join._prepared
        prepared.choose((Source(0), Source(1)))
        whole = prepared.weighted_sample(Draw(10**6, 0))
        assert sorted(map(tuple, whole.points.coords)) == sorted(
            plain.rows_of(case.results, case.features)
        )
        sets = tuple(np.unique(whole.points.sets[:2, seed % 2]).tolist())
        inside = whole.points.within(sets)
        for options, expected in [
            ({}, np.ones(len(inside))),
            ({"outliers": 2, "by_sets": seed < 6, "removed": sets}, ~inside),
            ({"within": sets}, inside),
        ]:
            drawn = prepared.shards._shard.weighted_sample(Draw(60_000, seed, **options))
            places = {
                ids.tobytes(): i for i, ids in enumerate(np.ascontiguousarray(whole.points.ids))
            }
            rows = np.array(
                [places[ids.tobytes()] for ids in np.ascontiguousarray(drawn.points.ids)], int
            )
            assert np.bincount(rows, drawn.weights, len(inside)) == pytest.approx(
                expected * 1.0, rel=0.2
            )
            assert np.array_equal(drawn.points.sets, whole.points.sets[rows])


def test_a_rare_far_result_is_drawn():
    x = np.r_[np.zeros(300_000), 1e6]
    with relclust.Join({"t": {"x": x}}, "FROM t") as join:
        drawn = join._prepared.weighted_sample(Draw(1000, 0))
    assert drawn.weights[drawn.points.coords[:, 0] > 0].sum() == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("seed", range(16))
def test_profiles_and_labels(con, seed):
    case = schemas.random_join(con, seed, 25, 20, 900)
    alias, last = f"t{seed % case.tables}", case.tables - 1
    if seed % 4 == 3 and last:  # a condition across tables makes a bag
        case.query += f" WHERE t0.x <> t{last}.x + 0.5"
        case.results = plain.materialize(con, case.query, case.features)
    kind, options = f"g{last}", {"objective": ["means", "center", "median"][seed % 3], "gap": 0.5}
    with relclust.Join(con, case.query, categories=kind, weights={kind: 0.7}) as join:
        profiles, result = (
            join.profiles(alias),
            join.cluster(3, seed % 2, outliers_from="t0", **options),
        )
    rows = {}
    for row in case.results.to_pylist():
        rows.setdefault(row[f"id{alias[1:]}"], []).append(row)
    assert sorted(profiles["id"].to_pylist()) == sorted(rows)
    for found in profiles.to_pylist():
        own, kinds = rows[found["id"]], Counter(row[kind] for row in rows[found["id"]])
        assert found["results"] == len(own) and kinds[found[f"mean_{kind}"]] == max(kinds.values())
        for name in case.features:
            assert found[f"mean_{name}"] == pytest.approx(
                np.mean([row[name] for row in own]), abs=1e-9
            )
    kept, scale = (
        plain.surviving(case.results, result),
        {name: result.scale[name] for name in case.features},
    )
    squares = cdist(plain.scaled(kept, scale), plain.scaled(result.centers, scale), "sqeuclidean")
    squares += 0.49 * (np.array(kept[kind])[:, None] != np.array(result.centers[kind]))
    owners, labels = np.array(kept[f"id{alias[1:]}"]), result.label(alias)
    assert labels.column_names == ["k0", "k1", "k2", "x", "g", "id", "results", "cluster_id"]
    assert sorted(labels["id"].to_pylist()) == sorted(set(owners))
    for found in labels.to_pylist():
        sums = squares[owners == found["id"]].sum(axis=0)
        assert found["results"] == (owners == found["id"]).sum()
        assert sums[found["cluster_id"]] == pytest.approx(sums.min())


def test_profiles_count_past_64_bits_and_keep_the_users_names(con):
    con.execute(
        "CREATE TABLE t AS SELECT 1 AS k, 7 AS results, (range % 5)::DOUBLE AS x FROM range(999)"
    )
    query = "SELECT a.x, h.x AS y FROM t a " + " ".join(f"JOIN t {n} USING (k)" for n in "bcdefgh")
    with relclust.Join(con, query) as join:
        row = join.profiles("a").to_pylist()[0]
        with pytest.raises(relclust.RelclustError, match="'t' stands for a, b"):
            join.profiles("t")
        with pytest.raises(relclust.RelclustError, match="'z', which is not in the query"):
            join.profiles("z")
    assert (row["results"], row["relclust_results"]) == (7, 999**7)
    assert row["mean_y"] == pytest.approx(np.mean(np.arange(999) % 5))
