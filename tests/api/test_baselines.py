"""Judging later rows by what was learnt: baselines, shifts, and findings that were reviewed."""

import csv
import io
import json
import lzma
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import relclust
from relclust.cli.main import main
from tests import shops
from tests.shops import cells

TRIPS = "SELECT day, km, minutes, riders, line FROM trips WHERE "
LAST = "placed = DATE '2026-04-10'"
FILES = Path(__file__).parents[1] / "released" / "files"


def load_trips(con, days=140):
    """Weekends have fewer trips and twice the riders, and the riders follow a season."""
    con.execute(f"""CREATE TABLE trips AS
        WITH r AS (SELECT i, i // 60 AS day, list_transform([1, 2, 3],
            lambda n: md5_number_lower(i || '/' || n) % 1000 / 1000) AS u
            FROM range({60 * days}) t(i))
        SELECT i AS trip_id, day, 5 + 80 * u[1] AS km, (4 + km) * (0.97 + u[2] / 16) AS minutes,
            (30 + 12 * sin(day / 15) + 9 * u[3]) * if(day % 7 > 4, 2, 1) AS riders,
            ['red', 'green', 'blue'][1 + i % 3] AS line
        FROM r WHERE day % 7 < 5 OR i % 60 < 36""")
    return con


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    path = tmp_path_factory.mktemp("baseline") / "base"
    with load_trips(duckdb.connect()) as con:
        relclust.suspects(con, TRIPS + "day < 126", categories=["line"]).save(path)
    return path


@pytest.fixture(scope="module")
def shop_base(tmp_path_factory):
    path = tmp_path_factory.mktemp("baseline") / "shop"
    with shops.load(duckdb.connect(), orders=4000) as con:
        relclust.audit(con).save(path)
    return path


def tonight(con, base, change="SELECT 1", rows="day = 130", **options):
    load_trips(con).execute(change)
    return relclust.suspects(con, TRIPS + rows, baseline=base, **options)


def test_ordinary_days_and_small_batches_give_nothing(con, base):
    loaded, _ = relclust.load(base), load_trips(con)
    for rows in [f"day = {day}" for day in range(126, 133)] + [
        f"trip_id // {n} = 7810 // {n}" for n in (1, 3, 9)
    ]:
        found = relclust.suspects(con, TRIPS + rows, baseline=loaded)
        assert (len(found), len(found.shifts), found.judged > 0) == (0, 0, True), rows


@pytest.mark.parametrize("rows", ["day = 130", "trip_id = 7801"])
def test_one_impossible_row_also_in_a_batch_of_one(con, base, rows):
    found = tonight(con, base, "UPDATE trips SET km = 80, minutes = 20 WHERE trip_id = 7801", rows)
    assert found.rows["trips"]["trip_id"].to_pylist() == [7801] and not len(found.shifts)


@pytest.mark.parametrize(
    "change, column, reason",
    [
        ("SET minutes = minutes / 60", "minutes", "minutes is about 1/60 of what it was"),
        ("SET km = km * 1000", "km", "km is about 1,000 times what it was"),
        ("SET km = km * 0.62 WHERE km > 20", None, "of what it was in"),
        ("SET line = 'night' WHERE line = 'red'", "line", "a new value, 'night', in 20 rows"),
        ("SET line = 'red'", "line", "line is 'red' in 100% of the rows"),
        ("SET riders = 0", "riders", "riders has stopped varying"),
        ("SET riders = NULL", "riders", "riders is empty in every row"),
        ("SET riders = NULL WHERE trip_id % 5 > 0", "riders", "riders is empty in most rows"),
    ],
)
def test_a_batch_that_changed_is_one_shift(con, base, tmp_path, change, column, reason):
    found = tonight(con, base, f"UPDATE trips {change}")
    (shift,) = found.shifts.to_pylist()
    assert shift["table"] == "trips" and column in (None, shift["column"]) and not len(found)
    assert reason in shift["reason"] or column is None and "times what it was in" in shift["reason"]
    found.report(tmp_path / "page.html")
    assert ("before and now" in (tmp_path / "page.html").read_text()) != ("empty" in reason)


def test_a_query_that_no_longer_fits(con, base):
    load_trips(con)
    gone = relclust.suspects(
        con, "SELECT km, day, minutes FROM trips t WHERE day = 130", baseline=base
    )
    assert sorted(gone.shifts["reason"].to_pylist()) == ["line is gone.", "riders is gone."]
    with pytest.raises(relclust.RelclustError, match="none of the baseline's features"):
        relclust.suspects(con, "SELECT km AS a FROM trips", baseline=base, features=["a"])
    with pytest.raises(relclust.RelclustError, match="learnt by suspects, and audit cannot"):
        relclust.audit(con, baseline=base)


def test_a_saved_baseline_judges_as_the_result_does_and_does_not_grow(con, tmp_path):
    load_trips(con, 1500).execute("UPDATE trips SET minutes = 3 * minutes WHERE trip_id % 5000 = 1")
    sizes = []
    for last in 300, 1400:
        found = relclust.suspects(con, TRIPS + f"day < {last}")
        found.save(tmp_path / "base")
        sizes.append((tmp_path / "base").stat().st_size)
    later = [
        relclust.suspects(con, TRIPS + "day >= 1400", baseline=b)
        for b in (found, tmp_path / "base")
    ]
    assert later[0].ranking == later[1].ranking and len(later[0]) == 1 and sizes[1] < 1.1 * sizes[0]


def test_an_audit_of_the_new_rows(con, shop_base):
    shops.load(
        con, orders=4000
    ).execute("""UPDATE orders SET shipped = placed - 9 WHERE order_id IN (1100, 4990);
        UPDATE orders SET customer_id = 777 WHERE order_id = 4991;
        UPDATE orders SET channel = 'stoer' WHERE order_id = 4992""")
    found = relclust.audit(con, baseline=shop_base, where={"orders": LAST})
    assert {(row, kind) for _, row, _, kind in cells(found)} == {
        (3990, "rule"),
        (3991, "orphan"),
        (3992, "spelling"),
    }
    assert found.judged["orders"] == 40 and not len(found.shifts)
    for problem in found.problems.to_pylist():
        assert len(con.sql(problem["sql"]).fetchall()) == 1


@pytest.mark.parametrize(
    "change, shifts",
    [
        (f"UPDATE orders SET weight = weight * 1000 WHERE {LAST}", [("orders", "weight")]),
        (f"UPDATE orders SET channel = NULL WHERE {LAST}", [("orders", "channel")]),
        (f"UPDATE orders SET customer_id = -customer_id WHERE {LAST}", [("orders", "customer_id")]),
        ("ALTER TABLE orders DROP weight", [("orders", "weight")]),
        ("ALTER TABLE orders ALTER weight TYPE TEXT USING weight || ' kg'", [("orders", "weight")]),
        ("DROP TABLE items", [("items", None)]),
        ("ALTER TABLE orders ADD note TEXT; CREATE TABLE new AS FROM range(20)", []),
    ],
)
def test_shifts_of_a_database(con, shop_base, change, shifts):
    shops.load(con, orders=4000).execute(change)
    found = relclust.audit(con, baseline=shop_base, where={"orders": LAST})
    assert [(s["table"], s["column"]) for s in found.shifts.to_pylist()] == shifts and not len(
        found
    )


def as_spreadsheets_save(rows):
    for delimiter, encoding, quoting, lead in [
        (",", "utf-8-sig", csv.QUOTE_MINIMAL, ""),
        (";", "cp1252", csv.QUOTE_ALL, "sep=;\r\n"),
        ("\t", "utf-16", csv.QUOTE_MINIMAL, ""),
    ]:
        text = io.StringIO(lead)
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
            [*(r[::-1] for r in rows), [""] * 3]
        )
        yield (lead + text.getvalue()).encode(encoding, "replace")


def test_reviewed_findings_stay_away_until_their_value_changes(con, tmp_path):
    shops.load(con).execute("UPDATE items SET price = 25000 WHERE item_id IN (300, 310, 320)")
    query = "SELECT price, quantity FROM items"
    for judge, name in (
        (lambda **o: relclust.audit(con, "items", **o), "findings"),
        (lambda **o: relclust.suspects(con, query, **o), "ranking"),
    ):
        con.execute("""UPDATE items SET price = 25000 WHERE price > 999;
            CREATE OR REPLACE TABLE items AS FROM items ORDER BY item_id""")
        first = getattr(judge(), name)
        con.execute("CREATE OR REPLACE TABLE items AS FROM items ORDER BY hash(item_id)")
        kept = [first.column_names, *(list(row.values()) for row in first[:2].to_pylist())]
        for content in as_spreadsheets_save(kept):
            (tmp_path / "reviewed.csv").write_bytes(content)
            again = judge(accept=tmp_path / "reviewed.csv")
            assert (
                again.accepted == 2
                and getattr(again, name)["id"].to_pylist() == first["id"][2:].to_pylist()
            )
        con.execute("UPDATE items SET price = 26000 WHERE item_id = 300")
        assert getattr(judge(accept=first.to_pandas()), name)["value"].to_pylist() in (
            [26000],
            ["26000.0"],
        )


def test_a_list_of_accepted_findings_needs_its_ids(con, tmp_path):
    shops.load(con)
    (tmp_path / "none.csv").write_text("table;id;value\n")
    assert relclust.audit(con, "customers", accept=tmp_path / "none.csv").accepted == 0
    (tmp_path / "other.csv").write_text("table,row\norders,3\n")
    for wrong in tmp_path / "other.csv", {"row": [3]}:
        with pytest.raises(relclust.RelclustError, match="has no column id"):
            relclust.audit(con, accept=wrong)


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: text.replace('"minutes"', '"minuets"', 1), "does not match"),
        (lambda text: text.replace('"version": 1', '"version": 2', 1), "from a newer relclust"),
    ],
)
def test_a_damaged_or_newer_file(base, tmp_path, damage, message):
    (tmp_path / "base").write_text(damage(base.read_text()))
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.load(tmp_path / "base")


def test_a_process_killed_while_saving_leaves_the_old_file(base, shop_base, tmp_path):
    (tmp_path / "base").write_bytes(base.read_bytes())
    script = f"""import os, pathlib, relclust
def half(path, text, **options):
    open(path, "w").write(text[:999]); os.kill(os.getpid(), 9)
pathlib.Path.write_text = half
relclust.load({str(shop_base)!r}).save({str(tmp_path / "base")!r})"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert (tmp_path / "base").read_bytes() == base.read_bytes()


def test_baselines_of_format_1(con, tmp_path):
    """Real files. Together they hold a check of every kind."""
    from relclust.solvers.suspects.steps import STEPS

    texts = {
        n: lzma.decompress((FILES / f"baseline-{n}.json.xz").read_bytes())
        for n in ("audit", "suspects", "rows", "reports", "sensors")
    }
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text)
        relclust.load(tmp_path / name).save(tmp_path / "again")
    shops.load(con, seed=5, orders=200).execute(shops.FAULTS.replace("1700", "1100"))
    kinds = {
        kind
        for *_, kind in cells(
            relclust.audit(con, baseline=tmp_path / "audit", tables=["orders", "items"])
        )
    }
    assert kinds >= {"orphan", "rule", "outlier"}
    found = tonight(con, tmp_path / "suspects", "UPDATE trips SET minutes = minutes / 60")
    assert found.shifts["column"].to_pylist() == ["minutes"]
    assert relclust.suspects(con, TRIPS + "day = 130", baseline=tmp_path / "rows").judged == 60
    classes = {part.get("class") for text in texts.values() for part in json.loads(text)["parts"]}
    assert {step.__name__ for step in STEPS[:15]} <= classes


def test_exit_codes_and_json(base, tmp_path, capsys):
    with load_trips(duckdb.connect(tmp_path / "db")) as con:
        con.execute("UPDATE trips SET minutes = minutes / 60 WHERE day = 131")

    def run(day, baseline=base):
        flags = ["--baseline", str(baseline), "--check", "--json"]
        return main(["suspects", str(tmp_path / "db"), TRIPS + f"day = {day}", *flags])

    assert run(130) == 0 and json.loads(capsys.readouterr().out)["shifts"] == []
    assert run(131) == 3 and json.loads(capsys.readouterr().out)["shifts"][0]["column"] == "minutes"
    assert run(130, tmp_path / "nothing") == 1 and capsys.readouterr().out == ""


def test_december_by_the_flights_of_the_year(flights):
    query = "SELECT dep_delay, arr_delay, {} AS air_time, distance FROM flights WHERE month {}"
    year = relclust.suspects(flights, query.format("air_time", "< 12"))
    days = [
        relclust.suspects(flights, query.format("air_time", f"= 12 AND day = {d}"), baseline=year)
        for d in range(1, 11)
    ]
    assert sum(map(len, days)) <= 10 and sum(len(day.shifts) > 0 for day in days) <= 2
    hours = relclust.suspects(
        flights, query.format("air_time / 60", "= 12 AND day = 3"), baseline=year
    )
    assert not len(hours) and hours.shifts["reason"][0].as_py().startswith("air_time is about 1/60")
