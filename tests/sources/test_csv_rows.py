"""CSV rows of another width than the header, the code NA, and cells that cannot be read."""

import json
import sqlite3
from contextlib import closing

import pytest

import relclust
from relclust.sources.opening import forms_of, open_session
from relclust.sources.text.options import Precedent
from tests.sources.test_reports import opened, save_csv, save_workbook


def read(folder, text, **options):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return opened(folder, **options)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("first", ["a", '"1"'])
def test_row_names_without_a_name(tmp_path, delimiter, first):
    text = f"x,y\n{first},1.5,7\n2,2.5,8\n3,4.25,9\n".replace(",", delimiter)
    names, rows, said = read(tmp_path, text)
    assert names == ["column0", "x", "y"] and "one name fewer" in said
    assert [row[1:] for row in rows] == [[1.5, 7], [2.5, 8], [4.25, 9]]


@pytest.mark.parametrize("text", ["x\na,1.5\nb,2\nc,3\n", "x,y\na,u,v\nb,u,w\nc,t,w\n"])
def test_row_names_beside_one_column_or_beside_text(tmp_path, text):
    assert [row[0] for row in read(tmp_path, text)[1]] == ["a", "b", "c"]


@pytest.mark.parametrize("text", ["kind,x\na,1,5\na,2,6\nb,3,7\n", "id,x\n1,4,5\n2,4,6\n3,3,7\n"])
def test_a_short_header_over_rows_that_have_no_names(tmp_path, text):
    with pytest.raises(relclust.RelclustError, match="header.* has 2.*Name every column"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "k;x;note\na;1,5\nb;2,5\nc;3,5;ok\n",
        'k,x,note\r\n"a",1.5\r\nb,2.5,\r\nc,3.5,"ok"',
        "k\tx\tnote\na\t1.5\nb\t2.5\t\t\t\nc\t3.5\tok\t\n",
    ],
)
def test_rows_without_their_empty_last_fields(tmp_path, text):
    _, rows, said = read(tmp_path, text)
    assert rows == [["a", 1.5, None], ["b", 2.5, None], ["c", 3.5, "ok"]]
    assert "from line 2 on, lack some" in said


def test_a_short_row_of_several_lines(tmp_path):
    assert read(tmp_path, 'x,k,y\n1,"a\nb"\n2,c,3\n')[1] == [[1, "a\nb", None], [2, "c", 3]]


@pytest.mark.parametrize("text", ["x,y,,\n1,2\n3,4\n", "x,y\n1,2,,\n3,4,,\n", "x,y,z\n1,2\n3,4\n"])
def test_empty_fields_on_one_side_only(tmp_path, text):
    names, rows, _ = read(tmp_path, text)
    assert (names[:2], [row[:2] for row in rows]) == (["x", "y"], [[1, 2], [3, 4]])


def test_a_row_with_a_value_too_many(tmp_path):
    with pytest.raises(relclust.RelclustError, match="line 3: 3 fields, but the header has 2"):
        read(tmp_path, "k,x\na,1\nb,2,5\nc,3\nd,4\n")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("k,x\nNA,1\nZA,2\n", {}, "NA"),
        ("k,x\nNA,1\nEMEA,2\nLATAM,\n", {}, "NA"),
        ("k,x\nNA,1\nZA,NA\nBW,3\n", {}, "NA"),
        ("k,x\nNA,1\nJFK,NA\nLGA,3\n", {}, None),
        ("k,x\nNA,1\nOslo,2\n", {}, None),
        ("k,x\nNA,1\nYES,2\nNO,3\n", {}, None),
        ('"k","x"\nNA,1\n"ZA",2\n', {}, None),
        ("k,x\nNA,1\nZA,2\n", {"null": "NA"}, None),
        ("k,x\nNA,1\nOslo,2\n", {"null": ""}, "NA"),
    ],
)
def test_na_is_a_code_among_codes(tmp_path, text, options, expected):
    assert read(tmp_path, text, **options)[1][0] == [expected, 1]


def test_na_joins_a_table_of_codes(tmp_path):
    (tmp_path / "sales.csv").write_text("area,x\nNA,1\nEurope,2\nNA,3\n")
    (tmp_path / "areas.csv").write_text("area,y\nNA,1\nEurope,2\n")
    joined = "FROM sales JOIN areas USING (area)"
    assert relclust.Join(tmp_path, joined).count() == 3
    with relclust.connect(tmp_path) as con:
        assert len(con.execute(joined).fetchall()) == 3
    (tmp_path / "areas.csv").write_text("area,y\nNA,1\nEurope,2\nNA,3\n")
    with pytest.warns(relclust.RelclustWarning, match="NA was read as a gap"):
        assert relclust.Join(tmp_path, joined).count() == 1


def test_new_rows_keep_the_code_that_the_fit_had(tmp_path):
    (tmp_path / "t.csv").write_text("k,x\nNA,1\nZA,2\n")
    with open_session(tmp_path, "FROM t") as session:
        precedent = Precedent(forms_of(session))
    (tmp_path / "t.csv").write_text("k,x\nNA,1\n")
    with open_session(tmp_path, "FROM t", precedent=precedent) as session:
        assert session.rows("FROM t") == [("NA", 1)]


def test_a_gap_that_is_a_number(tmp_path):
    assert read(tmp_path, "x,y\n-99.900,1\n2.5,2\n", null=-99.9)[1] == [[None, 1], [2.5, 2]]
    (tmp_path / "j.json").write_text('[{"x": -1.0}, {"x": 4}]')
    with relclust.connect(tmp_path, csv={"null": -1}) as con:
        assert con.execute("FROM j").fetchall() == [(None,), (4,)]


def save_json(folder, rows):
    records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    (folder / "t.json").write_text(json.dumps(records))


def save_sqlite(folder, rows):
    with closing(sqlite3.connect(folder / "a.db")) as con, con:
        con.execute("CREATE TABLE t (id INTEGER, size REAL, seen DATE, due DATE)")
        con.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows[1:])
    return folder / "a.db"


def as_frame(folder, rows):
    return {"t": {name: list(cells) for name, *cells in zip(*rows, strict=True)}}


@pytest.mark.filterwarnings("ignore::relclust.RelclustWarning")
@pytest.mark.parametrize("save", [save_csv, save_workbook, save_json, save_sqlite, as_frame])
def test_with_no_query_a_cell_that_cannot_be_read_is_no_refusal(tmp_path, save):
    rows = [
        [3, 16, "13/01/2024", "01/02/2024"],
        [1, "12 oz", "01/14/2024", "03/04/2024"],
        [2, 7.5, "15/01/2024", "05/06/2024"],
    ]
    source = save(tmp_path, [["id", "size", "seen", "due"], *rows]) or tmp_path
    size = "16.0" if save is save_sqlite else "16"  # a REAL column stores it so
    with open_session(source, None) as session:
        assert session.rows("FROM t") == [
            (3, size, *rows[0][2:]),
            tuple(rows[1]),
            (2, "7.5", *rows[2][2:]),
        ]
        assert ("t", "size") in session.doubts
