"""Give each row of each relation an id that is the same on every read and every machine."""

from __future__ import annotations

import re
from dataclasses import dataclass

from relclust.base.quoting import find_name, fold_case, literal, quote
from relclust.plan.model import MARK, Query, Relation
from relclust.sources.duck.session import Session

ROWS_PER_FILE = 1 << 36
_PARQUET_SCAN = r"""(?:(?:read_parquet|parquet_scan)\s*\([^()]*\)|['"][^'"]*\.parquet['"])"""


@dataclass(frozen=True)
class Reader:
    sql: str  # follows FROM, and gives _rc_id and the relation's columns
    kind: str  # "table", "parquet" or "copy"
    can_change: bool


def direct_reader(session: Session, relation: Relation) -> Reader | None:
    """A reader for a table or for Parquet files, whose rows have positions. Else None."""
    source, columns = relation.source, relation.columns
    if relation.path and find_name("rowid", columns) is None:
        sql = f"(SELECT rowid AS _rc_id, * FROM {source})"
        if session.binds(f"FROM {sql}"):
            return Reader(sql, "table", not session.frozen)
    ours = session.parquet.get(fold_case(relation.name)) if relation.path else None
    scan = ours or (_behind_view(session, relation) if relation.path else None) or source
    if not ours and not re.fullmatch(_PARQUET_SCAN, scan, re.IGNORECASE):
        return None
    if any(find_name(name, columns) for name in ("file_index", "file_row_number")):
        return None
    probe = f"SELECT file_index, file_row_number, * FROM {scan}"
    if not session.binds(probe) or dict(session.describe(probe)[2:]) != columns:
        return None
    may_skip_files = not ours or "=" in ours.rpartition("]")[0]  # in its list of paths
    number = _file_number(session, scan, columns) if may_skip_files else "file_index"
    if number is None:
        return None
    position = f"{number}::BIGINT * {ROWS_PER_FILE} + file_row_number"
    return Reader(f"(SELECT {position} AS _rc_id, * FROM {scan})", "parquet", not ours)


def copy_reader(session: Session, query: Query, relation: Relation) -> Reader:
    """Run a view, CTE or subquery once. Rows are numbered by content, as their order may vary."""
    order = f"hash({', '.join(map(quote, relation.columns))})"
    prefix = "" if MARK in relation.columns else query.prefix
    table = session.store(
        f"{prefix} SELECT row_number() OVER (ORDER BY {order} ASC) AS _rc_id, * "
        f"FROM {relation.source}"
    )
    return Reader(table, "copy", False)


def fingerprint(session: Session, reader: Reader, columns: list[str]) -> tuple[int, int]:
    """The number of rows, and a checksum of each row with its id."""
    hashed = ", ".join(["_rc_id", *map(quote, columns)])
    count, digest = session.rows(f"SELECT count(*), sum(hash(hash({hashed}))) FROM {reader.sql}")[0]
    return count, digest


def _file_number(session: Session, scan: str, columns: dict[str, str]) -> str | None:
    """Where a filter on a partition column skips files, file_index counts the rest anew."""
    if find_name("filename", columns) is not None:
        return None
    firsts = f"SELECT filename FROM {scan} WHERE file_row_number = 0 ORDER BY file_index ASC"
    names = [f"encode({literal(name)})" for (name,) in session.rows(firsts)]
    if len(set(names)) < len(names):
        return None
    return f"(list_position([{', '.join(names)}], encode(filename)) - 1)" if names[1:] else "0"


def _behind_view(session: Session, relation: Relation) -> str | None:
    """The scan of a view that is nothing but all columns of some Parquet files."""
    views = session.rows(
        f"SELECT sql FROM duckdb_views() WHERE lower(view_name) = lower({literal(relation.name)})"
    )
    if len(views) != 1:
        return None
    found = re.search(
        rf"^CREATE [^(]* AS SELECT \* FROM ({_PARQUET_SCAN});?\s*$", views[0][0] or ""
    )
    return found[1] if found else None
