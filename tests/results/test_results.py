"""What a Clustering can do: label, describe, draw, and be saved."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import relclust
from relclust.solvers.center import cluster_extent
from relclust.views.plots import as_png
from tests import plain, schemas
from tests.schemas import SHOP

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")
VERSION_1 = Path(__file__).parent / "model-v1.json"


@pytest.mark.parametrize("seed", range(24))
def test_assignments_mark_exactly_the_results_of_removed_rows(con, seed):
    case = schemas.random_join(con, seed, 20, 10, 500, tables=2 + seed % 2)
    sources = ["*", "t1", "t0.g"][seed % 3]
    result = relclust.cluster(con, case.query, 2, 2, outliers_from=sources, gap=0.3)
    labelled = con.sql(result.assignment_sql()).to_arrow_table()
    kept = labelled.filter(np.logical_not(labelled["is_outlier"]))
    expected = plain.surviving(case.results, result)
    assert len(labelled) == result.count
    assert sorted(plain.rows_of(kept, expected.column_names)) == sorted(plain.rows_of(expected))
    assert np.max(kept["center_distance"]) == pytest.approx(result.radius)
    predicted = result.predict(labelled.select(expected.column_names))
    assert predicted["cluster_id"] == labelled["cluster_id"]
    assert np.allclose(predicted["center_distance"], plain.distances(labelled, result))


def test_a_tie_at_the_radius_never_marks_a_kept_result(con):
    con.execute("CREATE TABLE t AS SELECT unnest([0, 0, 0, 0.1, 0.1, -0.1, -0.1, 7])::DOUBLE AS x")
    result = relclust.cluster(con, "FROM t", 1, 2)
    marked = f"SELECT list(x) FROM ({result.assignment_sql()}) WHERE is_outlier"
    assert plain.one(con, marked) == ([7],)
    assert result.predict({"x": [0.1, -0.1, 7]})["is_outlier"].to_pylist() == [False, False, True]


@pytest.mark.parametrize("sources", [None, "r"])
def test_a_saved_model_is_whole(shop, tmp_path, sources):
    result = relclust.cluster(shop, SHOP, 3, 2, outliers_from=sources)
    result.save(tmp_path / "m.json")
    rows = shop.sql(SHOP).to_arrow_table()
    for loaded in (relclust.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(result))):
        assert str(loaded) == str(result) and loaded.assignment_sql() == result.assignment_sql()
        assert (loaded.centers, loaded.removed) == (result.centers, result.removed)
        assert loaded.predict(rows) == result.predict(rows) and loaded.verify(shop)
        with pytest.raises(relclust.RelclustError, match="has no database"):
            loaded.verify()


def test_a_version_1_file_opens(shop):
    model = relclust.load(VERSION_1)
    assert (model.count, model.k, model.z, model.features) == (
        600,
        2,
        1,
        ["amount", "area", "temp"],
    )
    assert model.removed["r"]["temp"].to_pylist() == [900] and model.verify(shop)
    kept = shop.sql(SHOP + "WHERE temp < 900").to_arrow_table()
    assert plain.distances(kept, model).max() == pytest.approx(model.radius)
    assert np.max(model.predict(kept)["center_distance"]) == pytest.approx(model.radius)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-9], "not whole JSON"),
        (lambda text: "[]", "not a relclust model"),
        (lambda text: text.replace('"count": 600', '"count": 601'), "checksum"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "newer relclust"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, damage, message):
    (tmp_path / "m.json").write_text(damage(VERSION_1.read_text()))
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.load(tmp_path / "m.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "full")

    (tmp_path / "m.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(relclust.RelclustError, match="No space left"):
        relclust.load(VERSION_1).save(tmp_path / "m.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize(("z", "sources"), [(0, None), (50, None), (2, "t1")])
def test_descriptions_match_the_plain_join(monkeypatch, estimated, z, sources):
    source, query = schemas.chain("normal", 1000, 30)
    result = relclust.cluster(source, query, 3, z, outliers_from=sources, gap=9)
    if estimated:
        monkeypatch.setattr(cluster_extent, "_WORK", 0)
        monkeypatch.setattr(cluster_extent, "_LEAST_WORK", 5e6)
    truth = f"""SELECT count(*), max(center_distance), min(x0), max(x2)
        FROM ({result.assignment_sql()})
        WHERE NOT is_outlier GROUP BY cluster_id ORDER BY cluster_id"""
    rows = result.describe().clusters.to_pylist()
    for row, (size, *extremes) in zip(
        rows, relclust.connect(source).sql(truth).fetchall(), strict=True
    ):
        assert abs(row["size"] - size) <= 4 * row["size_error"] < size / 5
        assert [row["radius"], row["x0_min"], row["x2_max"]] == pytest.approx(extremes)
    assert any(row["size_error"] for row in rows) == estimated


@pytest.mark.parametrize(("z", "sources"), [(20, None), (1, "r")])
def test_each_outlier_names_what_makes_it_far(shop, z, sources):
    reasons = relclust.cluster(shop, SHOP, 1, z, outliers_from=sources).describe().outliers
    assert plain.rows_of(reasons, ["feature", "value"]) == [("temp", 900)] * z


def test_pictures(shop):
    with relclust.Join(shop, SHOP) as join:
        result = join.cluster(2, 1, outliers_from="r")
        figures = [
            result.plot("amount", "temp"),
            join.plot(),
            relclust.plot_sweep(join.sweep([1, 2])),
        ]
    clusters, tree, sweep = (figure.axes[0] for figure in figures)
    assert (clusters.get_xlabel(), clusters.get_ylabel()) == ("amount", "temp")
    assert clusters.get_legend_handles_labels()[1] == [
        "cluster 0",
        "cluster 1",
        "center",
        "outlier",
    ]
    assert "s\n60 rows" in [text.get_text() for text in tree.texts] and len(sweep.lines) == 2
    assert all(as_png(figure).startswith(b"\x89PNG") for figure in figures)


def test_text_stays_text_in_html(tmp_path):
    table = pa.table(
        {"<script>$x$": [1.0, 2, 50], "note": ["<script>alert(1)</script>", "値", "'&"]}
    )
    result = relclust.cluster({"<b>": table}, 'FROM "<b>"', 2, 1, outliers_from="<b>")
    result.report(tmp_path / "r.html")
    for page in ((tmp_path / "r.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "&lt;script&gt;alert" in page and "値" in page
        assert "<script" not in page and "<b>" not in page and "https:" not in page
