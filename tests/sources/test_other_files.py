"""JSON, Arrow files and datasets, and workbooks. One join gives one answer from every source."""

import datetime
import gzip
import json
import sqlite3
import sys
from contextlib import closing

import openpyxl
import pandas
import pyarrow as pa
import pytest
from pyarrow import dataset, feather, parquet

import relclust
from tests import plain
from tests.schemas import SHOP

FRAME = pandas.DataFrame({"town": ["Köln", "Oslo", None], "x": [1.5, None, 9.0], "n": [1, 2, 3]})
ROWS = [("Köln", 1.5, 1), ("Oslo", None, 2), (None, 9.0, 3)]
RECORDS = FRAME.to_json(orient="records", force_ascii=False)


def rows(source, table="t"):
    with relclust.connect(source) as con:
        return con.execute(f"SELECT town, x, n FROM {table}").fetchall()


def workbook(path, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(("t.json", FRAME.to_json(orient=o).encode()) for o in ("columns", "index", "split")),
        ("t.json", FRAME.to_json(orient="table").encode()),
        (
            "t.json",
            json.dumps(FRAME.to_dict("list")).replace('"Oslo", NaN', '"Oslo", null').encode(),
        ),
        ("t.json", f'{{"count": 3, "items": {RECORDS}}}'.encode("utf-16")),
        ("t.json", RECORDS.replace("1.5", '"1.5"').replace('"x":null,', "").encode("utf-8-sig")),
        ("t.jsonl", FRAME.to_json(orient="records", lines=True).replace("\n", "\r\n\n").encode()),
        ("T.NDJSON.gz", gzip.compress(FRAME.to_json(orient="records", lines=True).encode())),
    ],
    ids=range(9),
)
def test_json(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert rows(tmp_path) == ROWS


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.json", RECORDS[:-9], "as JSON.*line 1"),
        ("t.json", "[1, 2]", "record 1: 1 is not an object"),
        ("t.json", '[{"x": 1}, {"x": 2}, {"x": "soon"}]', "record 3, column 'x': 'soon'"),
        ("t.json", '{"a": [{"x": 1}], "b": [{"x": 1}]}', "several lists of records: a, b"),
        ("t.json", "[]", "holds no rows"),
        ("t.feather", "junk", "as an Arrow file"),
        ("t.xlsx", "junk", "as a workbook"),
    ],
)
def test_a_broken_file_names_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.Join(tmp_path, "FROM t")


def test_arrow(tmp_path):
    table = pa.Table.from_pandas(FRAME)
    feather.write_feather(table, tmp_path / "t.feather")
    with pa.ipc.new_stream(tmp_path / "s.arrow", table.schema) as writer:
        writer.write_table(table)
    layout = {"partitioning": ["n"], "partitioning_flavor": "hive"}
    dataset.write_dataset(table, tmp_path / "parts", format="ipc", **layout)
    parts = dataset.dataset(tmp_path / "parts", format="ipc", partitioning="hive")
    assert [rows(tmp_path, name) for name in ("t", "s", "parts")] == [ROWS] * 3
    assert rows({"t": parts}) == rows({"t": parts.scanner()}) == ROWS


def test_other_files_give_way_in_a_folder(tmp_path):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "parts").mkdir()
    FRAME.to_parquet(tmp_path / "parts" / "0.parquet")
    for name in ("t.json", "t.xlsx", "x.json", "parts/_log.json"):
        (tmp_path / name).write_text("{ // notes")
    with pytest.warns(relclust.RelclustWarning, match="'x' is left out"):
        assert rows(tmp_path) == rows(tmp_path, "parts") == ROWS
    assert relclust.cluster(tmp_path, "SELECT x FROM t", 1).count == 2


def test_sheets(tmp_path):
    cells = [["Prices"], [], [None, "town", "x", "n"], *([None, *row] for row in ROWS)]
    cells[4][2:] = ["N/A", "2"]
    one = workbook(tmp_path / "t.xlsx", notes=[["Read me"]], data=cells)
    two = workbook(tmp_path / "book.xlsx", a=cells, b=cells)
    assert rows(one, "data") == rows(tmp_path) == rows({"t": one}) == ROWS
    assert rows(two, "b") == rows(tmp_path, "book.b") == ROWS
    with pytest.raises(relclust.RelclustError, match='several sheets.*book."a", book."b"'):
        relclust.Join(tmp_path, "FROM book")


def test_cells(tmp_path):
    day, noon = datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 2, 12)
    cells = [["shop", "at", "on", "x"], ["a", day, day, 1.234], [None, noon, 45293, "$2"]]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", data=cells))
    book["data"].merge_cells("A2:A3")
    book.save(tmp_path / "t.xlsx")
    with relclust.connect(tmp_path) as con:
        assert con.execute("FROM t").fetchall() == [
            ("a", datetime.datetime(2024, 1, 1), day, 1.234),
            ("a", noon, noon.date(), 2),
        ]


def test_a_workbook_that_cannot_be_opened(tmp_path, monkeypatch):
    (tmp_path / "t.xlsx").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(2000))
    with pytest.raises(relclust.RelclustError, match="is encrypted"):
        relclust.Join(tmp_path / "t.xlsx", "FROM t")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(relclust.RelclustError, match=r"\.\[excel\]"):
        relclust.Join(tmp_path, "FROM t")


def as_parquet(tables, folder, request):
    for name, table in tables.items():
        parquet.write_table(table, folder / f"{name}.parquet")
    return folder


def as_sqlite(tables, folder, request):
    with closing(sqlite3.connect(folder / "shop")) as con:
        for name, table in tables.items():
            table.to_pandas().to_sql(name, con, index=False)
    return folder / "shop"


def as_workbook(tables, folder, request):
    sheets = {name: [t.column_names, *plain.rows_of(t)] for name, t in tables.items()}
    return workbook(folder / "shop.xlsx", **sheets)


def as_postgres(tables, folder, request):
    database = request.getfixturevalue("postgres")
    with database.connect() as con, con.cursor() as cursor:
        for name, table in tables.items():
            cursor.adbc_ingest(name, table)
    return database.url()


def answer(source):
    with relclust.Join(source, SHOP) as join:
        suspects = {alias: plain.rows_of(rows) for alias, rows in join.suspects(n=2).rows.items()}
        result = join.cluster(3, 2, outliers_from="r", seed=1)
        found = [join.count(), result.radius, plain.rows_of(result.removed["r"])]
        return [*found, suspects, plain.rows_of(join.profiles("s"))]


@pytest.mark.xdist_group("postgres")
@pytest.mark.parametrize("saved", [as_parquet, as_sqlite, as_workbook, as_postgres])
def test_one_join_gives_one_answer(shop, tmp_path, request, saved):
    tables = {n: shop.sql(f"FROM {n}").to_arrow_table() for n in ("stores", "sales", "readings")}
    assert answer(saved(tables, tmp_path, request)) == answer(shop)
