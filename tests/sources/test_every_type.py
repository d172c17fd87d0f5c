"""Each of DuckDB's types, at its extremes and nested, comes back as DuckDB itself has it."""

import csv
import io
import json

import duckdb
import pyarrow as pa
import pytest

import relclust
from relclust.sources.duck.arrow_types import concat_rows, fetch
from relclust.views import files, terminal
from relclust.views.values import same_values, values

NESTINGS = {
    "plain": "{}",
    "list": "[{}, NULL]",
    "array": "array_value({})",
    "struct": "{{'a b': {}, 'n': 1}}",
    "map": "map([1], [{}])",
    "union": "union_value(m := {0})",
    "deep": "[{{'m': map(['k'], [[{}]])}}]",
}
MORE = {
    "long": "if(x = 0, to_hours(3000000), to_hours(-999999999))",
    "doc": """'{"a":  [1.10, null]}'::JSON""",
    "flag": "if(x = 0, union_value(n := 1)::UNION(n INT, s VARCHAR), union_value(s := '1'))",
    "any": "if(x = 0, '1'::VARIANT, 1::VARIANT)",
    "awkward": "' NULL, ''x'' \"y\" \\ {' || chr(27)",
}


def create(con, nesting, kind="TABLE"):
    """A table t with x = 0, 1, 2, and each type's least value, greatest value and NULL."""
    more = ", ".join(f'{sql} AS "{name}"' for name, sql in MORE.items())
    con.execute(f"""CREATE TABLE every AS SELECT *, {more}
        FROM (SELECT row_number() OVER () - 1 AS x, COLUMNS(lambda c: c NOT SIMILAR TO
            '(large|medium)_enum|empty_struct') FROM test_all_types())""")
    names = [
        name
        for name in con.sql("FROM every").columns[1:]
        if nesting == "plain" or not ("array" in name or "list" in name)
    ]
    columns = [NESTINGS[nesting].format(f'"{name}"') + f' AS "{name}"' for name in names]
    con.execute(f"CREATE {kind} t AS SELECT x, {', '.join(columns)} FROM every")


def texts(con, rows):
    """The type and the text of each value, by x."""
    relation = con.sql(f"FROM {rows}").select(
        "COLUMNS(lambda c: c NOT IN ('cluster_id', 'results_removed'))"
    )
    found = relation.select("COLUMNS(*)::VARCHAR").fetchall()
    return {
        (row[0], name): (str(kind), None if value == "NULL" else value)
        for row in found
        for name, kind, value in zip(relation.columns, relation.types, row, strict=True)
    }


def restored(con, table):
    """What DuckDB makes of our Arrow table, cast to the types of t."""
    con.register("ours", table)
    kinds = dict(zip(con.table("t").columns, map(str, con.table("t").types), strict=True))
    casts = (f'''"{n}"::{k.replace("VARIANT", "JSON")}::{k} AS "{n}"''' for n, k in kinds.items())
    return texts(con, f"(SELECT {', '.join(casts)} FROM ours)")


@pytest.mark.parametrize("nesting", NESTINGS)
def test_labels_keep_their_values_through_a_file(con, tmp_path, nesting):
    create(con, nesting)
    result = relclust.cluster(con, "FROM t", 3, features=["x"], method="greedy")
    result.save(tmp_path / "m.json")
    loaded = relclust.load(tmp_path / "m.json")
    assert restored(con, loaded.centers) == texts(con, "t")
    assert all(map(same_values, result.centers.columns, loaded.centers.columns))
    assert "\x1b" not in str(loaded) + loaded._repr_html_()
    assert len(json.loads(json.dumps(files.json_rows(loaded.centers), allow_nan=False))) == 3


@pytest.mark.parametrize("nesting", ["plain", "deep", "union"])
@pytest.mark.parametrize("kind", ["TEMP TABLE", "transaction"])
def test_a_copied_table_keeps_its_values(con, nesting, kind):
    con.execute("BEGIN" if kind == "transaction" else "SELECT 1")
    create(con, nesting, kind.replace("transaction", "TABLE"))
    with relclust.Join(con, "FROM t", features=["x"]) as join:
        assert restored(con, join.sample(40, seed=1)) == texts(con, "t")


def test_a_copied_variant_keeps_its_inner_types(con):
    con.execute("""CREATE TEMP TABLE t AS FROM (VALUES (1, DATE '2020-01-01'::VARIANT),
        (2, 1.10::VARIANT), (3, NULL)) v(x, v)""")
    query = "SELECT x, variant_typeof(v) AS kind, variant_typeof(l[1]) AS inner FROM t"
    con.execute("ALTER TABLE t ADD l VARIANT[]; UPDATE t SET l = [v]")
    centers = relclust.cluster(con, query, 3).centers.drop_columns("cluster_id").sort_by("x")
    assert centers.to_pylist() == con.sql(query).to_arrow_table().to_pylist()


def test_a_copied_union_keeps_the_tag_of_a_null(con):
    con.execute("""CREATE TEMP TABLE t (x INT, u UNION(a INT, b BIT));
        INSERT INTO t VALUES (1, union_value(b := NULL::BIT)), (2, NULL),
            (3, union_value(a := 1))""")
    centers = relclust.cluster(con, "SELECT x, union_tag(u) AS tag FROM t", 3).centers.sort_by("x")
    assert centers["tag"].to_pylist() == ["b", None, "a"]


@pytest.mark.parametrize("nesting", ["plain", "deep", "union"])
def test_sql_models_and_removed_rows_keep_their_values(con, nesting):
    create(con, nesting)
    relclust.register(con)
    con.execute("""FROM relclust_fit('m', 'FROM t', k := 2, z := 1, outliers_from := 't',
        features := ['x'])""").fetchall()
    both = texts(con, "(SELECT * EXCLUDE (cluster_id) FROM relclust.m.centers)")
    assert both | texts(con, "relclust.m.removed_t") == texts(con, "t")


def test_a_type_as_a_value_comes_as_its_name(con):
    assert fetch(con.sql("SELECT get_type(1) AS v, (1, '10'::BIT) AS pair")).to_pylist() == [
        {"v": "INTEGER", "pair": {"element1": 1, "element2": "10"}}
    ]


def test_only_a_value_that_arrow_lacks_turns_its_column_into_text(con):
    usual = fetch(con.sql("SELECT TIME '23:00:00' AS t, [to_hours(2000000)] AS i"))
    beyond = fetch(con.sql("SELECT TIME '24:00:00' AS t, [to_hours(3000000)] AS i"))
    assert usual.schema.types[0] == pa.time64("us")
    assert usual["i"].type.value_type == pa.month_day_nano_interval()
    assert concat_rows([usual, beyond, usual[:0]]).to_pydict() == {
        "t": ["23:00:00", "24:00:00"],
        "i": [["2000000:00:00"], ["3000000:00:00"]],
    }


def test_arrow_settings_change_no_column(con):
    query = "SELECT true AS b, 5::HUGEINT AS h, ['a'] AS l, 1.5 AS d, md5('a')::UUID AS u"
    usual = fetch(con.sql(query))
    con.execute("""SET arrow_lossless_conversion = true; SET arrow_output_version = '1.5';
        SET produce_arrow_string_view = true; SET arrow_output_list_view = true""")
    assert fetch(con.sql(query)).equals(usual)


@pytest.mark.parametrize(
    "value",
    [
        "DATE '5877642-06-25 (BC)'",
        "DATE '5881580-07-10'",
        "'-infinity'::DATE",
        "TIMESTAMP '294247-01-10 04:00:54.775806'",
        "TIMESTAMP_NS '2020-01-01 00:00:00.000000001'",
        "TIMESTAMPTZ '0001-01-01 00:00:00+05'",
        "TIME '24:00:00'",
        "'01:02:03.000000004'::TIME_NS",
        "-INTERVAL 5 DAYS",
        "'-7'::BIGNUM",
        "0.0000000001::DECIMAL(38, 10)",
        "'9999999999999999999999999999.9999999999'::DECIMAL(38, 10)",
        "['infinity'::DATE, NULL, DATE '10000-01-01']",
        "{'at': TIMESTAMP_NS '2020-01-01 00:00:00.000000001', 'n': [1.5, NULL]}",
    ],
)
def test_what_is_printed_reads_back_as_the_value(con, value):
    table = fetch(con.sql(f"SELECT {value} AS v"))
    written = io.StringIO()
    files.write_csv(table, written)
    as_json = files.json_rows(table)[0]["v"]
    for printed in (
        list(csv.reader(io.StringIO(written.getvalue())))[1][0],
        terminal.table_in_full(table).splitlines()[1].strip(),
        as_json if isinstance(as_json, str) else json.dumps(as_json),
    ):
        same = f"SELECT cast_to_type(?::VARCHAR, {value}) = {value}"
        assert con.execute(same, [printed]).fetchone() == (True,), printed


def test_values_of_a_slice(con):
    table = fetch(
        con.sql("""SELECT if(i = 1, union_value(n := i)::UNION(n INT, s DATE),
        union_value(s := DATE '2020-01-01' + i)) AS u, map([i], [[i]]) AS m
        FROM (SELECT range::INT AS i FROM range(3))""")
    )[1:]
    assert list(map(values, table.columns)) == [[1, "2020-01-03"], [[(1, [1])], [(2, [2])]]]


def test_columns_as_the_first_release_saved_them(con, tmp_path):
    """It kept whatever DuckDB gave to Arrow."""
    query = """SELECT 1.0 AS x, TIME '24:00:00' AS t, [(-1)::HUGEINT - (2 ** 126)::HUGEINT * 1 -
        (2 ** 125)::HUGEINT] AS h, {{'b': '101'::BIT, 'z': '01:00:00+02'::TIMETZ, 'n': {}}} AS s"""
    result = relclust.cluster(con, query.format(1) + " FROM range(1)", 1, features=["x"])
    fresh, result.centers = result.centers, con.sql(query.format(1)).to_arrow_table()
    result.save(tmp_path / "m.json")
    saved = relclust.load(tmp_path / "m.json").centers
    assert values(saved["t"]) == ["24:00:00"]
    assert all(same_values(fresh[name], saved[name]) for name in saved.column_names)
    assert not same_values(fetch(con.sql(query.format(2)))["s"], saved["s"])


def feature_types():
    with duckdb.connect() as con:
        relation = con.sql("FROM test_all_types()")
        wanted = ("int", "bool", "date", "timestamp", "dec", "float")
        return [
            name
            for name, kind in zip(relation.columns, relation.types, strict=True)
            if any(word in kind.id for word in wanted) and kind.id != "interval"
        ]


@pytest.mark.parametrize("in_array", [False, True])
@pytest.mark.filterwarnings("ignore:.*may be off by")
def test_features_span_the_whole_of_their_type(con, in_array):
    names = feature_types()
    columns = [f'array_value("{n}") AS "{n}"' if in_array else f'"{n}"' for n in names]
    con.execute(f"CREATE TABLE t AS SELECT {', '.join(columns)} FROM test_all_types()")
    result = relclust.cluster(con, "FROM t", 2, method="greedy", scale="standard")
    assert (result.count, len(result.features)) == (2, len(names))
    for name, scale in zip(names, result.scale.values(), strict=True):
        number = f'"{name}"::DOUBLE'
        if name.startswith(("date", "time")):
            number = f'epoch("{name}"{"::TIMESTAMP" * name.endswith("s")})'
            number = f'epoch_ns("{name}") / 1e9' if name.endswith("_ns") else number
        span = con.execute(
            f"SELECT max({number}) - min({number}) FROM test_all_types()"
        ).fetchone()[0]
        assert scale == pytest.approx(span / 2), name
    assert result.predict(result.centers)["center_distance"].to_pylist() == [0, 0]


def test_an_infinite_time_is_missing(con):
    query = "SELECT v::TIMESTAMP_NS AS t FROM (VALUES ('2020-01-01'), ('infinity')) r(v)"
    assert relclust.cluster(con, query, 1).count == 1
