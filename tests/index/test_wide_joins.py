"""A join of hundreds of features, from the fit to its labels in SQL."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import relclust

NUMBERS = 150
QUERY = "SELECT a.id AS i, b.id AS j, a.v AS first, b.v AS second, b.kind FROM a JOIN b USING (key)"
OPTIONS = {
    "features": ["first", "second"],
    "categories": ["kind"],
    "scale": "none",
    "method": "greedy",
}


def _tables(rows, keys):
    rng = np.random.default_rng(0)
    vectors, kinds = rng.normal(size=(2, rows, NUMBERS)), rng.integers(3, size=rows)
    vectors[0, 1, 7] = np.nan
    tables = {
        name: pa.table(
            {
                "id": np.arange(rows),
                "key": np.arange(rows) % keys,
                "v": pa.FixedSizeListArray.from_arrays(values.ravel(), NUMBERS),
                "kind": np.array(["x", "y", "z"])[kinds],
            }
        )
        for name, values in zip("ab", vectors, strict=True)
    }
    return relclust.connect(tables), vectors, kinds


@pytest.mark.parametrize("nulls", ["drop", "mean"])
def test_labels_in_sql_agree_with_the_plain_distances(nulls):
    con, vectors, kinds = _tables(24, 3)
    result = relclust.cluster(con, QUERY, 4, 2, nulls=nulls, **OPTIONS)
    labelled = con.sql(result.assignment_sql()).to_arrow_table()
    vectors[0, 1, 7] = np.nanmean(vectors[0, :, 7])

    def places(table):
        i, j = table["i"].to_numpy(), table["j"].to_numpy()
        return np.hstack([vectors[0, i], vectors[1, j], np.eye(3)[kinds[j]] / np.sqrt(2)])

    distances = cdist(places(labelled), places(result.centers))
    assert len(labelled) == result.count == 192 - 8 * (nulls == "drop")
    assert labelled["cluster_id"].to_pylist() == distances.argmin(axis=1).tolist()
    assert labelled["center_distance"].to_pylist() == pytest.approx(distances.min(axis=1))
    assert sum(labelled["is_outlier"].to_pylist()) == 2

    con.execute(f"CREATE TEMP TABLE fresh AS {QUERY}")
    sql = result.model.prediction_sql("fresh", result.radius)
    predicted = con.sql(sql).to_arrow_table()["center_distance"].to_pylist()
    expected = result.predict(con.sql("FROM fresh").to_arrow_table())["center_distance"]
    assert predicted == pytest.approx(expected.to_pylist())


def test_the_ranges_of_a_cluster_are_those_of_its_members():
    con, vectors, _ = _tables(24, 3)
    result = relclust.cluster(
        con,
        "SELECT a.v[1:20]::DOUBLE[20] AS v, a.id, b.id AS j "
        "FROM a JOIN b USING (key) WHERE a.id <> 1",
        2,
        features=["v", "j"],
        method="greedy",
    )
    labelled, clusters = (
        con.sql(result.assignment_sql()).to_arrow_table(),
        result.describe().clusters,
    )
    highs = np.column_stack([clusters[f"{name}_max"] for name in result.features[:20]])
    for c, high in enumerate(highs):
        members = labelled["id"].to_numpy()[labelled["cluster_id"].to_numpy() == c]
        assert high.tolist() == vectors[0, members, :20].max(axis=0).tolist()


def test_a_description_that_runs_out_of_work_says_that_its_ranges_are_not_exact(monkeypatch):
    con, _, _ = _tables(24, 3)
    options = {"features": ["i", "j"], "method": "greedy"}
    exact = relclust.cluster(con, QUERY, 2, **options).describe().clusters
    monkeypatch.setattr("relclust.solvers.center.cluster_extent._ASKING_WORK", 1e12)
    rough = relclust.cluster(con, QUERY, 2, **options).describe().clusters
    assert all(exact["ranges_exact"].to_pylist()) and not any(rough["ranges_exact"].to_pylist())
    assert rough["radius"] == exact["radius"]
