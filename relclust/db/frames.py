"""Tables that are in memory: Arrow, pandas, Polars, and dicts of columns."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from relclust.db.session import Session
from relclust.errors import RelclustError
from relclust.quoting import quote


def load_frame(session: Session, name: str, table: Any) -> None:
    is_pandas = type(table).__module__.startswith("pandas") and hasattr(table, "columns")
    with session.borrowed(table if is_pandas else as_arrow(table, f"The table {name!r}")) as frame:
        session.run(f"CREATE TABLE {quote(name)} AS FROM {frame}")


def as_arrow(table: Any, what: str) -> pa.Table:
    package = type(table).__module__.split(".")[0]
    if package == "polars":
        table = table.collect() if hasattr(table, "collect") else table
    if isinstance(table, pa.Table):
        return table
    try:
        if package == "pandas":
            return pa.Table.from_pandas(table, preserve_index=False)
        if isinstance(table, list):
            return pa.Table.from_pylist(table)
        return table.to_arrow() if package == "polars" else pa.table(table)
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise RelclustError(
            f"{what} must be an Arrow table, a pandas or Polars frame, or a dict of columns, "
            f"not this {type(table).__name__}: {error}"
        ) from error
