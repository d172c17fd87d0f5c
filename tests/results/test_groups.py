"""An answer reads as groups, in Python, SQL, the command line and a saved model."""

import datetime
import json
from dataclasses import replace

import pytest
from pyarrow import parquet

import relclust
from relclust.cli.main import main
from relclust.views.plots import as_png
from tests import plain
from tests.schemas import SHOP

FIT = {"outliers_from": "r", "objective": "means", "categories": ["name"], "weights": {"name": 2}}


def test_groups_have_shares_traits_and_real_examples(shop):
    result = relclust.cluster(shop, SHOP, 3, 1, **FIT)
    assert result.removed["r"]["temp"].to_pylist() == [900]
    assert result.centers.column_names == ["cluster_id", "amount", "area", "temp", "name"]
    assert sorted(plain.rows_of(result.centers, ["name", "area"])) == [
        ("east", 35),
        ("north", 10),
        ("south", 20),
    ]
    assert result.sizes["size"].to_pylist() == [200, 200, 180]
    assert "34.5%" in str(result) and "name is east (100%), high area" in str(result)
    examples = result.examples.drop_columns("cluster_id")
    assert set(plain.rows_of(examples)) <= set(shop.execute(SHOP).fetchall()) and len(examples) == 9
    assert result.predict(examples)["cluster_id"] == result.examples["cluster_id"]


def test_a_center_of_times_is_a_time(con):
    result = relclust.cluster(
        con, "FROM (VALUES (DATE '2024-01-01'), ('2024-01-02')) t(day)", 1, objective="means"
    )
    assert (
        result.centers["day"].to_pylist() == [datetime.datetime(2024, 1, 1, 12)] and result.verify()
    )


@pytest.mark.parametrize("options", [FIT, {"objective": "median"}, {"method": "greedy"}], ids=str)
def test_a_saved_model_does_all_that_the_fit_did(shop, tmp_path, options):
    result = relclust.cluster(shop, SHOP, 3, 2, **options)
    result.save(tmp_path / "m.json")
    model = relclust.load(tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["version"] == 1 + ("objective" in options)
    assert (str(model), model.cost, model.sizes) == (str(result), result.cost, result.sizes)
    assert model.label("s", shop) == result.label("s") and model.verify(shop)
    assert model.describe(shop).clusters["size"] == model.sizes["size"]
    assert as_png(model.plot()).startswith(b"\x89PNG")
    with pytest.raises(relclust.RelclustError, match="cost"):
        replace(model, cost=model.cost * 0.999).verify(shop)
    shop.execute("CREATE OR REPLACE TABLE readings AS FROM readings ORDER BY temp")
    assert model.verify(shop)
    shop.execute("UPDATE sales SET amount = amount + 0.001")
    with pytest.raises(relclust.RelclustError, match="does not match"):
        model.verify(shop)


def test_a_category_stays_text_in_the_report(con, tmp_path):
    query = "FROM (VALUES ('<script>$x^$' || chr(27), 1.0), ('b', 9), ('b', 8)) t(c, x)"
    result = relclust.cluster(con, query, 2, objective="means", categories="c")
    result.report(tmp_path / "r.html")
    for shown in (tmp_path / "r.html").read_text(), result._repr_html_():
        assert (
            "&lt;script&gt;" in shown
            and "<script>" not in shown
            and "\x1b" not in shown + str(result)
        )


def test_sql_and_the_command_line_agree_with_python(shop, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = relclust.cluster(shop, SHOP, "auto", 1, **FIT)
    shop.execute("ATTACH 'shop.duckdb' AS f; COPY FROM DATABASE memory TO f; DETACH f")
    flags = "-k auto -z 1 --outliers-from r --objective means --categories name --weights name=2"
    assert main(["fit", "shop.duckdb", SHOP, *flags.split(), "--json", "--out", "m"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["cost"], printed["sizes"], printed["radius"]) == (
        result.cost,
        result.sizes.to_pylist(),
        None,
    )
    assert main(["label", "m", "shop.duckdb", "t", "--out", "t.parquet"]) == 0
    assert parquet.read_table("t.parquet") == result.label("t")
    assert main(["profiles", "shop.duckdb", SHOP, "t", "--json"]) == 0
    assert [row["results"] for row in json.loads(capsys.readouterr().out)] == [200] * 3
    assert (
        main(
            [
                "sweep",
                "shop.duckdb",
                SHOP,
                *["-k", "1", "2", "3", "--objective", "median", "--plot", "k.png"],
            ]
        )
        == 0
    )
    assert "silhouette" in capsys.readouterr().out
    relclust.register(shop)
    named = (
        "k := 'auto', z := 1, outliers_from := 'r', objective := 'means', categories := ['name']"
    )
    more = "weights := {name: 2}, labelled := 't', profiled := ['s']"
    fit = f"relclust_fit('m', $${SHOP}$$, {named}, {more})"
    assert plain.one(shop, f"SELECT cost, k, traits FROM {fit}") == (
        result.cost,
        result.k,
        result.traits,
    )
    for name, table in (
        ("centers", result.centers),
        ("sizes", result.sizes),
        ("labels_t", result.label("t")),
    ):
        assert shop.execute(f"FROM relclust.m.{name}").fetchall() == plain.rows_of(table)
    assert plain.one(shop, "SELECT sum(results) FROM relclust.m.profiles_s") == (600,)
    assert plain.one(shop, "SELECT count_if(is_outlier) FROM relclust.m.assignments") == (20,)
