"""Carry values between DuckDB and Arrow unchanged."""

from __future__ import annotations

import re
from typing import Any

import duckdb
import pyarrow as pa

from relclust.quoting import quote

AS_TEXT = re.compile(r"^(UHUGEINT|BIGNUM|BIT|TIME WITH TIME ZONE)(?=$|\[)")


def scannable(data: Any) -> Any:
    """An Arrow table or a frame, in the form in which DuckDB is to scan it."""
    return _Stream(data) if isinstance(data, pa.Table) else data


class _Stream:
    """An Arrow table as a bare stream. Given the table itself, DuckDB imports pandas."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __arrow_c_schema__(self) -> object:
        return self.table.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


def fetch(relation: duckdb.DuckDBPyRelation) -> pa.Table:
    """Types whose values Arrow would change or hide come as text."""
    kinds = list(map(str, relation.types))
    if any(map(AS_TEXT.match, kinds)):
        columns = [
            f"#{i}::{AS_TEXT.sub('VARCHAR', kind)}" if AS_TEXT.match(kind) else f"#{i}"
            for i, kind in enumerate(kinds, 1)
        ]
        named = zip(columns, map(quote, relation.columns), strict=True)
        relation = relation.project(", ".join(map(" AS ".join, named)))
    return relation.to_arrow_table()
