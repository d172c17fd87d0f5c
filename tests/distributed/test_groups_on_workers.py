"""Groups, labels and profiles on Dask are those of one process."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from distributed import Client
from pyarrow import parquet

import relclust
from relclust.solvers.means import task
from tests import plain
from tests.solvers.test_means import QUERY, assert_found, planted

BODY = QUERY[QUERY.index("FROM") :]


def test_workers_agree_with_one_process(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "SAMPLE", 8000)
    tables = planted(0, 900)
    tables["a"]["x"][[5, 70]] = 1e6, -1e5
    for name, table in tables.items():
        parquet.write_table(pa.table(table), tmp_path / f"{name}.parquet")
    query = QUERY.replace("x, y", "x, y, b.maker")
    options = {"scale": "none", "categories": "maker"}
    with (
        Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as client,
        relclust.Join(tmp_path, query, client=client, **options) as there,
        relclust.Join(tmp_path, query, **options) as here,
    ):
        ours, theirs = here.profiles("a"), there.profiles("a")
        assert ours.select(["n", "results", "mean_maker"]) == theirs.select(
            ["n", "results", "mean_maker"]
        )
        assert np.array(theirs["mean_y"]) == pytest.approx(np.array(ours["mean_y"]))
        result = there.cluster(3, 2, outliers_from="*", objective="means")
        assert_found(result)
        assert result.removed["a"]["n"].to_pylist() == [5, 70]
        assert result.label("b") == result.label("b", tmp_path) and result.verify(tmp_path)
        assert np.abs(plain.matrix(result.sizes, ["share"]) - 1 / 3).max() < 0.03
        query = "SELECT x, y, b.n % 5 / 100 AS w, a.n % 90 AS north, a.n % 7 AS east " + BODY
        options = {"row_weights": "w", "places": {"p": ("north", "east")}, "scale": "standard"}
        with relclust.Join(tmp_path, query, client=client, **options) as weighted:
            result, theirs = weighted.cluster(3, objective="median"), weighted.profiles("a")
        with relclust.Join(tmp_path, query, **options) as weighted:
            assert weighted.scale == pytest.approx(result.scale) and result.verify(tmp_path)
            ours = weighted.profiles("a")
        assert np.array(theirs["mean_y"]) == pytest.approx(np.array(ours["mean_y"]))


def test_a_shard_that_does_not_fit_goes_to_disk(tmp_path):
    x = np.random.default_rng(0).normal(size=300_000)
    parquet.write_table(pa.table({"x": x}), tmp_path / "t.parquet", row_group_size=50_000)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        found = []
        for limit in (None, 10**6):
            with relclust.Join(tmp_path, "FROM t", client=client, max_memory=limit) as join:
                found.append(join.cluster(3, objective="means").centers)
                maps = client.run(lambda: Path("/proc/self/maps").read_text()).values()
                assert ["/relclust-" in text for text in maps] == [bool(limit)] * 2
        assert found[0] == found[1]
