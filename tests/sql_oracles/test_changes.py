"""An open Join names the right rows, or says that the data changed, whatever becomes of a table."""

import os
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

import relclust

pytestmark = pytest.mark.filterwarnings("ignore::relclust.RelclustWarning")
QUERY = "SELECT x, y FROM a JOIN b USING (k)"
WILD, SIZE = 11, 240
NUMBERS = np.arange(SIZE)
A = pd.DataFrame({"n": NUMBERS, "k": NUMBERS % 30, "x": NUMBERS % 2 * 10 + np.sin(NUMBERS)})
A.loc[WILD, "x"] = 9000
B = pd.DataFrame({"k": NUMBERS[:30], "y": np.cos(NUMBERS[:30])})
ORDERS = {
    "reversed": NUMBERS[::-1],
    "rotated": np.roll(NUMBERS, 1),
    "two swapped": np.where(NUMBERS == WILD, 100, np.where(NUMBERS == 100, WILD, NUMBERS)),
}


def write(rows, path):
    """Over an earlier file, it keeps the modification time, and with it often the size."""
    before, table = path.exists() and path.stat(), pa.Table.from_pandas(rows, preserve_index=False)
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".parquet":
        parquet.write_table(table, path, compression="none", use_dictionary=False)
    elif path.suffix == ".arrow":
        feather.write_feather(table, path, compression="uncompressed")
    else:
        rows.to_csv(path, index=False)
    if before:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def in_duckdb(con, _, name="a"):
    def store(rows):
        con.register("given", rows)
        con.execute(f"CREATE OR REPLACE TABLE {name} AS FROM given")

    con.from_df(B).create("b")
    store(A)
    return con, store


def behind_a_view(con, folder):
    _, store = in_duckdb(con, folder, "stored")
    con.execute("CREATE VIEW a AS FROM stored WHERE k >= 0")
    return con, store


def files(name):
    def source(_, folder):
        write(B, folder / "b.csv")
        write(A, folder / name)
        return folder, lambda rows: write(rows, folder / name)

    return source


def view_of_a_file(con, folder):
    con.from_df(B).create("b")
    A.to_parquet(folder / "a.parquet", index=False)
    con.execute(f"CREATE VIEW a AS FROM read_parquet('{folder}/a.parquet')")
    return con, lambda rows: rows.to_parquet(folder / "a.parquet", index=False)


def frames(*_):
    frame = A.copy()

    def overwrite(rows):
        frame.iloc[:, :] = rows.to_numpy()

    return {"a": frame, "b": B}, overwrite


def registered_frames(con, _):
    tables, overwrite = frames()
    for name, frame in tables.items():
        con.register(name, frame)
    return con, overwrite


def sqlite(_, folder):
    def store(rows, name="a"):
        with closing(sqlite3.connect(folder / "data.db")) as database:
            rows.to_sql(name, database, if_exists="replace", index=False)

    store(A)
    store(B, "b")
    return folder / "data.db", store


FOLLOWED = [in_duckdb, behind_a_view, view_of_a_file, frames, registered_frames]
FOLLOWED += [files("a.csv"), files("a.arrow")]
MAY_REFUSE = [files("a.parquet"), files("a/part.parquet"), sqlite]


def check_rows(join):
    assert [rows["n"].to_pylist() for rows in join.suspects().rows.values() if rows] == [[WILD]]
    profiles = join.profiles("a").to_pandas()
    assert profiles["mean_x"].to_numpy() == pytest.approx(A["x"][profiles["n"]].to_numpy())
    fit = join.cluster(2, z=1, outliers_from="a", objective="means")
    assert fit.removed["a"]["n"].to_pylist() == [WILD]
    labels = fit.label("a").to_pandas()
    assert len(labels) == SIZE - 1 and len(labels.groupby(["cluster_id", labels["n"] % 2])) == 2


@pytest.mark.parametrize(
    "source, order",
    [(in_duckdb, "rotated"), (in_duckdb, "two swapped")]
    + [(source, "reversed") for source in FOLLOWED + MAY_REFUSE],
)
def test_rows_in_another_order(con, tmp_path, source, order):
    opened, rewrite = source(con, tmp_path)
    with relclust.Join(opened, QUERY) as join:
        rewrite(A.iloc[ORDERS[order]])
        try:
            check_rows(join)
        except relclust.RelclustError as error:
            assert source in MAY_REFUSE and "has changed" in str(error)


def test_values_that_change_rows_are_a_change(con, tmp_path):
    """Each column still holds the same values."""
    _, rewrite = in_duckdb(con, tmp_path)
    with relclust.Join(con, QUERY) as join:
        rewrite(A.assign(x=A["x"].to_numpy()[ORDERS["two swapped"]]))
        with pytest.raises(relclust.RelclustError, match="a has changed"):
            join.profiles("a")


def test_a_view_that_is_read_later_does_not_lose_the_wrong_rows(con, tmp_path):
    """Labelling a merged view prepares the join again, and finds a's rows at other positions."""
    _, rewrite = in_duckdb(con, tmp_path)
    con.execute("CREATE VIEW v AS FROM b WHERE y > -2")
    with relclust.Join(con, "SELECT x, y FROM a JOIN v USING (k)") as join:
        fit = join.cluster(2, z=1, outliers_from="a", objective="means")
        rewrite(A.iloc[ORDERS["reversed"]])
        with pytest.raises(relclust.RelclustError, match="order of the rows of a has changed"):
            fit.label("v")
