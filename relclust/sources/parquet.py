"""Parquet files, which are read in place."""

from __future__ import annotations

import glob

from relclust.base.quoting import find_name, fold_case, literal, quote
from relclust.sources.duck.session import Session, stamp
from relclust.sources.kinds import Reading
from relclust.sources.pandas_index import named_range

SUFFIXES = (".parquet", ".pq")


def load_parquet(session: Session, name: str, paths: tuple[str, ...], reading: Reading) -> None:
    session.files |= stamp(list(paths))
    listed = ", ".join(literal(glob.escape(path)) for path in paths)
    scan = f"read_parquet([{listed}], union_by_name = true)"
    session.run(f"CREATE VIEW {quote(name)} AS FROM {scan}")
    if indexed := _with_range(session, scan, paths):
        session.run(f"CREATE OR REPLACE VIEW {quote(name)} AS {indexed}")
    else:
        session.parquet[fold_case(name)] = scan


def _with_range(session: Session, scan: str, paths: tuple[str, ...]) -> str | None:
    """The rows with their named pandas index, if the files hold only a description of it."""
    columns, cases = [name for name, _ in session.describe(f"FROM {scan}")], []
    for path in paths:
        file = literal(glob.escape(path))
        notes = f"SELECT any_value(value) FROM parquet_kv_metadata({file}) WHERE key = 'pandas'"
        index = named_range(session.value(notes), columns)
        if index is None or index.size != session.value(
            f"SELECT count(*) FROM read_parquet({file})"
        ):
            return None
        cases.append(f"WHEN {literal(path)} THEN {index.start} + {index.step} * file_row_number")
        title = quote(index.name)
    if find_name("filename", columns) or find_name("file_row_number", columns):
        return None
    return f"SELECT CASE filename {' '.join(cases)} END AS {title}, * FROM {scan}"
