"""What `outliers_from` means where views are merged, and what a model keeps of that."""

import json

import pytest

import relclust
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore::relclust.RelclustWarning")


@pytest.fixture
def db(con):
    con.execute("""
        CREATE TABLE a AS FROM (VALUES (1, 1), (1, 2), (2, 3), (2, 900), (2, NULL)) t(id, x);
        CREATE TABLE b AS FROM (VALUES (1, 1, 'p'), (2, 3, 'p'), (2, 4, 'p')) t(id, y, s);
        CREATE VIEW v AS SELECT a.id, x, y FROM a JOIN b ON a.id = b.id;
        CREATE VIEW model AS WITH a AS (FROM a), final AS (FROM a JOIN b t USING (id)) FROM final;
    """)
    return con


def fit(con, query, names, z=1):
    return relclust.cluster(con, query, 1, z, outliers_from=names, scale="none")


def test_a_key_inside_a_view_is_still_a_feature(db):
    with relclust.Join(db, "FROM v") as join:
        assert (join.features, join.missing) == (["id", "x", "y"], {"a": 1})
    with relclust.Join(db, "FROM v JOIN b USING (id)") as join:
        assert join.features == ["x", "y", "y_1"]


@pytest.mark.parametrize(
    ("query", "names", "z", "removed"),
    [
        ("FROM v", "a", 1, {"a": [900]}),
        ("FROM v", "v/a", 1, {"a": [900]}),
        ("FROM v", "a.x", 1, {"a": [900]}),
        ("FROM v", "**", 1, {"a": [900], "b": None}),
        ("FROM v", "v", 2, {"v": [900, 900]}),
        ("FROM v", "*", 2, {"v": [900, 900]}),
        ("FROM v", "v.x", 1, {"v": [900, 900]}),
        ("FROM v AS a", "a", 2, {"a": [900, 900]}),
        ("FROM v AS a", "a/a", 1, {"a/a": [900]}),
        ("FROM model", "a", 1, {"a": [900]}),
        ("FROM model", "final", 2, {"final": [900, 900]}),
        ("SELECT p.x, q.y FROM v p JOIN v q USING (id)", "p/a", 1, {"p/a": [900]}),
        (
            "SELECT p.x, q.y FROM v p JOIN model q USING (id)",
            ["p", "q/t.s"],
            2,
            {"p": [900, 900], "t": None},
        ),
    ],
)
def test_removed_rows(db, tmp_path, query, names, z, removed):
    result = fit(db, query, names, z)
    found = {
        alias: rows["x"].to_pylist() if "x" in rows.column_names else None
        for alias, rows in result.removed.items()
    }
    assert found == removed and result.radius < 10
    result.save(tmp_path / "model.json")
    loaded = relclust.load(tmp_path / "model.json")
    marked = f"SELECT count(*), min(x) FROM ({loaded.assignment_sql()}) WHERE is_outlier"
    assert plain.one(db, marked) == (result.results_removed, 900)
    assert loaded.verify(db) and set(loaded.describe(db).outliers["source"].to_pylist()) <= {*found}


@pytest.mark.parametrize(
    ("query", "names", "message"),
    [
        ("FROM v p, v q", "a", "more than once. Give its path: 'p/a', 'q/a'"),
        ("FROM v", ["v", "a"], "both v and v/a"),
        ("FROM v", "c", "It has: v, a, b"),
        ("FROM v", "a.y", "no such column. It has: id, x"),
        ("FROM a SEMI JOIN b USING (id)", "b", "only tests"),
        (
            "FROM (SELECT DISTINCT x FROM a) d",
            "a",
            "inside d cannot be named, since it has DISTINCT",
        ),
    ],
)
def test_unclear_names(db, query, names, message):
    with pytest.raises(relclust.RelclustError, match=message):
        fit(db, query, names)


def test_a_model_records_its_merged_views_and_stays_format_1(db, tmp_path):
    for names, merged in (("v", None), ("a", [["v"]])):
        fit(db, "FROM v", names).save(tmp_path / "model.json")
        content = json.loads((tmp_path / "model.json").read_text())
        assert (content.get("merged"), content["version"]) == (merged, 1)


def test_one_join_serves_a_view_and_its_tables(db):
    with relclust.Join(db, "SELECT x, y FROM v") as join:
        results = [join.cluster(1, 1, outliers_from=name) for name in ("v", "a", "v", "b")]
        assert [list(result.removed) for result in results] == [["v"], ["a"], ["v"], ["b"]]
        assert all(result.scale == join.scale and result.describe() for result in results)
        assert [len(join.profiles(name)) for name in ("v", "a")] == [6, 4]
    assert results[0].verify()


@pytest.mark.parametrize(
    ("names", "alias", "results"),
    [
        (None, "v", [1, 1, 2, 2, 2, 2]),
        ("c", "v", [1, 1, 1, 1, 1, 1]),
        ("c", "a", [1, 1, 2, 2]),
        ("t", "c", [2, 4]),
        ("t.w", "c", [2, 4]),
        ("**", "c", [2, 4]),
        ("**", "v", [1, 1, 1, 1, 1, 1]),
        ("c.w", "v", [1, 1, 1, 1, 1, 1]),
    ],
)
def test_labels_of_any_name_after_any_removal(db, tmp_path, names, alias, results):
    db.execute("""CREATE TABLE t AS FROM (VALUES (1, 0), (2, 1), (2, 9999)) t(id, w);
                  CREATE VIEW c AS FROM t""")
    result = fit(db, "FROM v JOIN c USING (id)", names, z=int(bool(names)))
    result.save(tmp_path / "model.json")
    for labelled in (result.label(alias), relclust.load(tmp_path / "model.json").label(alias, db)):
        assert sorted(labelled["results"].to_pylist()) == results
        assert not [name for name in labelled.column_names if name.startswith("_")]


def test_a_view_is_not_read_again_from_changed_tables(db):
    with relclust.Join(db, "FROM v") as join:
        db.execute("UPDATE a SET x = 5 WHERE x = 900")
        with pytest.raises(relclust.RelclustError, match="has changed"):
            join.cluster(1, 1, outliers_from="v")


def test_suspects_behind_a_view(con):
    con.execute("""
        CREATE TABLE a AS SELECT range % 9 id, if(range = 7, 9000, range % 13) x FROM range(200);
        CREATE TABLE b AS SELECT range % 9 AS id, range % 5 AS y FROM range(18);
        CREATE VIEW v AS SELECT x, y FROM a JOIN b USING (id)""")
    with relclust.Join(con, "FROM v") as join:
        found, whole = join.suspects(), join.suspects(of="v", n=2)
        assert found.rows["a"]["x"].to_pylist() == [9000]
        assert whole.rows["v"]["x"].to_pylist() == [9000, 9000]
        assert len(con.sql(found.clean_sql())) == 398
        assert len(join.cluster(2, "auto").label("v")) == 398


def test_sql_functions(db):
    relclust.register(db)
    options = "k := 1, z := 1, outliers_from := 'a', scale := 'none'"
    fitted = f"SELECT results_removed FROM relclust_fit('m', 'FROM v', {options})"
    assert plain.one(db, fitted) == (2,)
