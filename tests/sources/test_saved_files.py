"""Amounts, titles, quotes, keys and dates in CSV files, and reading new rows as a fit did."""

import csv
import io
import random

import pyarrow as pa
import pytest

import relclust
from relclust.sources.opening import open_session
from relclust.views.files import write_table


def read(folder, content, query="FROM t", **options):
    (folder / "t.csv").write_text(content, encoding="utf-8")
    with open_session(folder, query, options) as session:
        for doubt in session.doubts.values():
            raise relclust.RelclustError(doubt)
        return session.arrow(query).to_pydict()


def column(folder, cells, title="v", **options):
    text = io.StringIO()
    csv.writer(text).writerows([[title, "n"], *([cell, 1] for cell in cells)])
    return read(folder, text.getvalue(), **options)[title]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,200.50", "-$3", "$-4", "($5.00)", "7"], [1200.5, -3, -4, -5, 7]),
        (["$1,200", "$900"], [1200, 900]),
        (["1.200,50 €", "-3\u00a0€"], [1200.5, -3]),
        (["₹1,23,456.50", "NA"], [123456.5, None]),
        (["CHF 1'200.50", "CHF 3"], [1200.5, 3]),
        (["12.5%", "-3 %", "0"], [12.5, -3, 0]),
    ],
)
def test_amounts(tmp_path, cells, expected):
    assert column(tmp_path, cells) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$1", "€2", "$3"], "line 3.*'€2' is not a number"),
        (["12%", "0.5", "3%"], "is not a number"),
        (["€1.200", "€2.500"], "two ways"),
        (["?"] * 3000 + ["1.5"] + ["?"] * 3000, r"'\?' is not a number"),
        (["tbd"] * 40 + ["1", "2", "3", "4"], "'tbd' is not a number"),
        (["-"] * 40 + ["2024-01-02"], "'-' is not a date"),
    ],
)
def test_what_is_almost_numbers_is_named(tmp_path, cells, message):
    with pytest.raises(relclust.RelclustError, match=message):
        column(tmp_path, cells)


def test_a_query_may_still_take_amounts_for_text(tmp_path):
    content = "price,rate\n$3,5%\n$4,6%\n"
    (tmp_path / "t.csv").write_text(content)
    for query in (
        "SELECT replace(price, '$', '')::DOUBLE AS x FROM t WHERE price LIKE '_3'",
        "SELECT 3 AS x FROM t WHERE rate = '5%'",
    ):
        assert relclust.cluster(tmp_path, query, 1).centers["x"].to_pylist() == [3]


@pytest.mark.parametrize(
    ("usual", "odd", "expected"),
    [
        ("12", "0x1F", None),
        ("12", "007", ("12", "007")),
        ("12", "1.5", (12, 1.5)),
        ("12", " 3 ", (12, 3)),
        ("1.5", "nan", (1.5, None)),
        ("1.250", "2,5", (1250, 2.5)),
        ("1,5", "None", (1.5, None)),
        ("true", "1", ("true", "1")),
        ("2024-01-02", "2024-02-30", None),
    ],
)
def test_one_value_that_no_sample_meets_has_its_say(tmp_path, usual, odd, expected):
    cells = [usual] * 30_000
    cells[777] = odd
    if expected is None:
        with pytest.raises(relclust.RelclustError, match=f"line 779.*'{odd}'"):
            column(tmp_path, cells)
    else:
        assert tuple(column(tmp_path, cells)[776:778]) == expected


def test_the_dates_of_spreadsheets(tmp_path):
    mixed = column(tmp_path, ["2024-01-13", "45292", "45293.5"])
    assert list(map(str, mixed[1:])) == ["2024-01-01 00:00:00", "2024-01-02 12:00:00"]
    with pytest.warns(relclust.RelclustWarning, match="dates=serial"):
        assert column(tmp_path, ["45292"], "order_date") == [45292]
    assert str(column(tmp_path, ["45292"], "order_date", dates="serial")[0]) == "2024-01-01"
    assert column(tmp_path, ["45292"], "salary", dates="serial") == [45292]


@pytest.mark.parametrize("title", ["Sales, by region", "Sales,2024", "Sales,Q1\n", "a, b, and c"])
def test_a_title_as_wide_as_the_header(tmp_path, title):
    content, expected = f"{title}\nx,y\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}
    with pytest.warns(relclust.RelclustWarning, match="line 1 was read as a title"):
        assert read(tmp_path, content) == expected
    assert read(tmp_path, content, "SELECT x, y FROM t") == expected


def test_a_title_that_could_be_the_header(tmp_path):
    content = "Sales,North\nx,y\n1,2\n3,4\n"
    with pytest.raises(relclust.RelclustError, match="--csv header=2"):
        read(tmp_path, content)
    assert read(tmp_path, content, header=2)["x"] == [1, 3]
    assert read(tmp_path, content, "SELECT x FROM t")["x"] == [1, 3]
    assert read(tmp_path, content, "SELECT North FROM t", null=["x", "y"])["North"] == [2, 4]


def test_stray_quotes_never_run_rows_together(tmp_path):
    content = 'name\tx\n"big\t1\nsmall\t2\n5"\t3\n"fine"\t4\n'
    assert read(tmp_path, content) == {"name": ['"big', "small", '5"', "fine"], "x": [1, 2, 3, 4]}
    with pytest.raises(relclust.RelclustError, match="line 2: a quote is out of place"):
        read(tmp_path, content.replace("\t", ","))
    assert read(tmp_path, 'name\tx\n"two\nlines"\t1\n')["name"] == ["two\nlines"]
    with pytest.raises(relclust.RelclustError, match="quote is out of place"):
        read(tmp_path, 'x,name\n1,a\n2,"b\n3,c\n')


def test_a_row_of_totals(tmp_path):
    with pytest.warns(relclust.RelclustWarning, match="holds totals"):
        assert read(tmp_path, "id,x\n1,2.5\n2,4\nTotal,6.5\n") == {"id": [1, 2], "x": [2.5, 4]}
    assert read(tmp_path, "firm,x\nShell,2.5\nBP,4\nTotal,9\n")["x"] == [2.5, 4, 9]


@pytest.mark.parametrize("query", ["FROM t", "SELECT x + 1 AS x FROM t"])
def test_a_header_without_rows(tmp_path, query):
    (tmp_path / "t.csv").write_text("x,y")
    with pytest.raises(relclust.RelclustError, match="has a header, but no rows"):
        relclust.Join(tmp_path, query)


@pytest.mark.parametrize(
    "tables",
    [
        "a JOIN b USING (zip)",
        "b NATURAL JOIN a",
        "a, b c WHERE c.zip = a.zip",
        "a JOIN (SELECT zip AS code, y FROM b) ON zip = code",
        "a JOIN p USING (zip)",
    ],
)
def test_a_key_that_is_text_in_one_file(tmp_path, con, tables):
    (tmp_path / "a.csv").write_text("zip,x\nK1A,1\n20001,2\n01234,3\n")
    (tmp_path / "b.csv").write_text("zip,y\n1234.0,5\n20001.0,6\n,7\n")
    con.execute(f"COPY (SELECT zip::INT zip, y FROM '{tmp_path}/b.csv') TO '{tmp_path}/p.parquet'")
    result = relclust.cluster(tmp_path, f"SELECT x, y FROM {tables}", 2)
    assert sorted(zip(*result.centers.to_pydict().values(), strict=True), key=lambda r: r[1:]) in (
        [(0, 2, 6), (1, 3, 5)],
        [(1, 2, 6), (0, 3, 5)],
    )
    with relclust.connect(tmp_path) as plain:
        assert len(plain.execute(result.assignment_sql()).fetchall()) == 2


def test_our_own_csv_reads_back(tmp_path):
    draw = random.Random(0)
    words = ["=1+1", "'=a", "''-", "'b", " @x", "NA", 'say "a,b"', "two\nlines", "é;|", None]
    table = {
        "+/-": [draw.choice(words) for _ in range(200)],
        "a, b": [draw.uniform(-1, 1) * 10 ** draw.randint(-20, 20) for _ in range(200)],
        "n": [draw.choice([None, -(2**63), 7]) for _ in range(200)],
    }
    write_table(pa.table(table), tmp_path / "t.csv", "csv")
    with open_session(tmp_path, "FROM t") as session:
        assert session.arrow("FROM t").to_pydict() == table
