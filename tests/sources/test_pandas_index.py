"""A named index is a column, and an unnamed one is no feature, however the frame is saved."""

import pandas
import pyarrow as pa
import pytest
from pyarrow import feather

import relclust

FRAME = pandas.DataFrame({"x": [1.5, 2, 9, 4, 7], "y": [5.0, 3, 8, 1, 2]})


def saved(frame, form, folder):
    if form in ("frame", "arrow"):
        return frame if form == "frame" else pa.Table.from_pandas(frame)
    path = folder / f"t.{form}"
    if form == "feather":
        feather.write_feather(pa.Table.from_pandas(frame), path)
    else:
        getattr(frame, {"xlsx": "to_excel"}.get(form, f"to_{form}"))(path)
    return path


FORMS = pytest.mark.parametrize("form", ["frame", "arrow", "parquet", "feather", "csv", "xlsx"])


@FORMS
@pytest.mark.parametrize(
    "index",
    [
        pandas.Index(list("abcde"), name="k"),
        pandas.RangeIndex(10, 20, 2, name="k"),
        pandas.MultiIndex.from_arrays([list("abcde"), list("vwxyz")], names=["k", "j"]),
    ],
    ids=["text", "range", "levels"],
)
def test_a_named_index_is_a_column(tmp_path, form, index):
    with relclust.connect({"t": saved(FRAME.set_axis(index), form, tmp_path)}) as con:
        rows = con.execute("SELECT k, x FROM t").fetchall()
    assert rows == list(zip(index.get_level_values("k"), FRAME.x, strict=True))


@FORMS
def test_an_unnamed_index_is_no_feature(tmp_path, form):
    source = {"t": saved(FRAME.iloc[[4, 1, 2]], form, tmp_path)}
    assert relclust.Join(source, "FROM t").features == ["x", "y"]


def test_it_is_one_when_asked_for(tmp_path):
    source = {"t": saved(FRAME, "csv", tmp_path)}
    assert relclust.Join(source, "SELECT column0, x FROM t").features == ["column0", "x"]
    assert relclust.Join(source, "FROM t", features=["column0"]).features == ["column0"]
    assert relclust.Join({"t": pandas.read_csv(source["t"])}, "FROM t").features == ["x", "y"]


def test_a_series_and_an_index_that_is_also_a_column():
    frame = FRAME.assign(k=list("aabbc"))
    source = {"t": frame.set_index("k", drop=False), "u": frame.groupby("k").x.mean().rename("m")}
    join = relclust.Join(source, "FROM t JOIN u USING (k)")
    assert (join.count(), join.features) == (5, ["x", "y", "m"])
