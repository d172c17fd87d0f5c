"""Parquet files, which are read in place."""

from __future__ import annotations

import glob

from relclust.base.quoting import fold_case, literal, quote
from relclust.sources.duck.session import Session, stamp
from relclust.sources.kinds import Reading

SUFFIXES = (".parquet", ".pq")


def load_parquet(session: Session, name: str, paths: tuple[str, ...], reading: Reading) -> None:
    session.files |= stamp(list(paths))
    listed = ", ".join(literal(glob.escape(path)) for path in paths)
    session.parquet[fold_case(name)] = scan = f"read_parquet([{listed}], union_by_name = true)"
    session.run(f"CREATE VIEW {quote(name)} AS FROM {scan}")
