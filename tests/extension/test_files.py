"""Models and baselines that outlast their connection."""

import duckdb
import pytest

import relclust
from relclust.cli.main import main
from tests import shops

FIT = "FROM relclust_fit('m', $$SELECT price, quantity FROM items$$, k := 3, objective := 'means')"
LABELS = "SELECT cluster_id FROM relclust_predict('{}', 'items') ORDER BY item_id"


@pytest.fixture
def ours(con):
    relclust.register(shops.load(con, orders=200))
    return con


def test_a_model_is_saved_and_loaded(ours, tmp_path):
    path = tmp_path / "it's.json"
    ours.execute(FIT).fetchall()
    assert ours.execute("FROM relclust_save('M', ?)", [str(path)]).fetchall() == [(str(path),)]
    assert relclust.load(path).k == 3
    with duckdb.connect() as other:  # it lacks the tables at first, and needs none
        relclust.register(other)
        assert other.execute(
            "SELECT name, k FROM relclust_load('n', ?)", [str(path)]
        ).fetchall() == [("n", 3)]
        shops.load(other, orders=200)
        assert other.sql(LABELS.format("n")).fetchall() == ours.sql(LABELS.format("m")).fetchall()


def test_a_baseline_by_name_and_by_file(ours, tmp_path):
    query = "$$SELECT price, quantity FROM items$$"
    ours.execute(f"FROM relclust_suspects({query}, name := 'b')").fetchall()
    ours.execute(f"FROM relclust_save('b', '{tmp_path}/b')").fetchall()
    ours.execute(f"FROM relclust_load('c', '{tmp_path}/b')").fetchall()
    ours.execute("UPDATE items SET price = 25000 WHERE item_id = 3")
    for baseline in "b", "c", tmp_path / "b":
        judged = f"FROM relclust_suspects({query}, baseline := '{baseline}'"
        assert ours.sql(f"SELECT value {judged})").fetchall() == [(25000,)]
    ours.execute(f"CREATE TABLE reviewed AS SELECT id {judged})")
    for accept in "'reviewed'", "(SELECT list(id) FROM reviewed)":
        assert ours.sql(f"{judged}, accept := {accept})").fetchall() == []
    ours.execute("UPDATE items SET price = price * 100")
    assert ours.sql(f"SELECT feature, row {judged})").fetchall() == [("price", None)]
    with pytest.raises(duckdb.Error, match="'b' is a baseline, which cannot predict"):
        ours.sql(LABELS.format("b")).fetchall()


@pytest.mark.parametrize(
    "call",
    ["predict('x', 'items')", "save('x', 'x.json')", "suspects('FROM items', baseline := 'x')"],
)
def test_a_missing_model_is_named_beside_those_that_exist(ours, call):
    ours.execute(FIT).fetchall()
    with pytest.raises(duckdb.Error, match="There is no model 'x'. The models are: m"):
        ours.sql(f"FROM relclust_{call}").fetchall()


def test_files_are_used_only_where_the_connection_may(ours, tmp_path):
    inside, outside = tmp_path / "inside", tmp_path / "outside.json"
    inside.mkdir()
    ours.execute(FIT).fetchall()
    ours.execute(f"FROM relclust_save('m', '{outside}')").fetchall()
    (inside / "link").symlink_to(outside)
    ours.execute(f"SET allowed_directories = ['{inside}']; SET enable_external_access = false")
    ours.execute(f"FROM relclust_save('m', '{inside}/m.json')").fetchall()
    ours.execute(f"FROM relclust_load('n', '{inside}/m.json')").fetchall()
    for path in outside, inside / "link", inside / ".." / "new.json":
        calls = [f"save('m', '{path}')", f"load('o', '{path}')"]
        calls += [f"audit({name} := '{path}')" for name in ("save", "baseline", "accept")]
        for call in calls:
            with pytest.raises(duckdb.Error, match="may not use the file"):
                ours.execute(f"FROM relclust_{call}").fetchall()
    assert not (tmp_path / "new.json").exists()


def test_the_shell_writes_only_when_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shops.load(duckdb.connect("shop.duckdb"), orders=200).close()
    keep = f"{FIT}; CREATE TABLE kept AS FROM relclust.m.centers; FROM relclust_save('m', 'm.json')"
    assert (
        main(["sql", "shop.duckdb", keep]) == 1
        and main(["sql", "shop.duckdb", keep, "--write"]) == 0
    )
    label = ["label", "m.json", "shop.duckdb", "items", "--into"]
    assert [main([*label, "my labels"]), main([*label, "kept"])] == [0, 1]
    assert "The table kept exists" in capsys.readouterr().err
    with duckdb.connect("shop.duckdb") as con:
        assert con.sql("SELECT count(*) FROM kept").fetchall() == [(3,)]
        assert (
            con.sql('SELECT item_id FROM "my labels" ORDER BY 1').fetchall()
            == con.sql("SELECT item_id FROM items").fetchall()
        )
    assert main([*label, "kept", "--force"]) == 0
    (tmp_path / "t.csv").write_text("x\n1\n")
    assert main(["sql", "t.csv", "SELECT 1", "--write"]) == 1
