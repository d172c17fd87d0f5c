"""Each kind of fault is found and put on its cause, and clean data is left alone."""

import duckdb
import numpy as np
import pytest

import relclust
from benchmarks import clean_joins
from relclust.options.suspects import THRESHOLD
from relclust.solvers.suspects.models.column import fit_column
from tests import sensors
from tests.sensors import QUERY, blamed

LOWEST = "(SELECT arg_min(station, height) FROM stations)"


@pytest.mark.parametrize(
    ("change", "ids", "feature"),
    [
        ("temp = temp * 1.8 + 273", [3], "temp"),
        ("temp = -999", [3, 700], "temp"),
        ("dew = -999", range(0, 1500, 12), "dew"),  # a sentinel in 8% of the rows
        ("rain = -1000", [5, 6], "rain"),
        ("dew = if(dew > 9, 3, 15)", [8, 9, 10], "dew"),  # ordinary alone
        ("dew = dew + 7", range(100, 130), "dew"),  # a batch
    ],
)
def test_wrong_readings_do_not_bring_their_stations(con, change, ids, feature):
    sensors.load(con, seed=len(change)).execute(
        f"UPDATE readings SET {change} WHERE id IN {list(ids)}"
    )
    assert blamed(relclust.suspects(con, QUERY)) == {("r", id_, feature) for id_ in ids}


@pytest.mark.parametrize("height", [-9999, 2900])
def test_a_wrong_station_does_not_bring_its_readings(con, height):
    (station,) = sensors.load(con).execute(f"SELECT {LOWEST}").fetchone()
    con.execute(f"UPDATE stations SET height = {height} WHERE station = {station}")
    assert blamed(relclust.suspects(con, QUERY)) == {("s", station, "height")}
    assert len(relclust.suspects(con, QUERY, of="r")) == 0


@pytest.mark.parametrize("bias", [2.5, 400])
def test_a_biased_source_answers_for_its_rows(con, bias):
    sensors.load(con).execute(f"UPDATE readings SET dew = dew + {bias} WHERE station = 7")
    found = relclust.suspects(con, QUERY)
    assert blamed(found) == {("s", 7, "dew")}
    (mean,) = con.execute("SELECT avg(dew) FROM readings WHERE station = 7").fetchone()
    assert found.ranking["value"][0].as_py() == pytest.approx(mean)
    assert found.ranking["expected"][0].as_py() == pytest.approx(mean - bias, abs=0.5)


def test_rows_answer_for_a_source_that_is_not_named(con):
    sensors.load(con).execute("UPDATE readings SET dew = dew + 400 WHERE station = 7")
    assert relclust.suspects(con, QUERY, of="r").rows["r"]["station"].to_pylist() == [7] * 25


def test_a_value_of_a_column_is_a_source(con):
    sensors.load(con).execute("UPDATE readings SET dew = dew + 2.5 WHERE sensor = 'n4'")
    found = relclust.suspects(con, QUERY, of="r.sensor")
    assert found.rows["r"]["sensor"].to_pylist() == [
        "n4"
    ] * 50 and "sensor n4: dew averages" in str(found)
    assert len(con.sql(found.clean_sql()).fetchall()) == 1450 and len(found) == 1


def test_a_wrong_category(con):
    con.execute("""
        CREATE TABLE t AS SELECT i, ['jet', 'glider', 'prop'][1 + (i + (i = 9)::INT) % 3] AS kind,
            [800, 90, 300][1 + i % 3] + hash(i) % 40 AS speed,
            [150, 1, 20][1 + i % 3] + hash(-i) % 5 AS seats FROM range(600) r(i)""")
    found = relclust.suspects(con, "SELECT kind, speed, seats FROM t", categories=["kind"])
    assert blamed(found) == {("t", 9, "kind")}
    assert found.ranking.select(["value", "expected"]).to_pylist() == [
        {"value": "glider", "expected": "jet"}
    ]


def test_a_value_that_was_filled_in_is_not_blamed(con):
    sensors.load(con).execute("UPDATE readings SET dew = NULL WHERE id < 9")
    assert len(relclust.suspects(con, QUERY, nulls="mean")) == 0


@pytest.mark.parametrize("kind", sorted(set(clean_joins.KINDS) - {"category"}))
def test_a_clean_column_has_next_to_no_suspect(kind):
    surprises = []
    for seed, rows in enumerate([40, 300, 3000, 20_000] * 3):
        rng = np.random.default_rng(seed)
        values = clean_joins.KINDS[kind](rng.normal(size=rows), rng)
        if column := fit_column(values):
            surprises.append(column.tails.surprise(np.nan_to_num(column.spreads(values))))
    assert np.mean(np.concatenate(surprises) >= THRESHOLD) <= 1e-4


def test_clean_joins_have_next_to_no_suspect():
    joins = [clean_joins.clean_join(shape, 100) for shape in clean_joins.SHAPES]
    found = [relclust.suspects(j.tables, j.query, categories=j.categories) for j in joins]
    assert sum(map(len, found)) <= 1


def test_many_equal_rows_do_not_make_the_others_odd():
    """Rows that were fitted on must be judged as the others are, also where many tie."""
    rng = np.random.default_rng(0)
    x = rng.poisson(8, 20_000)
    table = {"x": x, "y": np.round(rng.normal(55 - 0.4 * x, 17))}
    assert len(relclust.suspects({"t": table}, "FROM t")) <= 2


def test_most_planted_faults_are_found_and_put_on_their_column():
    """All of these are found, and 85% get the right column. A blunter step shows here."""
    faults = [("dew", "dew + 3"), ("temp", "temp * 1.8 + 32"), ("dew", "-dew - 4")]
    planted = found = right = 0
    for seed, (feature, wrong) in enumerate(faults * 2):
        ids = list(range(seed, 1500, 150))
        with sensors.load(duckdb.connect(), seed) as con:
            con.execute(f"UPDATE readings SET {feature} = {wrong} WHERE id IN {ids}")
            named = blamed(relclust.suspects(con, QUERY, of="r", n=2 * len(ids)))
        planted += len(ids)
        found += sum(id_ in ids for _, id_, _ in named)
        right += sum(id_ in ids and blame == feature for _, id_, blame in named)
    assert found >= 0.95 * planted and right >= 0.8 * found
