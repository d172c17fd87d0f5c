"""Bring rows from Arrow back into DuckDB in the types that they had."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import pyarrow as pa

from relclust.base.quoting import quote
from relclust.sources.duck.arrow_types import incoming
from relclust.sources.duck.session import Session


@contextmanager
def typed_rows(session: Session, table: pa.Table, types: Mapping[str, str]) -> Iterator[str]:
    """Gives a SELECT of the rows. Arrow lacks DuckDB's HUGEINT, ENUM and UUID, so it casts back."""
    columns = []
    for name in table.column_names:
        column, typed = quote(name), f"SELECT NULL::{types.get(name)}"
        if name in types and session.binds(typed):
            column = incoming(column, session.con.sql(typed).types[0])
        columns.append(f"{column} AS {quote(name)}")
    with session.borrowed(table) as rows:
        yield f"SELECT {', '.join(columns)} FROM {rows}"
