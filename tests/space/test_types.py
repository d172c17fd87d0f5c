"""Values at the edges of their types keep their meaning on the way in and out."""

import json

import pyarrow as pa
import pytest

import relclust
from relclust.cli.main import main
from relclust.views.plots import as_png
from tests import plain


@pytest.mark.parametrize(
    ("base", "kind"),
    [
        (2**128 - 1, "UHUGEINT"),
        (2**127 - 1, "HUGEINT"),
        (7**41, "DECIMAL(38, 0)"),
        (7**70, "BIGNUM"),
    ],
)
def test_wide_integers_stay_exact(con, tmp_path, base, kind):
    rows = ", ".join(f"('{base - step}'::{kind})" for step in (0, 4, 9))
    relclust.cluster(con, f"FROM (VALUES {rows}) t(v)", 1, scale="none").save(tmp_path / "m.json")
    model = relclust.load(tmp_path / "m.json")
    assert (model.radius, int(model.centers["v"][0].as_py())) == (5, base - 4)
    assert model.predict(model.centers.select(["v"]))["center_distance"].to_pylist() == [0]


def test_what_a_double_cannot_resolve_is_never_passed_over():
    source = {"t": {"x": [0, 0, 0, 17 * 10**17, 17 * 10**17 + 9]}}
    with pytest.warns(relclust.RelclustWarning, match="may be off by 512"):
        relclust.cluster(source, "FROM t", 2, scale="none")
    values = [0, 1e-3, 2e-3, 1e300]
    with pytest.raises(relclust.RelclustError, match="over 1e250"):
        relclust.cluster({"t": {"x": values}}, "FROM t", 1, 1, scale="none")
    with pytest.raises(relclust.RelclustError, match="over 1e250"):
        relclust.cso(values, [[3]], 1, 1)


def test_a_box_on_floats_keeps_its_ends(con):
    con.execute("CREATE TABLE t AS SELECT (i / 10)::FLOAT AS f FROM range(10) r(i)")
    with relclust.Join(con, "FROM t") as join:
        counts = [join.count({"f": box}) for box in ((0.1, 0.3), (0.3, 0.3), (-1e300, 10**400))]
    assert counts == [3, 1, 10]


@pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])
def test_a_sentinel_date_can_be_drawn(con, day):
    query = f"SELECT if(i = 1, '{day}', DATE '2020-01-01' + i::INT) AS d, i FROM range(30) r(i)"
    result = relclust.cluster(con, query, 2, method="greedy")
    assert all(as_png(result.plot(*axes)).startswith(b"\x89PNG") for axes in ("di", "id"))


def test_predicting_on_a_column_that_is_all_missing(con):
    con.execute("CREATE TABLE t AS FROM (VALUES (1, 2), (1, 6)) v(x, y)")
    new = pa.table({"x": [1], "y": pa.array([None], pa.string())})
    for nulls, distance in (("mean", 2), ("drop", None)):
        result = relclust.cluster(con, "FROM t", 1, nulls=nulls, scale="none")
        assert result.predict(new)["center_distance"].to_pylist() == [distance]
    relclust.register(con)
    con.execute("CREATE TABLE fresh AS SELECT 1 AS x, NULL::INT AS y")
    plain.one(con, "FROM relclust_fit('m', 'FROM t', k := 1, nulls := 'error')")
    assert plain.one(con, "SELECT count(cluster_id) FROM relclust_predict('m', 't')") == (2,)
    with pytest.raises(Exception, match="fitted with nulls='error'"):
        plain.one(con, "FROM relclust_predict('m', 'fresh')")


def test_the_command_line_reads_back_what_it_writes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("i\n1\n2\n")
    query = """SELECT make_timestamp_ns(1700000000000000000 + i) AS t, [i, 1]::FLOAT[2] AS v,
        'infinity'::DATE AS d, INTERVAL 36 HOURS AS span, 'a\\xFF'::BLOB AS b FROM t"""
    options = ["-k", "2", "--features", "t,v", "--out", "m", "--format", "csv", "--json"]
    assert main(["fit", "t.csv", query, *options]) == 0
    center = json.loads(capsys.readouterr().out)["centers"][0]
    assert (center["d"], center["span"], center["b"]) == ("infinity", "129600 seconds", r"a\xFF")
    assert main(["predict", "m", "m/centers.csv", "--json"]) == 0
    assert [row["center_distance"] for row in json.loads(capsys.readouterr().out)] == [0, 0]
