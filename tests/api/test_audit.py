"""What `audit` finds in a whole database, and how it says so."""

import csv
import json
import shutil
import subprocess

import duckdb
import numpy as np
import pytest

import relclust
from benchmarks import errors
from datasets import published
from relclust.auditing import reading
from relclust.cli.main import main
from tests import shops
from tests.shops import cells

PLANTED = {
    ("customers", 10, "city", "spelling"),
    ("customers", 11, "height", "type"),
    ("customers", 12, "city", "dependency"),
    ("customers", 13, "city", "missing"),
    ("customers", 300, "customer_id", "duplicate"),
    ("orders", 1, "customer_id", "orphan"),
    ("orders", 3, "total", "rule"),
    *(("orders", row, "weight", "sentinel") for row in (4, 5, 6)),
    ("items", 299, "price", "outlier"),
}


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    path = tmp_path_factory.mktemp("audit") / "shop.duckdb"
    with duckdb.connect(path) as con:
        shops.load(con).execute(shops.FAULTS)
    return str(path)


@pytest.fixture(scope="module")
def found(faulty):
    return relclust.audit(faulty)


def test_each_kind_is_found_once(found):
    (early,) = cells(found) - PLANTED
    assert cells(found) > PLANTED and early in {
        ("orders", 700, c, "rule") for c in ("placed", "shipped")
    }
    assert len(found) == len(PLANTED) + 1 and found.judged["orders"] == 1500
    assert np.all(np.diff(found.findings["score"].to_numpy()) <= 0)


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_sound_database_gives_nothing(con, seed):
    found = relclust.audit(shops.load(con, seed))
    assert cells(found) == set() and str(found).startswith("No wrong cell was found among")
    assert [name for (name,) in con.sql("SHOW TABLES").fetchall()] == [
        "customers",
        "items",
        "orders",
    ]


def test_a_finding_names_its_cell_and_shows_the_evidence(found, faulty):
    with relclust.connect(faulty) as con:
        for f in found.findings.to_pylist():
            ((key, value),) = json.loads(f["key"]).items()
            sql = (
                f"SELECT {key}, {f['column']}::VARCHAR FROM {f['table']} OFFSET {f['row']} LIMIT 1"
            )
            assert con.sql(sql).fetchall() == [(value, f["value"])]
        (wrong,) = [f for f in found.findings.to_pylist() if f["kind"] == "dependency"]
        ((city, rows),) = con.sql("""SELECT city, count(*) FROM customers WHERE postcode =
            (SELECT postcode FROM customers WHERE customer_id = 13)
            GROUP BY 1 ORDER BY 2 DESC LIMIT 1
        """).fetchall()
    assert wrong["expected"] == city and f"but {rows} other rows with postcode" in wrong["reason"]


def test_the_sql_of_problems_and_rules_runs(found, faulty):
    with relclust.connect(faulty) as con:
        for place, problem in enumerate(found.problems.to_pylist()):
            rows = [f["row"] for f in found.findings.to_pylist() if f["problem"] == place]
            whole = con.sql(f"FROM {problem['table']}").fetchall()
            assert sorted(con.sql(problem["sql"]).fetchall(), key=str) == sorted(
                (whole[r] for r in rows), key=str
            )
            assert problem["rows"] == len(rows)
        rules = {rule["rule"]: con.sql(rule["sql"]).fetchall() for rule in found.rules.to_pylist()}
    assert [row[0] for row in rules["placed <= shipped"]] == [1700]
    assert {row[0] for row in rules["postcode determines city"]} == {11, 13}
    assert 1003 in [row[0] for row in rules["total = the sum of items.price * items.quantity"]]


def test_a_large_table_is_learnt_from_a_sample_and_judged_in_blocks(faulty, found, monkeypatch):
    monkeypatch.setattr(reading, "_LEAST_ROWS", 1400)
    monkeypatch.setattr(reading, "_SAMPLE_ROWS", 1400)
    assert cells(relclust.audit(faulty)) > PLANTED and len(relclust.audit(faulty)) == len(found)


def test_tables_threshold_and_where(faulty):
    assert {cell[0] for cell in cells(relclust.audit(faulty, "CUSTOMERS"))} == {"customers"}
    assert relclust.audit(faulty, ["orders"], threshold=1000).findings.num_rows == 0
    some = relclust.audit(faulty, ["orders"], where={"orders": "orders.order_id < 1004 -- old"})
    assert some.judged == {"orders": 4} and {cell[1] for cell in cells(some)} == {1, 3}


def test_a_condition_that_no_row_meets(faulty):
    found = relclust.audit(faulty, where={"orders": "order_id < 0"}, tables=["orders"])
    assert len(found) == 0 and found.judged["orders"] == 0


@pytest.mark.parametrize("names", ["h n v", "k c p"])
def test_short_names_and_huge_numbers(con, names):
    first, second, huge = names.split()
    con.execute(
        f"CREATE TABLE t AS SELECT if(i = 7, 9999, 50 + sin(i)) AS {first}, cos(3 * i) AS {second},"
        f" 1e300 * sin(7 * i) AS {huge} FROM range(400) r(i)"
    )
    assert {cell[:3] for cell in cells(relclust.audit(con))} == {("t", 7, first)}


def test_positions_are_those_of_a_plain_scan_after_deletions(con):
    shops.load(con).execute("UPDATE items SET price = 25000 WHERE item_id = 300")
    con.execute("DELETE FROM items WHERE item_id <= 50")
    assert cells(relclust.audit(con, "items")) == {("items", 249, "price", "outlier")}


def test_a_biased_source_is_one_problem():
    rng = np.random.default_rng(0)
    station, outside = np.arange(6000) % 60, rng.normal(15, 6, 6000)
    readings = {"station_id": station, "outside": outside}
    readings["inside"] = outside / 2 + rng.normal(0, 0.3, 6000) + 3 * (station == 7)
    stations = {"station_id": np.arange(60), "height": rng.uniform(0, 900, 60)}
    found = relclust.audit({"stations": stations, "readings": readings})
    assert [(table, row) for table, row, *_ in cells(found)] == [("stations", 7)]


def test_a_parent_that_all_of_its_rows_contradict(con):
    shops.load(con).execute("""ALTER TABLE items ADD packed DATE;
        UPDATE items SET packed = placed + item_id::INT % 3
        FROM orders o WHERE o.order_id = items.order_id""")
    ((order,),) = con.sql(
        "SELECT min(order_id) FROM items GROUP BY order_id HAVING count(*) = 4 ORDER BY 1 LIMIT 1"
    ).fetchall()
    con.execute(
        f"UPDATE orders SET placed = placed + 40, shipped = shipped + 40 WHERE order_id = {order}"
    )
    assert {cell[:2] for cell in cells(relclust.audit(con))} == {("orders", order - 1000)}


def test_what_is_not_judged_is_named(con):
    con.execute("""CREATE TABLE empty (x INT); CREATE TABLE few AS FROM range(3) t(x);
        CREATE TABLE odd AS SELECT [i] AS list, 'nan'::DOUBLE AS x, NULL::TEXT AS y
        FROM range(50) t(i)""")
    found = relclust.audit(con)
    assert set(found.skipped) == {"empty", "few", "odd.list"} and found.judged["odd"] == 50
    assert str(relclust.audit(con, "empty")).startswith("Nothing was judged")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"tables": ["ordres"]}, "Did you mean 'orders'"),
        ({"where": {"orders": "nope > 1"}}, "The condition for orders fails"),
        ({"where": {"orders": "true) OR (true"}}, "one condition"),
        ({"where": "placed > 1"}, "a condition by table"),
        ({"schema": "orders"}, "must come from relclust.schema"),
        ({"treshold": 3}, "Unknown option"),
    ],
)
def test_mistakes(faulty, options, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.audit(faulty, **options)


def test_text_stays_text(con, tmp_path):
    name, bad = '"<b>t"" x"', "=1+1<img src=x>'\x1b[2J"
    con.execute(f'CREATE TABLE {name} AS SELECT (i % 50)::TEXT AS "a\'; <i>" FROM range(200) t(i)')
    con.execute(f"INSERT INTO {name} VALUES (?)", [bad])
    found = relclust.audit(con)
    found.report(tmp_path / "page.html")
    assert found.findings["value"].to_pylist() == [bad] and "\x1b" not in str(found)
    assert con.sql(found.problems["sql"][0].as_py()).fetchall() == [(bad,)]
    for page in (tmp_path / "page.html").read_text(), found._repr_html_():
        assert not any(tag in page for tag in ("<img src=x", "<b>t", "<i>", "\x1b"))


def test_in_sql(faulty, found):
    with relclust.connect(faulty) as con:
        relclust.register(con)
        ids = con.sql(
            "SELECT id, key->>'$.customer_id' FROM relclust_audit(name := 'a')"
        ).fetchall()
        assert [id_ for id_, _ in ids] == found.findings["id"].to_pylist() and "12" in dict(
            ids
        ).values()
        assert (
            con.sql("FROM relclust.a.problems").to_arrow_table().to_pylist()
            == found.problems.to_pylist()
        )
        assert con.sql("SELECT kind FROM relclust_problems(tables := ['items'])").fetchall() == [
            ("outlier",)
        ]


def test_from_the_shell(faulty, found, tmp_path, capsys):
    assert main(["audit", faulty, "--json", "--check", "--out", str(tmp_path)]) == 3
    assert json.loads(capsys.readouterr().out)["problems"] == found.problems.to_pylist()
    with open(tmp_path / "findings.csv", encoding="utf-8-sig") as file:
        assert [row["id"] for row in csv.DictReader(file)] == found.findings["id"].to_pylist()
    assert main(["audit", faulty, "--out", str(tmp_path)]) == 1
    assert main(["audit", faulty, "--tables", "items", "--threshold", "99", "--check"]) == 0
    assert max(map(len, str(found).splitlines())) <= 100


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_sorts_and_filters_in_a_browser(found, tmp_path):
    """A second page drives the report in a frame, so that the report runs under its own policy."""
    found.report(tmp_path / "report.html")
    (tmp_path / "drive.html").write_text("""<iframe src="report.html"></iframe><pre></pre><script>
        frames[0].frameElement.onload = () => {
          const page = frames[0].document, box = page.querySelector("input"), seen = [];
          const column = n => [...page.querySelectorAll("section tbody tr:not([hidden])")]
            .map(row => row.cells[n].textContent);
          const head = page.querySelectorAll("section th")[2];
          head.click(); seen.push(column(2));
          head.click(); seen.push(column(2));
          box.value = "SENTINEL orders"; box.dispatchEvent(new Event("input"));
          seen.push(column(2));
          seen.push([...page.images].filter(image => image.naturalWidth).length);
          document.querySelector("pre").textContent = "seen" + JSON.stringify(seen) + "seen";
        }</script>""")
    flags = ["--headless", "--no-sandbox", "--allow-file-access-from-files", "--dump-dom"]
    flags += [f"--user-data-dir={tmp_path}/profile", "--host-resolver-rules=MAP * ~NOTFOUND"]
    page = subprocess.check_output(
        ["chromium", *flags, (tmp_path / "drive.html").as_uri()], text=True, timeout=120
    )
    rising, falling, filtered, pictures = json.loads(page.split("<pre>seen")[1].split("seen")[0])
    rows = sorted(found.findings["row"].to_pylist())
    assert [int(n) for n in rising] == rows == [int(n) for n in falling[::-1]]
    assert filtered == ["6", "5", "4"] and pictures >= 3


@pytest.mark.skipif(not published.fetched("errors"), reason="RELCLUST_DATA has no errors")
@pytest.mark.parametrize("name", ["raha/hospital", "raha/flights"])
def test_public_errors(name):
    (folder,) = errors.tables_in(name)
    ours, theirs = errors.accused(folder / "dirty.csv"), errors.differences(folder)
    assert 2 * len(ours & theirs) / (len(ours) + len(theirs)) >= errors.SETS[name]
