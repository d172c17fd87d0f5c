"""Large Parquet files are read where they lie, with no copy in DuckDB's memory."""

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import relclust
from relclust.distributed.protocol import call
from relclust.sql_oracles import staging

QUERY = "SELECT x, y, kind FROM a JOIN b USING (k)"


@pytest.fixture
def folder(tmp_path):
    rng = np.random.default_rng(0)
    for part in range(3):
        (tmp_path / "a" / f"kind={part}").mkdir(parents=True)
        rows = pa.table({"k": rng.integers(9, size=50), "x": rng.normal(size=50)})
        parquet.write_table(rows, tmp_path / "a" / f"kind={part}" / "rows.parquet")
    parquet.write_table(pa.table({"k": np.arange(20) % 8, "y": rng.random(20)}), tmp_path / "b.pq")
    return tmp_path


def answers(folder):
    with relclust.Join(folder, QUERY, categories="kind") as join:
        fit = join.cluster(3, 1, outliers_from="a", objective="means")
        copies = join._prepared.ask(
            call(lambda shard: shard.session.value("SELECT count(*) FROM duckdb_tables()"))
        )
        some = join.sample(9, {"kind": (1, 1)}, seed=1)
        return copies, [some, fit.centers, fit.removed, fit.label("a"), join.unused]


def test_the_answers_are_those_of_a_copy(folder, monkeypatch):
    copies, expected = answers(folder)
    monkeypatch.setattr(staging, "_COPIED_ROWS", 0)
    assert copies and answers(folder) == (0, expected)


def test_a_file_that_changes_is_noticed(folder, monkeypatch):
    monkeypatch.setattr(staging, "_COPIED_ROWS", 0)
    with relclust.Join(folder, QUERY) as join:
        parquet.write_table(pa.table({"k": [1], "y": [5.0]}), folder / "b.pq")
        with pytest.raises(relclust.RelclustError, match="b.pq has changed"):
            join.sample(3)
