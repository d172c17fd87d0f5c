"""Files as people save them, frames, and databases that cannot be opened."""

import gzip
import subprocess
import sys

import pyarrow as pa
import pytest

import relclust
from tests import plain

CLEAN = """id,town,price,day
1,Zürich,1234.5,2024-01-13
2,Köln,2.25,2024-02-01
3,Oslo,,2024-03-02
4,Bern,-7.5,2024-12-31
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def dated(*days):
    text = CLEAN
    for old, new in zip(
        ("2024-01-13", "2024-02-01", "2024-03-02", "2024-12-31"), days, strict=True
    ):
        text = text.replace(old, new)
    return text


def read(folder, content, name="t.csv", **options):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with relclust.Join(folder, "SELECT town, price, day FROM t", **options) as join:
        rows = join.farthest({"price": [0], "day": [0]}, n=10)
        return join.features, join.missing, plain.rows_of(rows)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "spaces before quotes": CLEAN.replace(",", ", ").replace("Bern", '"Bern"'),
    "a delimiter after each row": CLEAN.replace("\n", ",\n").replace("day,", "day"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "a sep line": "sep=;\n" + GERMAN,
    "NA": CLEAN.replace(",,", ",NA,"),
    "blank rows": CLEAN.replace("\n2", "\n\n,,,\n2") + "\n\n",
    "a title": "Prices of 2024\n\n" + CLEAN,
    "a padded title": "Prices of 2024,,,\n,,,\n" + CLEAN,
    "day first": dated("13/01/2024", "01/02/2024", "02/03/2024", "31/12/2024"),
    "month first": dated("1/13/2024", "2/1/2024", "3/2/2024", "12/31/2024"),
    "dots": dated("13.01.2024", "01.02.2024", "02.03.2024", "31.12.2024"),
    "month names": dated("13 Jan 2024", "1 Feb 2024", "2 Mar 2024", "31 Dec 2024"),
}


@pytest.fixture
def clean(tmp_path):
    features, missing, rows = expected = read(tmp_path / "clean", CLEAN)
    assert (features, missing) == (["price", "day"], {"t": 1})
    assert {row[:2] for row in rows} == {("Zürich", 1234.5), ("Köln", 2.25), ("Bern", -7.5)}
    return expected


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_as_the_clean_file(tmp_path, clean, form):
    assert read(tmp_path / "saved", FORMS[form]) == clean


def test_extensions(tmp_path, clean):
    assert read(tmp_path / "upper", CLEAN, "T.CSV") == clean
    assert read(tmp_path / "zipped", gzip.compress(CLEAN.encode()), "t.csv.gz") == clean


def test_code_pages_are_never_guessed_in_silence(tmp_path, clean):
    with pytest.warns(relclust.RelclustWarning, match="read as Windows-1252"):
        assert read(tmp_path / "west", CLEAN.encode("cp1252")) == clean
    russian = CLEAN.replace("Zürich", "Москва").replace("Köln", "Тула").encode("cp1251")
    with pytest.raises(relclust.RelclustError, match=r"not UTF-8 \(line 2\).*--csv encoding="):
        read(tmp_path / "east", russian)
    assert "Москва" in str(read(tmp_path / "east", russian, csv={"encoding": "cp1251"}))


@pytest.mark.parametrize(
    ("content", "message", "way_out"),
    [
        (
            dated("01/01/2024", "01/02/2024", "02/03/2024", "03/12/2024"),
            "line 3.*two ways",
            {"dates": "dmy"},
        ),
        ("town;price;day\na;1.234;2024-01-01\nb;2.500;2024-01-02\n", "two ways", {"decimal": ","}),
        (
            CLEAN.replace(",,", ",unknown,"),
            "line 4, column 'price': 'unknown' is not a number",
            {"null": "unknown"},
        ),
        (CLEAN + "5,Rom\n", "line 6: 2 fields, but the header has 4", None),
        (CLEAN.replace("Oslo", '"Oslo'), "quote is out of place", None),
        ("", "no header", None),
        ("town,price,day\na,１２．５,2024-01-01\n", "is not a number", None),
        (CLEAN.removeprefix("id,town,"), "line 1 has 2 names, but line 2 has 4 fields", None),
        ('town,price,day\n"1,2",1.234,2024-01-01\n', "two ways", None),
    ],
)
def test_an_ambiguous_or_broken_file_names_the_cause(tmp_path, content, message, way_out):
    with pytest.raises(relclust.RelclustError, match=message):
        read(tmp_path, content)
    assert not way_out or read(tmp_path, content, csv=way_out)[0] == ["price", "day"]


@pytest.mark.parametrize(
    ("value", "options", "expected"),
    [
        ("01.02.2024", {"dates": "mdy"}, "2024-01-02"),
        ("9007199254740993.0", {}, "9007199254740993"),
        ("-999.0,1\n2.5", {"null": "-999"}, None),
    ],
)
def test_one_value(tmp_path, value, options, expected):
    (tmp_path / "t.csv").write_text(f"v,w\n{value},1\n")
    with relclust.connect(tmp_path, csv=options) as con:
        assert plain.one(con, "SELECT v::VARCHAR FROM t") == (expected,)


@pytest.mark.parametrize(("kind", "by_path"), [("parquet", 0), ("parquet", 1), ("csv", 0)])
def test_a_filter_that_skips_partitions_removes_the_right_row(con, tmp_path, kind, by_path):
    con.execute(f"""
        COPY (SELECT i AS id, if(i = 25, 1e4, i) AS x, 2020 + i // 10 AS year FROM range(30) r(i))
        TO '{tmp_path}/t' (FORMAT {kind}, PARTITION_BY year)
    """)
    table = f"'{tmp_path}/t/*/*.parquet' t" if by_path else "t"
    query = f"SELECT x FROM {table} WHERE year > 2020"
    result = relclust.cluster(tmp_path, query, 1, 1, outliers_from="t")
    assert plain.rows_of(result.removed["t"], ["id", "year"]) == [(25, 2022)]


def test_numbers_as_text_never_drop_out_in_silence():
    with pytest.warns(relclust.RelclustWarning, match="'b' holds numbers as text"):
        assert relclust.Join({"t": {"a": [1, 2], "b": ["1.5", "2"]}}, "FROM t").features == ["a"]


def test_a_dict_of_frames_and_paths(tmp_path):
    import pandas
    import polars
    from pyarrow import parquet

    for part in range(2):
        parquet.write_table(pa.table({"k": [1, 2], "w": [part, 5.0]}), tmp_path / f"{part}.parquet")
    source = {
        "a": pandas.DataFrame({"k": [1, 1, 2], "x": [1.0, 2, None]}),
        "b": polars.DataFrame({"k": [1, 2], "y": [3, 4]}),
        "c": pa.table({"k": [1, 1, 3], "z": [True, False, True]}),
        "d": tmp_path / "*.parquet",
    }
    query = "FROM a JOIN b USING (k) JOIN c USING (k) JOIN d USING (k)"
    result = relclust.cluster(source, query, 8)
    assert (result.features, result.count, result.radius) == (["x", "y", "z", "w"], 8, 0)


def test_sources_that_cannot_be_opened(tmp_path):
    missing, junk, locked = (tmp_path / f"{name}.duckdb" for name in ("missing", "junk", "locked"))
    junk.write_text("not a database" * 1000)
    hold = f"import duckdb; con = duckdb.connect({str(locked)!r}); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as writer:
        writer.stdout.readline()
        for source, message in (
            (missing, "does not exist"),
            (junk, "as a DuckDB database"),
            (locked, "It is locked"),
            (tmp_path, "holds no .csv"),
            (42, "must be a DuckDB file"),
        ):
            with pytest.raises(relclust.RelclustError, match=message):
                relclust.Join(source, "FROM t")
        writer.communicate(b"\n")
    assert not missing.exists()
