"""Frames are typed from all of their values, and predict takes only what the fit saw."""

import datetime as dt
import uuid
import warnings
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import relclust
from relclust.cli.main import main

DAY, NOON = dt.date(2020, 1, 1), dt.datetime(2020, 1, 1, 12)


def objects(usual, odd):
    """The odd value is in a row that DuckDB's sample skips."""
    return pd.DataFrame({"x": pd.Series([usual, odd] + [usual] * 2998, dtype=object)})


def second(table):
    with relclust.connect({"t": table}) as con:
        return con.execute("SELECT typeof(x), x::VARCHAR FROM t LIMIT 1 OFFSET 1").fetchone()


@pytest.mark.parametrize(
    ("usual", "odd", "kind", "shown"),
    [
        (1, 1.4, "DOUBLE", "1.4"),
        (np.int8(1), np.float32(0.5), "DOUBLE", "0.5"),
        (True, 2, "BIGINT", "2"),
        (1, pd.NA, "BIGINT", None),
        (1, 2**70, "HUGEINT", str(2**70)),
        (-1, 7**70, "BIGNUM", str(7**70)),
        (0.5, 2**60 + 1, "DECIMAL(20,1)", f"{2**60 + 1}.0"),
        (Decimal("1.5"), Decimal("1.255"), "DECIMAL(4,3)", "1.255"),
        (Decimal("1.5"), Decimal("Infinity"), "DOUBLE", "inf"),
        (DAY, NOON, "TIMESTAMP", "2020-01-01 12:00:00"),
        (NOON, pd.Timestamp(1), "TIMESTAMP_NS", "1970-01-01 00:00:00.000000001"),
        (DAY, pd.NaT, "DATE", None),
        (dt.timedelta(0), pd.Timedelta(5, "us"), "INTERVAL", "00:00:00.000005"),
        (None, dt.time(1, tzinfo=dt.UTC), "TIME WITH TIME ZONE", "01:00:00+00"),
        (None, uuid.UUID(int=1), "UUID", str(uuid.UUID(int=1))),
        ([1], [1.5, None], "DOUBLE[]", "[1.5, NULL]"),
        (np.ones(2), np.zeros(2), "DOUBLE[]", "[0.0, 0.0]"),
        ({"a": 1}, {"a": 1.5}, "STRUCT(a DOUBLE)", "{'a': 1.5}"),
        ({"a": 1}, {"b": 1.5}, "MAP(VARCHAR, DOUBLE)", "{b=1.5}"),
        ("a", 7, "VARCHAR", "7"),
    ],
)
def test_a_column_of_objects_is_typed_from_all_of_them(usual, odd, kind, shown):
    frame = objects(usual, odd)
    assert second(frame) == second({"x": frame["x"].tolist()}) == (kind, shown)


@pytest.mark.parametrize(
    ("usual", "odd"),
    [(1, "n/a"), (1, DAY), (NOON, NOON.replace(tzinfo=dt.UTC)), (1e-30, 2**90 + 1), ([1], 1)],
)
def test_a_column_that_no_type_holds_is_named(usual, odd):
    frame = objects(usual, odd).assign(y=1.0)
    with pytest.raises(relclust.RelclustError, match="no one type for its column 'x'"):
        relclust.cluster({"t": frame}, "FROM t", 1)
    result = relclust.cluster({"t": frame}, "SELECT y AS x FROM t", 1)
    with pytest.raises(relclust.RelclustError, match="no one type for its column 'x'"):
        result.predict(frame)


@pytest.mark.parametrize("before", ["SELECT 1", "BEGIN", "SET SESSION pandas_analyze_sample = 7"])
def test_a_registered_frame_is_typed_from_all_rows(con, before):
    con.register("t", objects(1, 1.4))
    con.execute(before)
    setting = "SELECT current_setting('pandas_analyze_sample')"
    was = con.execute(setting).fetchone()
    assert relclust.cluster(con, "FROM t", 1, scale="none").radius == pytest.approx(0.4)
    assert con.execute(setting).fetchone() == was


def test_a_locked_sample_size_is_reported(con):
    con.register("t", objects(1, 1.4))
    con.execute("SET lock_configuration = true")
    with pytest.warns(relclust.RelclustWarning, match="from 1,000 rows"):
        relclust.cluster(con, "FROM t", 1)


def test_objects_given_to_predict_and_farthest():
    with relclust.Join({"t": {"x": [dt.datetime(2020, 1, 1)]}}, "FROM t", scale="none") as join:
        found = join.cluster(1).predict(objects(DAY, NOON))["center_distance"]
        assert found[:2].to_pylist() == [0, 43_200]
        assert join.farthest([{"y": 1, "x": NOON}])["center_distance"].to_pylist() == [43_200]


@pytest.mark.parametrize(
    ("table", "kind", "shown"),
    [
        (pa.table({"x": np.array([0, 1.5], np.float16)}), "FLOAT", "1.5"),
        (pa.table({"x": pa.array([0, 7**70], pa.decimal256(70, 0))}), "BIGNUM", str(7**70)),
        (pa.table({"x": pa.array([0, 10], pa.decimal256(70, 9))}), "DECIMAL(2,0)", "10"),
        (pa.table({"x": pa.array([0, 500], pa.decimal128(3, -2))}), "DECIMAL(5,0)", "500"),
        (
            pl.DataFrame({"x": pl.Series([0, -(2**127)], dtype=pl.Int128)}),
            "HUGEINT",
            str(-(2**127)),
        ),
        (pl.DataFrame({"x": pl.Series([1, 1.5], dtype=pl.Object)}), "DOUBLE", "1.5"),
        (pd.DataFrame({"x": pd.period_range("2020", periods=2, freq="M")}), "VARCHAR", "2020-02"),
        (pd.DataFrame({"x": pd.cut([1, 3], [0, 2, 4])}), "VARCHAR", "(2, 4]"),
        (pd.DataFrame({"x": pd.arrays.SparseArray([0, 1.5])}), "DOUBLE", "1.5"),
        (pd.DataFrame({"x": pd.array([1, 2**62 + 1], "Int64")}), "BIGINT", str(2**62 + 1)),
        (pd.DataFrame({"s": ["a", None], "x": pd.Categorical(["a", "b"])}), "ENUM('a', 'b')", "b"),
        ([{"y": 1}, {"x": 2}], "BIGINT", "2"),
    ],
)
def test_types_that_duckdb_does_not_read_by_itself(table, kind, shown):
    assert second(table) == (kind, shown)


@pytest.mark.parametrize("convert", [pa.table, pa.Table.to_pandas, pl.from_arrow])
def test_nanoseconds_with_a_zone_are_kept(convert):
    ticks = pa.array([17 * 10**17 + step for step in (0, 4, 9)], pa.timestamp("ns", "Asia/Tokyo"))
    table = convert(pa.table({"seen": ticks}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DuckDB 1.5 has no nanoseconds")
        result = relclust.cluster({"t": table}, "FROM t", 1, scale="none")
        distances = result.predict(table)["center_distance"].to_pylist()
    assert result.centers["seen"].cast(pa.int64()).to_pylist() == [17 * 10**17 + 4]
    assert distances == pytest.approx([4e-9, 0, 5e-9], abs=1e-15)


def test_a_duration_that_is_cut_is_reported():
    with pytest.warns(relclust.RelclustWarning, match="t.x is cut to microseconds"):
        second(pd.DataFrame({"x": pd.to_timedelta([0, 1001])}))


def fit_both_ways(con, fitted, given):
    con.execute(
        f"CREATE TABLE t AS SELECT {fitted} AS v; CREATE TABLE fresh AS SELECT {given} AS v"
    )
    relclust.register(con)
    con.execute("FROM relclust_fit('m', 'FROM t', k := 1, scale := 'none')").fetchall()
    result = relclust.cluster(con, "FROM t", 1, scale="none")
    in_sql = "SELECT center_distance FROM relclust_predict('m', 'fresh')"
    return (
        lambda: result.predict(con.table("fresh").to_arrow_table())["center_distance"][0].as_py(),
        lambda: con.execute(in_sql).fetchone()[0],
    )


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        ("DATE '2024-01-01'", "20240105"),
        ("1.5", "DATE '2024-01-01'"),
        ("1.5", "'1.5'"),
        ("1.5", "[1.5]"),
        ("TIMESTAMP '2024-01-01'", "TIME '01:00:00'"),
        ("[0, 1]::DOUBLE[2]", "1.5"),
        ("[0, 1]::DOUBLE[2]", "[0, 1, 99]"),
        ("[0, 1]::DOUBLE[2]", "[0]::INT[1]"),
        ("[0, 1]::DOUBLE[2]", "[[0], [1]]"),
        ("array_value(DATE '2024-01-01')", "[5]"),
    ],
)
def test_predict_refuses_another_kind_or_length(con, fitted, given):
    for predict in fit_both_ways(con, fitted, given):
        with pytest.raises(
            (relclust.RelclustError, duckdb.Error), match=r"column 'v' .* in the fit"
        ):
            predict()


@pytest.mark.parametrize(
    ("fitted", "given", "distance"),
    [
        ("1.5::DOUBLE", "3", 1.5),
        ("1", "2.25", 1.25),
        ("DATE '2024-01-01'", "TIMESTAMP '2024-01-01 00:00:07'", 7),
        ("TIMESTAMP '2024-01-01 00:00:07'", "DATE '2024-01-01'", 7),
        ("TIMESTAMP '2024-01-01'", "TIMESTAMP_NS '2024-01-01 00:00:00.000000002'", 2e-9),
        ("1700000000000000001", "1700000000000000003.5", 2.5),
        ("[0, 1]::FLOAT[2]", "[3, 5]", 5),
        ("[0, 1]::FLOAT[2]", "[NULL, NULL]", None),
        ("DATE '2024-01-01'", "NULL::INT", None),
    ],
)
def test_predict_takes_other_types_of_the_same_kind(con, fitted, given, distance):
    assert [predict() for predict in fit_both_ways(con, fitted, given)] == [distance] * 2


def test_the_command_line_refuses_another_length(con, tmp_path, capsys):
    relclust.cluster(con, "FROM (VALUES ([0, 1]::INT[2])) t(vec)", 1).save(tmp_path / "m.json")
    (tmp_path / "new.csv").write_text('id,vec\n1,"[0, 1]"\n2,"[0, 1, 2]"\n')
    assert main(["predict", str(tmp_path / "m.json"), str(tmp_path / "new.csv")]) != 0
    assert "'vec' holds a list of length 3" in capsys.readouterr().err


def test_columns_of_different_lengths_are_named():
    with pytest.raises(relclust.RelclustError, match="x has 1, y has 2"):
        relclust.connect({"t": {"x": [1], "y": [1, 2]}})
