"""How long a folder of CSV files takes to open, against DuckDB's own reader."""

from __future__ import annotations

import importlib
import tempfile
from pathlib import Path

import duckdb

from benchmarks.harness import after, against, in_turns, table

_TARGET = 2  # times as long as DuckDB takes
_COLUMNS = {
    "numbers": "i AS id, h % 1000 AS n, h % 1000003 / 7 AS x, round(h % 99991 / 100, 2) AS y",
    "mixed, with gaps": """i AS id, ['north', 'south', 'east'][1 + i % 3] AS region,
        'Customer ' || h % 50021 || ', Ltd' AS name, if(i % 9 = 0, NULL, h % 99991 / 100) AS amount,
        DATE '2020-01-01' + (h % 1500)::INT AS day,
        TIMESTAMP '2020-01-01' + to_seconds(h % 100000007) AS moment, i % 7 = 0 AS is_open""",
    "as a German spreadsheet saves it": """i AS id, 'Ort ' || h % 997 AS town,
        replace(round(h % 9999991 / 100, 2)::VARCHAR, '.', ',') AS amount,
        strftime(DATE '2020-01-01' + (h % 1500)::INT, '%d.%m.%Y') AS day""",
}


def files(rows: int = 2_000_000, repeats: int = 5) -> str:
    """Each folder has a large file and two smaller ones. Both readers make typed tables."""
    return table(
        ["files", "MB", "DuckDB, seconds", "relclust, seconds", "ratio"],
        (_compare(title, rows, repeats) for title in _COLUMNS),
    )


def _compare(title: str, rows: int, repeats: int) -> list[object]:
    is_german = "German" in title
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as con:
        for name, size in (("a", rows), ("b", rows // 10), ("c", rows // 1000)):
            con.execute(
                f"COPY (SELECT {_COLUMNS[title]} FROM (SELECT range AS i, "
                f"(hash(range) >> 1)::BIGINT AS h FROM range({size}))) TO '{folder}/{name}.csv' "
                f"(DELIMITER '{';' if is_german else ','}')"
            )
        options = ", decimal_separator = ','" * is_german
        jobs = [(_with_duckdb, (folder, options), {}), (_with_relclust, (folder,), {})]
        peer, ours = in_turns(jobs, repeats)  # type: ignore[arg-type]
        assert peer.answer == ours.answer, (peer.answer, ours.answer)
        megabytes = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    ratio = against(ours.seconds / peer.seconds, most=_TARGET)
    return [title, megabytes, peer.seconds, ours.seconds, ratio]


def _import_readers() -> None:
    for module in ("relclust.sources.opening", "pyarrow.csv", "pyarrow.dataset"):
        importlib.import_module(module)


@after(_import_readers)
def _with_duckdb(folder: str, options: str) -> list[tuple[object, ...]]:
    with duckdb.connect() as con:
        for path in sorted(Path(folder).iterdir()):
            con.execute(f"CREATE TABLE {path.stem} AS FROM read_csv('{path}'{options})")
        return _outline(con)


@after(_import_readers)
def _with_relclust(folder: str) -> list[tuple[object, ...]]:
    import relclust

    with relclust.connect(folder) as con:
        return _outline(con)


def _outline(con: duckdb.DuckDBPyConnection) -> list[tuple[object, ...]]:
    """The types and the number of rows, on which the two must agree."""
    types = con.execute("SELECT column_name, column_type FROM (DESCRIBE a)").fetchall()
    return types + con.execute("SELECT count(*) FROM a").fetchall()
